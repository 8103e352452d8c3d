"""The routes by which events come in, and by which their senders learn what became of them."""

import re
import secrets
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, nullcontext, suppress

from aiohttp import web
from msgspec.structs import asdict

from ....processors.catalogue.missing import MissingPlugin
from ....schemas.names import fold
from ....schemas.parsing import encode
from ....schemas.previews import Preview
from ....schemas.receipts import ROW_COLUMNS, Receipt, RowOutcome, Statement, withdrawals_id
from ....schemas.times import utc
from ....streams.runtime.feed import NotDurable, wall_clock
from ...audit.outcomes import Outcomes, Reader
from ...files.options import PARAMETERS, InvalidOption, ReadOptions, Unreadable
from ...reports.tables import cell
from ...sending.preview import columns_read
from ...sending.replacement import NotReplaced
from ..exports import FORMAT, send_csv
from ..parameters import FROM_LINK, LIMIT, choice, flag, invalid, limit, link_next, several, whole_number
from ..previews import Previews
from ..replacements import Replacements
from ..router import OVERSEERS, WRITERS, Call, Problem, Routes, json_response
from ..spool import Spools
from ..subprocesses import ChildLost
from ..turns import batched
from ..upload_rows import Upload
from ..uploads import Uploads

routes = Routes()
PROGRESS = "application/x-ndjson"
# Objects of a JSON file may share a line. A page runs on to the line's end, unless that is further than this.
_MOST_BEYOND_LIMIT = 4000


@routes.add(
    "POST",
    "/v1/events",
    WRITERS,
    Receipt,
    **PARAMETERS | {"contributor": "For rows that name none. A contributor's key gives its own name."},
    replaces="The id of a receipt. This file is the corrected form of that submission.",
    dry_run="true to give the feed nothing. The answer is then a preview: see /v1/schemas/preview.",
    progress="true for JSON Lines: a count of rows now and then, and last the receipt or an error.",
)
async def submit(call: Call) -> web.StreamResponse:
    """Send events: JSON Lines, JSON, CSV or XLSX, as the body or as a form's one file."""
    request, _ = call.request, call.rulebook
    progress, dry_run = flag(request, "progress"), flag(request, "dry_run")
    replaced = own_receipt(call, request.query["replaces"]).id if "replaces" in request.query else None
    if len(request.query.getall("replaces", ())) > 1:
        raise invalid("a file replaces one receipt")
    receipt = Receipt(id=secrets.token_hex(12), sender=call.key.name, received=utc(wall_clock()))
    async with AsyncExitStack() as stack:
        try:
            upload = Upload(receipt.id, call.key, call.feed.clock, _options(call), "json" in request.content_type)
            file = await stack.enter_async_context(call.node.kept(Spools).received(call))
            if dry_run:
                work = call.node.kept(Previews).making(call, file, upload, replaced, answer := Preview())
            elif replaced:
                work = call.node.kept(Replacements).sending(call, file, upload, replaced, answer := receipt)
            else:
                work = call.node.kept(Uploads).sending(call, file, upload, answer := receipt)
            counts = _durably(await stack.enter_async_context(work), dry_run)
        except Unreadable as error:
            raise _unreadable(error, dry_run) from None
        if not progress:
            async for _ in counts:
                pass
            return json_response(answer)
        response = web.StreamResponse(headers={"Content-Type": PROGRESS})
        await response.prepare(request)
        try:
            async for done in counts:
                # A sender that does not read its progress must not hold its place in the queue for ever.
                if not (request.transport and request.transport.get_write_buffer_size()):
                    # Nor may one that hangs up leave a replacement half done.
                    with suppress(ConnectionError) if replaced and not dry_run else nullcontext():
                        await response.write(b'{"rows":%d}\n' % done)
            last = encode(answer)
        except Problem as problem:
            last = encode(asdict(problem.body) | {"status": problem.response.status})
    await response.write(last + b"\n")
    return response


@routes.add("GET", "/v1/receipts/{id}", WRITERS | OVERSEERS, Statement)
async def receipt(call: Call) -> web.Response:
    """A receipt, with how many of its rows have ended in each way."""
    found = own_receipt(call, call.request.match_info["id"])
    return json_response(await call.node.kept(Outcomes).statement(reader_of(call), found))


@routes.add(
    "GET",
    "/v1/receipts/{id}/rows",
    WRITERS | OVERSEERS,
    list[RowOutcome],
    outcome="Only rows that ended so: counted, kept, duplicate, rejected or accepted.",
    withdrawals="true for the earlier rows that a replacement took back, by the numbers that they had.",
    events="true to give each row that the feed took with its event. CSV has none.",
    after="The number of the last row already seen.",
    place=FROM_LINK,
    limit=LIMIT,
    format=FORMAT,
)
async def receipt_rows(call: Call) -> web.StreamResponse:
    """What became of each row of a submission."""
    request, wanted, most = call.request, several(call.request, "outcome"), limit(call.request)
    after, place = whole_number(request, "after", 0) or 0, request.query.get("place", "0.0")
    if not (given := re.fullmatch(r"(\d{1,10})\.(\d{1,10})", place, re.ASCII)):
        raise invalid("'place' comes from the Link header of the page before")
    start = int(given[1]), int(given[2])
    id = own_receipt(call, request.match_info["id"]).id
    listed = withdrawals_id(id) if flag(request, "withdrawals") else id
    reader = reader_of(call)._replace(with_events=flag(request, "events"))
    parts = call.node.kept(Outcomes).rows(reader, listed, set(wanted), after, start)
    if choice(request, "format", ("json", "csv")) == "csv":
        lines = (
            [[cell(getattr(row, name)) for name in ROW_COLUMNS] for _, row in some]
            async for rows in parts
            async for some in call.paced(batched(rows, 200))
        )
        return await send_csv(request, "rows", ROW_COLUMNS, lines)
    page: list[RowOutcome] = []
    async for rows in parts:
        for (part, number), row in rows:
            if len(page) >= most + (_MOST_BEYOND_LIMIT if page and row.row == page[-1].row else 0):
                response = json_response(page)
                link_next(request, response, after=min(page[-1].row, row.row - 1), place=f"{part}.{number}")
                return response
            page.append(row)
    return json_response(page)


def reader_of(call: Call) -> Reader:
    return Reader(call.feed, call.whole_read_model, call.key.id, call.pause)


def own_receipt(call: Call, id: str) -> Receipt:
    found = call.whole_read_model.trail.receipt(id)
    if found is None or not (call.key.sees_all or fold(found.sender) == fold(call.key.name)):
        raise Problem(404, "no-receipt", "there is no such receipt for this key")
    return found


def _options(call: Call) -> ReadOptions:
    try:
        return ReadOptions.from_query(call.request.query.items(), "" if call.key.role == "operator" else call.key.name)
    except InvalidOption as error:
        raise invalid(str(error)) from None


def _unreadable(error: Unreadable, dry_run: bool) -> Problem:
    """A dry run also says how far the columns were understood, since mapping one is often the remedy."""
    problem = Problem(400, "unreadable-file", str(error))
    if dry_run:
        problem.response = json_response(asdict(problem.body) | {"columns": columns_read(error.columns)}, 400)
    return problem


async def _durably(counts: AsyncIterator[int], dry_run: bool) -> AsyncIterator[int]:
    try:
        async for done in counts:
            yield done
    except MissingPlugin as error:
        raise Problem(501, "plug-in-missing", str(error)) from None
    except NotReplaced as error:
        raise Problem(*error.args) from None
    except Unreadable as error:
        raise _unreadable(error, dry_run) from None
    except (NotDurable, ChildLost) as error:
        cause = error if isinstance(error, NotDurable) else "the process that read the file ended"
        raise Problem(503, "not-durable", f"{cause}. Send it all again: nothing will count twice") from None
