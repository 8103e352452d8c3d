"""A long file that is looked at, corrected and sent again, while another sender's trades must keep counting."""

import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress

from figures import report
from rig import Rig, family, megabytes

from indexfeed import Client

_MENDED = 100


def resending(new_rig: Callable[[], Rig], events: int, runs: int) -> Iterable[bool]:
    rig = new_rig()
    rows = [
        f"2024-05-14T10:{n % 60:02}:{n % 59:02}Z,P0,{70 + n % 997 / 100:.2f},{1 + n // 997}\n" for n in range(events)
    ]
    (first := rig.redis.folder / "first.csv").write_text("time,product,price,volume\n" + "".join(rows))
    for n in range(0, events, events // _MENDED):
        rows[n] = rows[n].replace("\n", ".5\n")
    (second := rig.redis.folder / "second.csv").write_text("time,product,price,volume\n" + "".join(rows[:-1]))
    with rig.service("replay") as service:
        client = rig.wait_until_ready()
        with _watched("upload", client, service.pid):
            receipt = client.submit_file(first, contributor="desk")
            while client.receipt(receipt.id).outcomes["accepted"]:
                time.sleep(1)
        with _watched("dry run", client, service.pid):
            assert client.preview_file(second, contributor="desk").repeats == receipt.id
        with _watched("replacement", client, service.pid) as delays:
            totals = client.submit_file(second, contributor="desk", replaces=receipt.id).replacement
        assert totals and totals.removed == 1 and totals.unchanged + totals.changed == events - 1, totals
    yield report("a replacement delays another trade by at most 1 s", f"{max(delays):.2f} s", max(delays) <= 1)


@contextmanager
def _watched(what: str, client: Client, pid: int) -> Iterator[list[float]]:
    """Sends a trade five times a second, and notes how long each takes to count."""
    delays, peaks, done = list[float](), dict[int, float](), threading.Event()
    at_first = {each: megabytes(each) for each in family(pid)}

    def trade() -> None:
        while not done.wait(0.2):
            sent, terms = time.monotonic(), {"product": "P1", "price": 1, "volume": 1, "time": "2024-05-14T10:00:00Z"}
            receipt = client.submit([{"type": "trade", "id": str(sent), "contributor": "other"} | terms])
            while client.receipt(receipt.id).outcomes["accepted"]:
                time.sleep(0.02)
            delays.append(time.monotonic() - sent)
            with suppress(OSError, IndexError):
                peaks.update({each: max(peaks.get(each, 0), megabytes(each)) for each in family(pid)})

    began = time.monotonic()
    (trader := threading.Thread(target=trade)).start()
    try:
        yield delays
    finally:
        took = time.monotonic() - began
        done.set()
        trader.join()
    grown = {each: peak - at_first.get(each, 0) for each, peak in peaks.items()}
    worker, child = grown.pop(pid, 0), max(grown.values(), default=0)
    print(f"        {what}: {took:.0f} s; worker +{worker:.0f} MB, a child +{child:.0f} MB; delay {max(delays):.2f} s")
