"""What the HTTP service bears: a long upload, and many streams."""

import asyncio
import csv
import json
import re
import time
from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path

import openpyxl
import workloads
from engines import Running
from figures import report
from rig import Rig, megabytes
from servers import free_port

from indexfeed import Client

STREAMS = 500
_FINAL = re.compile(rb'"status":"final".{0,400}?"final_at":"([^"]+)"')


def upload(new_rig: Callable[[], Rig], events: int, runs: int) -> Iterable[bool]:
    """The API runs apart, so that none of the state that the rows create is in its memory."""
    for name, write in (("CSV without ids", _as_csv), ("JSON array", _as_array), ("XLSX", _as_workbook)):
        rig = new_rig()
        write(path := rig.redis.folder / "upload", map(json.loads, workloads.crude_trades(events)))
        with (
            rig.service("replay", "--role=sequencer", "--role=calculator", port=free_port()),
            rig.service("replay", "--role=api") as api,
        ):
            client = rig.wait_until_ready()
            before, began = megabytes(api.pid), time.monotonic()
            accepted = client.submit_file(path).accepted
            growth, took = megabytes(api.pid, "VmHWM") - before, time.monotonic() - began
        figure = f"{growth:.0f} MB for {accepted:,} rows of {path.stat().st_size >> 20} MB, in {took:.0f} s"
        yield report(f"an upload of {name} takes under 300 MB", figure, growth < 300 and accepted == events)


def streams(new_rig: Callable[[], Rig], events: int, runs: int) -> Iterable[bool]:
    """Every stream takes all 50 indices, which trade 500 times a second in all and close together."""
    shares = []
    for count, closes in ((STREAMS // 10, 1), (STREAMS, runs)):
        with (rig := new_rig()).service("wall") as process:
            client, worker = rig.wait_until_ready(), Running([], [process.pid], None)
            cpu, began = worker.cpu_seconds(), time.monotonic()
            delays = asyncio.run(_listen(rig.port, client, count, closes))
            shares.append((worker.cpu_seconds() - cpu) / (time.monotonic() - began))
    figure = f"{shares[1]:.0%} of a core against {shares[0]:.0%}"
    yield report("ten times the streams take at most 12 times the processor time", figure, shares[1] <= 12 * shares[0])
    figure = f"the last of {len(delays):,} came {max(delays):.2f} s after its deadline"
    whole = len(delays) == STREAMS * workloads.PRODUCTS * runs
    yield report(f"{STREAMS} streams each get every final within a second", figure, whole and max(delays) < 1)


async def _listen(port: int, client: Client, count: int, closes: int) -> list[float]:
    delays: list[float] = []

    async def listen() -> None:
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        writer.write(b"GET /v1/stream HTTP/1.0\r\nHost: 127.0.0.1\r\n\r\n")
        rest = b""
        try:
            while chunk := await reader.read(2**20):
                lines, _, rest = (rest + chunk).rpartition(b"\n")
                now = time.time()
                delays.extend(now - datetime.fromisoformat(due.decode()).timestamp() for due in _FINAL.findall(lines))
        finally:
            writer.close()

    listeners = [asyncio.create_task(listen()) for _ in range(count)]
    await asyncio.sleep(3 if time.time() % 60 < 50 else 11)
    end = (time.time() // 60 + closes) * 60 + 10
    while time.time() < end:
        trades = workloads.minute_trades(50, datetime.now(UTC), timedelta())
        named = [
            json.loads(trade) | {"id": str(time.time_ns() + n), "product": f"P{n}"} for n, trade in enumerate(trades)
        ]
        await asyncio.gather(asyncio.to_thread(client.submit, named), asyncio.sleep(0.1))
    for listener in listeners:
        listener.cancel()
    return delays


def _table(trades: Iterator[dict[str, str]], without: str) -> Iterator[list[str]]:
    first = next(trades)
    header = [name for name in first if name not in ("type", without)]
    yield from (header, [first[name] for name in header])
    yield from ([trade[name] for name in header] for trade in trades)


def _as_csv(path: Path, trades: Iterator[dict[str, str]]) -> None:
    with path.open("w") as file:
        csv.writer(file).writerows(_table(trades, without="id"))


def _as_array(path: Path, trades: Iterator[dict[str, str]]) -> None:
    path.write_text(f"[{','.join(map(json.dumps, trades))}]")


def _as_workbook(path: Path, trades: Iterator[dict[str, str]]) -> None:
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    for row in _table(trades, without="id"):
        sheet.append(row)
    book.save(path)
