"""The routes that an operator reads before acting or approving. None of them changes anything."""

from collections.abc import Callable
from typing import Any, get_args

import msgspec
from aiohttp import web

from ....schemas.explanations import Entry
from ....schemas.names import quoted
from ....schemas.oversight import ApprovalCase, ChangeRecord, ChangeStatus, DryRun, UnknownName
from ....schemas.values import Value, decode_value
from ....streams.runtime.errors import CannotRun
from ....streams.views.value_view import Query
from ...audit.pages import LISTS, entries_between
from ...files.options import ReadOptions, Unreadable
from ...oversight import jobs
from ...oversight.names import FIELDS, NameCheck
from ..explanations import Explanations
from ..parameters import invalid, limit, several
from ..router import OVERSEERS, Call, Problem, Routes, json_response
from ..subprocesses import packed
from ..turns import Slots
from ..upload_rows import Upload

routes = Routes()
_MOST_BYTES = 2**20
_read_entry = msgspec.json.Decoder(Entry).decode


class Inquiries:
    """A replay holds as much as the calculators do, so few run at once. The lighter jobs do not wait behind them."""

    def __init__(self) -> None:
        self._slots = {True: Slots(1, 2), False: Slots(1, 4)}

    async def answer(self, call: Call, job: Callable[..., None], *arguments: Any, replays: bool = False) -> Any:
        async with self._slots[replays].one_for(call.key.id):
            await call.pause()
            try:
                async with call.node.processes.running(job, *arguments) as child:
                    (answer,) = [message async for message in child.messages()]
            except CannotRun as error:
                raise Problem(503, "not-ready", str(error), Retry_After="1") from None
        return answer


@routes.add("POST", "/v1/dry-run", frozenset({"operator"}), DryRun)
async def dry_run(call: Call) -> web.Response:
    """What these events would change, and by how much. Send JSON or JSON Lines, up to 1 MB. Nothing is journalled."""
    body = bytearray()
    async for chunk in call.request.content.iter_any():
        if len(body := body + chunk) > _MOST_BYTES:
            raise Problem(413, "too-large", f"a dry run takes at most {_MOST_BYTES} bytes")
    upload = Upload("", call.key, call.feed.clock, ReadOptions(), True)
    job = (jobs.try_events, call.feed.location(), bytes(body), upload, packed(call.rulebook))
    try:
        return json_response(msgspec.Raw(await call.node.kept(Inquiries).answer(call, *job, replays=True)))
    except Unreadable as error:
        raise Problem(400, "unreadable-file", str(error)) from None


@routes.add(
    "GET",
    "/v1/unknown-names",
    OVERSEERS,
    list[UnknownName],
    **{field: f"A {field} to look for. It may be repeated." for field in FIELDS},
)
async def unknown_names(call: Call) -> web.Response:
    """Those of the names that neither the catalogue nor the journal's market data has, each with the nearest."""
    asked = {field: call.request.query.getall(field, []) for field in FIELDS}
    if not (check := NameCheck(call.rulebook, asked)).needs_journal:
        return json_response(check.unknown())
    job = (jobs.check_names, call.feed.location(), packed(call.rulebook), asked)
    return json_response(await call.node.kept(Inquiries).answer(call, *job))


@routes.add("GET", "/v1/catalogue", OVERSEERS, dict[str, Any])
async def catalogue(call: Call) -> web.Response:
    """The whole catalogue in force, as a catalogue event carries it."""
    return json_response(msgspec.Raw(packed(call.rulebook)))


@routes.add(
    "GET",
    "/v1/catalogue/changes",
    OVERSEERS,
    list[ChangeRecord],
    status="Any of waiting, applied, refused and overtaken.",
)
async def catalogue_changes(call: Call) -> web.Response:
    """Every change of the catalogue, oldest first: what, who, when and why."""
    statuses = several(call.request, "status")
    for status in set(statuses) - set(get_args(ChangeStatus)):
        raise invalid(f"no status {quoted(status)}; there are {', '.join(get_args(ChangeStatus))}")
    return json_response(msgspec.Raw(await history(call, statuses, "")))


@routes.add("GET", "/v1/catalogue/changes/{id}", OVERSEERS, ChangeRecord)
async def catalogue_change(call: Call) -> web.Response:
    """One change. If it is waiting, `approval` is the event that approves it."""
    if (found := await history(call, [], id := call.request.match_info["id"])) == b"null":
        raise Problem(404, "unknown-change", f"no catalogue change has the id {quoted(id)}")
    return json_response(msgspec.Raw(found))


@routes.add(
    "GET",
    "/v1/values/{index}/{period}/approval",
    OVERSEERS,
    ApprovalCase,
    limit="How many of the latest changes: 1,000 unless given, and at most 10,000.",
)
async def approval(call: Call) -> web.Response:
    """A value that is pending, with what has changed, who changed it, and who has approved or refused it."""
    index, period, most = call.request.match_info["index"], call.request.match_info["period"], limit(call.request)
    query = Query([index], [period], ("pending", "final", "corrected"), limit=100_000, scope=call.key.scope)
    values = [decode_value(body) for _, body in call.read_model.values.find(query)]
    if not values or values[0].official:
        raise Problem(404, "no-value", f"{call.known(index)} has no pending value for {quoted(period)}")
    waiting, published = values[0], values[-1] if values[-1].official else None
    changes = await _changes(call, waiting, published)
    job = (jobs.find_standing, call.feed.location(), call.rulebook.market_of_index.get(index, ""), index, period)
    standing = await call.node.kept(Inquiries).answer(call, *job, replays=True)
    return json_response(
        ApprovalCase(
            waiting=waiting,
            published=published,
            touched_by=sorted(standing.authors) if standing else [],
            approved_by=standing.approval.approvers if standing else [],
            refused_by=standing.approval.refusals if standing else {},
            changes=changes[-most:],
            changes_total=len(changes),
        )
    )


async def _changes(call: Call, waiting: Value, published: Value | None) -> list[Entry]:
    snapshot, found = await call.node.kept(Explanations).of(call, waiting), list[Entry]()
    for name in LISTS:
        async for raws in call.paced(entries_between(snapshot.blocks[name], None)):
            entries = map(_read_entry, raws)
            found += (
                e for e in entries if name == "acts" or e.sent_by or (published and e.received >= published.as_of)
            )
    return sorted(found, key=lambda entry: entry.received)


async def history(call: Call, statuses: list[str], id: str) -> bytes:
    read_model = call.whole_read_model
    job = (jobs.read_history, read_model.folder, read_model.partitions, statuses, id)
    return await call.node.kept(Inquiries).answer(call, *job)
