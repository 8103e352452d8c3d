"""What each of the clients' methods asks of the service, and what it makes of the answer."""

import logging
from collections.abc import Callable, Iterable, Mapping
from datetime import date, datetime
from os import PathLike
from typing import TYPE_CHECKING, Any, BinaryIO, TypeVar
from urllib.parse import quote

import msgspec

from ...processors.timetable import Due
from ...schemas.explanations import Entry, Explanation
from ...schemas.previews import Preview
from ...schemas.receipts import Receipt, RowOutcome, Statement
from ...schemas.signatures import BadSignature, SignedValue
from ...schemas.values import Value
from ...streams.signing import jws
from ..files.profile import with_profile
from ..reports import value_files
from .endpoint import Endpoint, ServiceError
from .steps import JSON_LINES, Emit, Items, Lines, Offload, Pages, Receive, Send, Steps, collected, fetch, items_of

if TYPE_CHECKING:
    from pandas import DataFrame

log = logging.getLogger(__name__)
T = TypeVar("T")
_File = str | PathLike[str] | BinaryIO
_OnProgress = Callable[[int], None] | None


def get(endpoint: Endpoint, /, path: str, model: type[T], **query: Any) -> Steps[T]:
    """Any route's JSON, as that type."""
    return endpoint.decode((yield from fetch(path, query)), model)


def submit(endpoint: Endpoint, events: Iterable[Mapping[str, Any]]) -> Steps[Receipt]:
    """Give numbers as strings, integers or Decimals. After an error, send them all again: none counts twice."""
    yield Send("/v1/events", {}, b"".join(msgspec.json.encode(event) + b"\n" for event in events))
    return endpoint.decode((yield Receive()), Receipt)


def submit_file(endpoint: Endpoint, file: _File, *, progress: _OnProgress = None, **options: Any) -> Steps[Receipt]:
    """`options` are those of `POST /v1/events`, and `progress` is told how many rows are done.

    `replaces` is the id of the receipt whose corrected form this file is.
    `profile` and `save_profile` are paths on this machine. A fault in either raises ValueError.
    """
    if options.get("dry_run"):
        raise ValueError("a dry run gives no receipt; call preview_file")
    return _upload(endpoint, file, progress, options, Receipt)


def preview_file(endpoint: Endpoint, file: _File, *, progress: _OnProgress = None, **options: Any) -> Steps[Preview]:
    """How `submit_file` would read the file, and what would count where. The feed is given nothing."""
    return _upload(endpoint, file, progress, options | {"dry_run": True}, Preview)


def _upload(
    endpoint: Endpoint, file: _File, progress: _OnProgress, options: dict[str, Any], model: type[T]
) -> Steps[T]:
    if options.get("replaces") == "":
        raise ValueError("replaces is empty; give the id of a receipt, or None")
    if options.get("profile") or options.get("save_profile"):
        options = with_profile(options)
    if isinstance(file, str | PathLike):
        with open(file, "rb") as opened:
            return (yield from _upload(endpoint, opened, progress, options, model))
    is_json = str(getattr(file, "name", "")).lower().endswith((".jsonl", ".ndjson", ".json"))
    headers = {"Content-Length": str(file.seek(0, 2)), "Content-Type": JSON_LINES if is_json else "text/plain"}
    file.seek(0)
    yield Send("/v1/events", options | {"progress": True}, file, headers)
    lines = Lines()
    while (line := (yield from lines.next())) is not None:
        fields = endpoint.decode(line, dict[str, Any])
        if "error" in fields:
            raise ServiceError(fields.get("status", 503), fields["error"], fields["detail"])
        if "events" in fields:
            return endpoint.decode(line, model)
        if progress:
            progress(fields["rows"])
    raise ServiceError(None, "no-receipt", f"{endpoint.url} gave no receipt; send it again")


def receipt(endpoint: Endpoint, id: str) -> Steps[Statement]:
    return get(endpoint, f"/v1/receipts/{quote(id, '')}", Statement)


def rows(
    endpoint: Endpoint, receipt: str, *, outcome: str | None = None, withdrawals: bool = False
) -> Items[RowOutcome]:
    """With `withdrawals`, the earlier rows that a replacement took back."""
    filters = {"outcome": outcome, "withdrawals": withdrawals or None}
    return items_of(Pages(endpoint, f"/v1/receipts/{quote(receipt, '')}/rows", list[RowOutcome], filters))


def indices(endpoint: Endpoint) -> Steps[list[dict[str, Any]]]:
    return get(endpoint, "/v1/indices", list[dict[str, Any]])


def value(endpoint: Endpoint, index: str, period: str, revision: int | None = None) -> Steps[Value]:
    return get(endpoint, path_of(index, period), Value, revision=revision)


def signed(
    endpoint: Endpoint, index: str, period: str, revision: int | None = None, *, keys: jws.KeySet | None = None
) -> Steps[SignedValue]:
    """An official value, once its signature has been checked.

    `keys` is a JWK Set that you trust, or its file. Without it the service's own keys are taken at its word.
    """
    token = yield from fetch(f"{path_of(index, period)}/signed", {"revision": revision})
    found = check_signature(token, (yield from public_keys(endpoint)) if keys is None else keys)
    value = found.value
    if (value.index, value.period, value.revision) != (index, period, revision or value.revision):
        raise ServiceError(200, "bad-signature", f"{endpoint.url} gave the signature of another value: {value.id}")
    return found


def public_keys(endpoint: Endpoint) -> Steps[dict[str, Any]]:
    """The feed's JWK Set. Save it once, check it by another channel, and give it to `signed` from then on."""
    return get(endpoint, "/.well-known/jwks.json", dict[str, Any])


def check_signature(token: str | bytes, keys: jws.KeySet) -> SignedValue:
    """Checks a JWS that was kept, or read from Kafka. It asks no service, so it is never awaited."""
    try:
        return jws.check(token, keys)
    except BadSignature as error:
        raise ServiceError(200, "bad-signature", str(error)) from None


def values(
    endpoint: Endpoint,
    *indices: str,
    period: str | date | None = None,
    status: str | None = None,
    since: datetime | None = None,
    latest: bool = False,
    official: bool = False,
    from_: str | date | None = None,
    to: str | date | None = None,
    known_at: str | date | None = None,
) -> Items[Value]:
    """With `official`, the one value that stands for each period: now, or at `known_at`. Without it, every revision.

    `from_` and `to` are periods, dates or times, and both are included.
    """
    filters = {"index": indices, "period": period, "status": status, "since": since, "latest": latest}
    # Left out unless they are asked for, since an earlier release of the service refuses them.
    filters |= {"official": official or None, "from": from_, "to": to, "known_at": known_at}
    # In a list, an empty filter is sent and not dropped, so that the service refuses it.
    filters |= {name: [""] for name in (*["period"] * official, "from", "to", "known_at") if filters[name] == ""}
    pages, warned = Pages(endpoint, "/v1/values", list[Value], filters), False
    while pages.more:
        page = yield from pages.next()
        if not warned and (warned := pages.headers.get("Superseded")):
            # Not warnings.warn, which some programs turn into an exception.
            log.warning("%s was later corrected; ask for official values, to get the one that stands", warned)
        for each in page:
            yield Emit(each)


def export(endpoint: Endpoint, path: str | PathLike[str], *indices: str, **filters: Any) -> Steps[int]:
    """Writes a .csv or .xlsx file, whole or not at all, and gives the number of values.

    `filters` are those of `values`, but `official` is the default unless `status` or `latest` is given.
    """
    style = value_files.style_of(path)
    found = yield from _table_values(endpoint, indices, filters)
    yield Offload(lambda: value_files.save(path, value_files.encoded(found, style)))
    return len(found)


def frame(endpoint: Endpoint, *indices: str, **filters: Any) -> Steps["DataFrame"]:
    """A pandas data frame whose figures are Decimals. It takes the filters of `export`."""
    yield Offload(value_files.load_pandas)
    found = yield from _table_values(endpoint, indices, filters)
    return (yield Offload(lambda: value_files.data_frame(found)))


def _table_values(endpoint: Endpoint, indices: Iterable[str], filters: dict[str, Any]) -> Steps[list[Value]]:
    filters.setdefault("official", not (filters.get("status") or filters.get("latest")))
    return collected(values(endpoint, *indices, **filters))


def explain(endpoint: Endpoint, index: str, period: str, revision: int | None = None) -> Steps[Explanation]:
    pages = Pages(endpoint, f"{path_of(index, period)}/explain", Explanation, {"revision": revision, "limit": 10_000})
    whole = yield from pages.next()
    while pages.more:
        page = yield from pages.next()
        whole.counted += page.counted
        whole.left_out += page.left_out
        whole.acts += page.acts
    return whole


def flagged(endpoint: Endpoint, since: datetime | date | None = None) -> Steps[list[Entry]]:
    return get(endpoint, "/v1/flagged", list[Entry], since=since)


def calendar(
    endpoint: Endpoint, *indices: str, start: datetime | date | None = None, end: datetime | date | None = None
) -> Items[Due]:
    return items_of(Pages(endpoint, "/v1/calendar", list[Due], {"index": indices, "start": start, "end": end}))


def changes(endpoint: Endpoint, *indices: str, after: str | None = None) -> Steps[tuple[list[Value], str]]:
    """The official values published since a position, and the position to ask from next."""
    pages = Pages(endpoint, "/v1/changes", list[Value], {"index": indices, "after": after})
    found = yield from collected(items_of(pages))
    return found, pages.headers["Position"]


def path_of(index: str, period: str) -> str:
    return f"/v1/values/{quote(index, '')}/{quote(period)}"
