"""CSV answers of any length."""

from collections.abc import AsyncIterable, Iterable, Sequence

from aiohttp import web

from ..reports.tables import csv_lines

FORMAT = "json, or csv for all the pages as one file."


async def send_csv(
    request: web.Request, name: str, header: Sequence[str], pages: AsyncIterable[Iterable[Sequence[str]]]
) -> web.StreamResponse:
    kind = {"Content-Type": "text/csv; charset=utf-8", "Content-Disposition": f'attachment; filename="{name}.csv"'}
    response = web.StreamResponse(headers=kind)
    await response.prepare(request)
    await response.write(csv_lines([header]).encode())
    async for rows in pages:
        if lines := csv_lines(rows):
            await response.write(lines.encode())
    return response
