"""The memory that `verify --url` takes, in the command and in the service, as the journal grows."""

import os
import subprocess
from collections.abc import Callable, Iterable
from datetime import UTC, datetime, timedelta

import callers
from figures import report
from rig import Rig, megabytes

_A_MINUTE = 5000


def auditing(new_rig: Callable[[], Rig], events: int, runs: int) -> Iterable[bool]:
    """Each minute of trades comes a week after the last, so that the engine has let go of the earlier ones."""
    peaks, sent, start = [], 0, datetime(2020, 1, 1, tzinfo=UTC)
    with callers.service("replay") as service:
        for size in (events // 10, events):
            while sent < size:
                at = start + timedelta(days=7 * sent // _A_MINUTE)
                later = {"type": "clock", "time": (at + timedelta(days=6)).isoformat()}
                service.client().submit([*callers.trades("minute", _A_MINUTE, at, timedelta(milliseconds=10)), later])
                sent += _A_MINUTE
            before = megabytes(service.pid)
            command = [*callers.PROGRAM, "verify", "--url", service.url]
            with subprocess.Popen(command, env=service.environment, stdout=subprocess.DEVNULL) as verify:
                _, status, usage = os.wait4(verify.pid, 0)
            peaks.append(usage.ru_maxrss / 1024)
            figure = f"{peaks[-1]:.0f} MB; the service grew by {megabytes(service.pid) - before:.0f} MB"
            with service.client().open("/v1/journal/0", {}) as journal:
                stored = sum(1 for _ in iter(lambda: journal.read(2**20), b""))
            yield report(
                f"verify --url of {sent:,} trades, {stored} MB", figure, not status and peaks[-1] < 1.5 * peaks[0]
            )
