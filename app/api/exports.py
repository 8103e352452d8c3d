"""CSV answers of any length."""

from collections.abc import AsyncIterable, Iterable, Mapping, Sequence

from aiohttp import web

from ..reports.tables import csv_lines
from .parameters import flag

FORMAT = "json, or csv for all the pages as one file."
BOM = "true to begin CSV with a byte order mark, without which Excel misreads €. With official=true it is the default."


async def send_csv(
    request: web.Request,
    name: str,
    header: Sequence[str],
    pages: AsyncIterable[Iterable[Sequence[str]]],
    headers: Mapping[str, str] = {},
    bom: bool = False,
) -> web.StreamResponse:
    kind = {"Content-Type": "text/csv; charset=utf-8", "Content-Disposition": f'attachment; filename="{name}.csv"'}
    bom = flag(request, "bom") if "bom" in request.query else bom
    response = web.StreamResponse(headers={**kind, **headers})
    await response.prepare(request)
    await response.write(csv_lines([header]).encode("utf-8-sig" if bom else "utf-8"))
    async for rows in pages:
        if lines := csv_lines(rows):
            await response.write(lines.encode())
    return response
