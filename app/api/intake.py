"""The routes by which events come in, and by which their senders learn what became of them."""

import asyncio
import tempfile
from collections.abc import AsyncIterator
from typing import BinaryIO

from aiohttp import BodyPartReader, web
from aiohttp.http_exceptions import HttpProcessingError

from ...schemas.names import fold
from ...schemas.parsing import encode
from ...schemas.receipts import Receipt, RowOutcome, Statement
from ...streams.feed import NotDurable
from ..audit.outcomes import row_outcomes, statement
from ..files.columns import column_map
from ..files.options import CHOICES, ReadOptions, Unreadable
from ..files.rows import Rows
from ..files.sheets import MAX_UNPACKED_BYTES
from ..places import DEFAULT_ZONE
from ..printing import cell
from ..submission import Submission
from .exports import FORMAT, send_csv
from .parameters import LIMIT, choice, limit, link_next, several, whole_number
from .routing import OVERSEERS, WRITERS, Call, Problem, Routes, json_response

routes = Routes()
PROGRESS = "application/x-ndjson"
_HELD_IN_MEMORY = 2**20
_STALL_SECONDS = 60
_ROW_FIELDS = RowOutcome.__struct_fields__


@routes.add(
    "POST",
    "/v1/events",
    WRITERS,
    Receipt,
    product="For rows that name none.",
    contributor="For rows that name none. A contributor's key gives its own name.",
    timezone="For a table's times that have no zone.",
    encoding="For text that is not UTF-8, UTF-16 or Windows-1252.",
    column="HEADING=FIELD: what a column holds. With no field, it is ignored.",
    decimal="point or comma, where the file's numbers do not show it.",
    date_order="dmy, mdy or ymd, where the file's dates do not show it.",
    repeated_time="first or second: which is meant of a local time that a clock change repeats.",
    sheet="Of a workbook in which several hold a table.",
    progress="true for JSON Lines: a count of rows now and then, and last the receipt or an error.",
)
async def submit(call: Call) -> web.StreamResponse:
    """Send events: JSON Lines, JSON, CSV or XLSX, as the body or as a form's one file."""
    request, _ = call.request, call.rulebook
    progress = choice(request, "progress", ("true", "false")) == "true"
    with tempfile.SpooledTemporaryFile(_HELD_IN_MEMORY) as spool:
        file: BinaryIO = spool  # type: ignore[assignment]
        try:
            options = _options(call)
            await _receive(request, file)
            rows = await asyncio.to_thread(Rows, file, options, "json" in request.content_type)
        except Unreadable as error:
            raise Problem(400, "unreadable-file", str(error)) from None
        submission = Submission(call.feed, call.key, rows)
        if not progress:
            async for _ in _sending(submission):
                pass
            return json_response(submission.receipt)
        response = web.StreamResponse(headers={"Content-Type": PROGRESS})
        await response.prepare(request)
        try:
            async for done in _sending(submission):
                await response.write(b'{"rows":%d}\n' % done)
            await response.write(encode(submission.receipt) + b"\n")
        except Problem as problem:
            await response.write(encode(problem.body) + b"\n")
        return response


@routes.add("GET", "/v1/receipts/{id}", WRITERS | OVERSEERS, Statement)
async def receipt(call: Call) -> web.Response:
    """A receipt, with how many of its rows have ended in each way."""
    return json_response(await statement(call.feed, call.whole_library, _own_receipt(call)))


@routes.add(
    "GET",
    "/v1/receipts/{id}/rows",
    WRITERS | OVERSEERS,
    list[RowOutcome],
    outcome="Only rows that ended so: counted, kept, duplicate, rejected or accepted.",
    after="The number of the last row already seen.",
    limit=LIMIT,
    format=FORMAT,
)
async def receipt_rows(call: Call) -> web.StreamResponse:
    """What became of each row of a submission."""
    request, wanted, most = call.request, several(call.request, "outcome"), limit(call.request)
    every = row_outcomes(call.feed, call.whole_library, _own_receipt(call).id, whole_number(request, "after", 0) or 0)
    rows = (row async for row in every if not wanted or row.outcome in wanted)
    if choice(request, "format", ("json", "csv")) == "csv":
        lines = ([[cell(getattr(row, name)) for name in _ROW_FIELDS]] async for row in rows)
        return await send_csv(request, "rows", _ROW_FIELDS, lines)
    page: list[RowOutcome] = []
    async for row in rows:
        # Objects of a JSON file may share a line, and a page must not end among them.
        if len(page) >= most and row.row > page[-1].row:
            response = json_response(page)
            link_next(request, response, after=page[-1].row)
            return response
        page.append(row)
    return json_response(page)


def _own_receipt(call: Call) -> Receipt:
    found = call.whole_library.records.receipt(call.request.match_info["id"])
    if found is None or not (call.key.sees_all or fold(found.sender) == fold(call.key.name)):
        raise Problem(404, "no-receipt", "there is no such receipt for this key")
    return found


def _options(call: Call) -> ReadOptions:
    query, own_name = call.request.query, "" if call.key.role == "operator" else call.key.name
    return ReadOptions(
        query.get("product", ""),
        query.get("contributor", own_name),
        query.get("timezone", DEFAULT_ZONE),
        query.get("encoding"),
        column_map(query.getall("column", ())),
        sheet=query.get("sheet"),
        **{name: choice(call.request, name, choices) for name, choices in CHOICES.items()},
    )


async def _sending(submission: Submission) -> AsyncIterator[int]:
    try:
        async for done in submission.send():
            yield done
    except NotDurable as error:
        raise Problem(503, "not-durable", f"{error}. Send it all again: nothing will count twice") from None


async def _receive(request: web.Request, file: BinaryIO) -> None:
    too_large = Problem(413, "too-large", f"an upload may have {MAX_UNPACKED_BYTES >> 20} MB, unpacked; split it")
    if (request.content_length or 0) > MAX_UNPACKED_BYTES:
        raise too_large
    chunks = _form_file(request) if request.content_type == "multipart/form-data" else request.content.iter_any()
    try:
        async with asyncio.timeout(_STALL_SECONDS) as deadline:
            async for chunk in chunks:
                if file.tell() + len(chunk) > MAX_UNPACKED_BYTES:
                    raise too_large
                file.write(chunk)
                deadline.reschedule(asyncio.get_running_loop().time() + _STALL_SECONDS)
    except TimeoutError:
        raise Problem(408, "stalled", f"nothing came for {_STALL_SECONDS} seconds") from None
    except (ValueError, AssertionError, HttpProcessingError, web.RequestPayloadError) as error:
        raise Unreadable(f"the upload cannot be read: {' '.join(str(error).split())[:200]}") from None
    except ConnectionError:
        raise
    except OSError as error:
        raise Problem(503, "not-durable", f"the upload cannot be stored: {error.strerror}") from None


async def _form_file(request: web.Request) -> AsyncIterator[bytes]:
    form = await request.multipart()
    part = await form.next()
    if isinstance(part, BodyPartReader) and part.filename is not None:
        while chunk := await part.read_chunk(2**16):
            yield chunk
        if await form.next() is None:
            return
    raise ValueError("a form must hold one file and nothing else; settings go in the query")
