"""A typed client of the HTTP service."""

import re
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import date, datetime
from http.client import HTTPException, HTTPResponse
from os import PathLike
from typing import Any, BinaryIO, NamedTuple, TypeVar
from urllib.error import HTTPError
from urllib.parse import quote, urlencode, urlsplit
from urllib.request import HTTPRedirectHandler, ProxyHandler, Request, build_opener

import msgspec

from ..processors.timetable import Due
from ..schemas.explanations import Entry, Explanation
from ..schemas.previews import ColumnRead, Preview
from ..schemas.receipts import Receipt, RowOutcome, Statement
from ..schemas.signatures import BadSignature, SignedValue
from ..schemas.values import Value, decode_value
from ..streams.signing import jws
from .files.profile import with_profile

DEFAULT_PORT = 8400
DEFAULT_URL = f"http://127.0.0.1:{DEFAULT_PORT}"
_LINES = "application/x-ndjson"
T = TypeVar("T")


class ServiceError(Exception):
    """The service refused, or could not be reached. `status` is None if it did not answer.

    Of a file that a dry run cannot read, `columns` says how far each was understood.
    """

    def __init__(self, status: int | None, error: str, detail: str, columns: Sequence[ColumnRead] = ()) -> None:
        super().__init__(detail)
        self.status, self.error, self.detail, self.columns = status, error, detail, columns

    @property
    def passing(self) -> bool:
        """Whether it is worth trying again."""
        return self.status in (None, 429, 502, 503, 504)


class Update(NamedTuple):
    value: Value
    # Give the last one that you have dealt with to `follow` or `changes`, and no official value is missed.
    position: str | None


class Client:
    """Every method raises ServiceError. Decimals are `Decimal`s."""

    def __init__(self, url: str = DEFAULT_URL, key: str | None = None, timeout: float = 120) -> None:
        if not url.startswith(("http://", "https://")):
            raise ValueError("the service's address must begin with http:// or https://")
        if key and not re.fullmatch(r"[!-~]+", key):
            raise ValueError("that is not a key: one begins ixf_, and has no spaces")
        self._url, self._timeout = url.rstrip("/"), timeout
        self._headers = {"Authorization": f"Bearer {key}"} if key else {}
        local = urlsplit(url).hostname in ("127.0.0.1", "localhost", "::1")
        self._opener = build_opener(_NoRedirects, ProxyHandler({} if local else None))

    def submit(self, events: Iterable[Mapping[str, Any]]) -> Receipt:
        """Give numbers as strings, integers or Decimals. After an error, send them all again: none counts twice."""
        with self.open("/v1/events", {}, b"".join(msgspec.json.encode(event) + b"\n" for event in events)) as answer:
            return self._decode(answer.read(), Receipt)

    def submit_file(
        self, file: str | PathLike[str] | BinaryIO, *, progress: Callable[[int], None] | None = None, **options: Any
    ) -> Receipt:
        """`options` are those of `POST /v1/events`, and `progress` is told how many rows are done.

        `replaces` is the id of the receipt whose corrected form this file is.
        `profile` and `save_profile` are paths on this machine. A fault in either raises ValueError.
        """
        if options.get("dry_run"):
            raise ValueError("a dry run gives no receipt; call preview_file")
        return self._upload(file, progress, options, Receipt)

    def preview_file(
        self, file: str | PathLike[str] | BinaryIO, *, progress: Callable[[int], None] | None = None, **options: Any
    ) -> Preview:
        """How `submit_file` would read the file, and what would count where. The feed is given nothing."""
        return self._upload(file, progress, options | {"dry_run": True}, Preview)

    def _upload(
        self,
        file: str | PathLike[str] | BinaryIO,
        progress: Callable[[int], None] | None,
        options: dict[str, Any],
        model: type[T],
    ) -> T:
        if options.get("replaces") == "":
            raise ValueError("replaces is empty; give the id of a receipt, or None")
        if options.get("profile") or options.get("save_profile"):
            options = with_profile(options)
        if isinstance(file, str | PathLike):
            with open(file, "rb") as opened:
                return self._upload(opened, progress, options, model)
        is_json = str(getattr(file, "name", "")).lower().endswith((".jsonl", ".ndjson", ".json"))
        headers = {"Content-Length": str(file.seek(0, 2)), "Content-Type": _LINES if is_json else "text/plain"}
        file.seek(0)
        with self.open("/v1/events", options | {"progress": True}, file, headers) as answer:
            for line in answer:
                fields = self._decode(line, dict[str, Any])
                if "error" in fields:
                    raise ServiceError(fields.get("status", 503), fields["error"], fields["detail"])
                if "events" in fields:
                    return self._decode(line, model)
                if progress:
                    progress(fields["rows"])
        raise ServiceError(None, "no-receipt", f"{self._url} gave no receipt; send it again")

    def receipt(self, id: str) -> Statement:
        return self.get(f"/v1/receipts/{quote(id, '')}", Statement)

    def rows(self, receipt: str, *, outcome: str | None = None, withdrawals: bool = False) -> Iterator[RowOutcome]:
        """With `withdrawals`, the earlier rows that a replacement took back."""
        filters = {"outcome": outcome, "withdrawals": withdrawals or None}
        return self._listing(f"/v1/receipts/{quote(receipt, '')}/rows", list[RowOutcome], **filters)

    def indices(self) -> list[dict[str, Any]]:
        return self.get("/v1/indices", list[dict[str, Any]])

    def value(self, index: str, period: str, revision: int | None = None) -> Value:
        return self.get(path_of(index, period), Value, revision=revision)

    def signed(
        self, index: str, period: str, revision: int | None = None, *, keys: jws.KeySet | None = None
    ) -> SignedValue:
        """An official value, once its signature has been checked.

        `keys` is a JWK Set that you trust, or its file. Without it the service's own keys are taken at its word.
        """
        with self.open(f"{path_of(index, period)}/signed", {"revision": revision}) as answer:
            token = answer.read()
        found = self.check_signature(token, self.public_keys() if keys is None else keys)
        value = found.value
        if (value.index, value.period, value.revision) != (index, period, revision or value.revision):
            raise ServiceError(200, "bad-signature", f"{self._url} gave the signature of another value: {value.id}")
        return found

    def public_keys(self) -> dict[str, Any]:
        """The feed's JWK Set. Save it once, check it by another channel, and give it to `signed` from then on."""
        return self.get("/.well-known/jwks.json", dict[str, Any])

    @staticmethod
    def check_signature(token: str | bytes, keys: jws.KeySet) -> SignedValue:
        """Checks a JWS that was kept, or read from Kafka. It asks no service."""
        try:
            return jws.check(token, keys)
        except BadSignature as error:
            raise ServiceError(200, "bad-signature", str(error)) from None

    def values(
        self,
        *indices: str,
        period: str | None = None,
        status: str | None = None,
        since: datetime | None = None,
        latest: bool = False,
    ) -> Iterator[Value]:
        filters = {"period": period, "status": status, "since": since, "latest": latest}
        return self._listing("/v1/values", list[Value], index=indices, **filters)

    def explain(self, index: str, period: str, revision: int | None = None) -> Explanation:
        pages = self._pages(f"{path_of(index, period)}/explain", Explanation, {"revision": revision, "limit": 10_000})
        whole, _ = next(pages)
        for page, _ in pages:
            whole.counted += page.counted
            whole.left_out += page.left_out
            whole.acts += page.acts
        return whole

    def flagged(self, since: datetime | date | None = None) -> list[Entry]:
        return self.get("/v1/flagged", list[Entry], since=since)

    def calendar(
        self, *indices: str, start: datetime | date | None = None, end: datetime | date | None = None
    ) -> Iterator[Due]:
        return self._listing("/v1/calendar", list[Due], index=indices, start=start, end=end)

    def changes(self, *indices: str, after: str | None = None) -> tuple[list[Value], str]:
        """The official values published since a position, and the position to ask from next."""
        pages = list(self._pages("/v1/changes", list[Value], {"index": indices, "after": after}))
        return [value for page, _ in pages for value in page], pages[-1][1].headers["Position"]

    def follow(
        self,
        *indices: str,
        after: str | None = None,
        snapshot: bool = False,
        on_break: Callable[[ServiceError], None] = lambda error: None,
    ) -> Iterator[Update]:
        """Values as they come, for ever: from now, or after a position, or with "0" from the beginning.

        Once connected it rides out any break, and each official value comes once.
        """
        connected = False
        while True:
            try:
                query = {"index": indices, "after": after, "snapshot": snapshot}
                with self.open("/v1/stream", query, timeout=20) as lines:
                    connected, fields = True, dict[bytes, bytes]()
                    for line in lines:
                        if line != b"\n":
                            name, _, text = line.partition(b": ")
                            fields[name] = text
                            continue
                        after = fields[b"id"].decode().strip() if b"id" in fields else after
                        if b"data" in fields:
                            yield Update(decode_value(fields[b"data"]), after)
                        fields = {}
                raise ServiceError(None, "unreachable", f"{self._url} ended the stream")
            except ServiceError as error:
                if not (connected and error.passing):
                    raise
                on_break(error)
                time.sleep(1)

    def get(self, path: str, model: type[T], **query: Any) -> T:
        with self.open(path, query) as answer:
            return self._decode(answer.read(), model)

    @contextmanager
    def open(
        self,
        path: str,
        query: Mapping[str, Any],
        body: bytes | BinaryIO | None = None,
        headers: Mapping[str, str] = {"Content-Type": _LINES},
        timeout: float | None = None,
    ) -> Iterator[HTTPResponse]:
        """Any route's answer, to be read within the block."""
        pairs = [(name, _text(item)) for name, given in query.items() for item in _each(given)]
        url = f"{self._url}{path}?{urlencode(pairs)}" if pairs else self._url + path
        try:
            request = Request(url, body, {**headers, **self._headers})
            with self._opener.open(request, timeout=timeout or self._timeout) as answer:
                yield answer
        except HTTPError as error:
            raise self._refusal(error) from None
        except (OSError, HTTPException) as error:
            reason = getattr(error, "reason", None) or error
            raise ServiceError(None, "unreachable", f"cannot reach indexfeed at {self._url}: {reason}") from None

    def _listing(self, path: str, model: type[list[T]], **query: Any) -> Iterator[T]:
        return (item for page, _ in self._pages(path, model, query) for item in page)

    def _pages(self, path: str, model: type[T], query: Mapping[str, Any]) -> Iterator[tuple[T, HTTPResponse]]:
        answer = None
        while True:
            try:
                with self.open(path, query) as answer:
                    page = self._decode(answer.read(), model)
            except ServiceError as error:
                # A long listing may outrun its key's pace.
                if answer is None or error.status != 429:
                    raise
                time.sleep(1)
                continue
            yield page, answer
            # Only the link's query is taken, so that the key goes nowhere but to this service.
            link = re.match(r"<[^?]*(\?.*)>", answer.headers.get("Link", ""))
            if link is None:
                return
            path, query = path.partition("?")[0] + link[1], {}

    def _decode(self, body: bytes, model: type[T]) -> T:
        try:
            return msgspec.json.decode(body, type=model)
        except msgspec.DecodeError as error:
            raise ServiceError(200, "not-indexfeed", f"{self._url} gave an answer that is not ours: {error}") from None

    def _refusal(self, error: HTTPError) -> ServiceError:
        try:
            with error:
                fields = msgspec.json.decode(error.read())
            columns = msgspec.convert(fields.get("columns", []), list[ColumnRead])
            return ServiceError(error.code, fields["error"], fields["detail"], columns)
        except (msgspec.DecodeError, AttributeError, KeyError, TypeError, OSError, HTTPException):
            return ServiceError(error.code, "not-indexfeed", f"{self._url} answered {error.code} {error.reason}")


class _NoRedirects(HTTPRedirectHandler):
    """A redirect would carry the key to another address."""

    def redirect_request(self, *arguments: Any, **settings: Any) -> None:
        return None


def path_of(index: str, period: str) -> str:
    return f"/v1/values/{quote(index, '')}/{quote(period)}"


def _each(given: Any) -> Iterable[Any]:
    return given if isinstance(given, list | tuple) else () if given in (None, "") else (given,)


def _text(item: Any) -> str:
    return str(item).lower() if isinstance(item, bool) else item.isoformat() if isinstance(item, date) else str(item)
