"""Runs the sequencer in a process of its own, so that it and the calculators do not share one core.

The worker writes its config to the child's standard input and keeps that open. However the worker
dies, the child sees the end of its input and stops. Its reports come back a line at a time.
"""

import asyncio
import logging
import os
import signal
import sys
from contextlib import suppress

import msgspec
from msgspec import Struct

from ..calculator import state
from ..journal.records import FeedSettings
from ..runtime.errors import CannotRun
from ..runtime.feed import together
from ..runtime.garbage import child_program
from ..runtime.logs import LogSettings, log_settings, set_up_logging
from ..runtime.metrics import Metrics
from ..runtime.security import RedisAddress
from .cluster import Cluster
from .sequencer_host import Report, SequencerHost

log = logging.getLogger(__name__)


class SequencerConfig(Struct):
    cluster: Cluster
    redis: RedisAddress
    # For an empty journal; an existing one must have its clock and partitions.
    initial_settings: FeedSettings
    logs: LogSettings


class SequencerProcess:
    def __init__(self, cluster: Cluster, redis: RedisAddress, initial_settings: FeedSettings, metrics: Metrics) -> None:
        self.problem: str | None = "starting"
        self._config = SequencerConfig(cluster, redis, initial_settings, log_settings())
        self._metrics = metrics
        self._warned: set[str] = set()

    async def run(self) -> None:
        pipe = asyncio.subprocess.PIPE
        start = child_program(__name__)
        child = await asyncio.create_subprocess_exec(sys.executable, "-P", "-c", start, stdin=pipe, stdout=pipe)
        assert child.stdin and child.stdout
        try:
            child.stdin.write(msgspec.json.encode(self._config) + b"\n")
            async for line in child.stdout:
                self._handle(msgspec.json.decode(line, type=Report))
            raise CannotRun(f"the sequencer's process ended with status {await child.wait()}")
        finally:
            child.stdin.close()
            try:
                await asyncio.wait_for(child.communicate(), 10)
            except TimeoutError:
                child.kill()

    def _handle(self, report: Report) -> None:
        if report.fatal:
            raise CannotRun(report.fatal)
        if report.config_issues is not None:
            warnings = {*report.config_issues, *filter(None, [report.warning])}
            for warning in sorted(warnings - self._warned):
                log.warning("%s", warning)
            self._warned = warnings
            self._metrics.unsafe_settings.set(len(report.config_issues))
            return
        if report.recovering and report.problem != self.problem:
            log.warning("the sequencer is %s", report.problem)
        self.problem = report.problem
        self._metrics.note_sequencing(report.active)
        self._metrics.note_lags(report.lags)
        if report.committed:
            self._metrics.note_cycle(report.committed)


def main() -> None:
    # A signal to the whole process group is the worker's to act on.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    if line := sys.stdin.buffer.readline():
        config = msgspec.json.decode(line, type=SequencerConfig)
        set_up_logging(*config.logs, own_level=logging.ERROR)
        asyncio.run(_sequence(config))


async def _sequence(config: SequencerConfig) -> None:
    ended = asyncio.Event()
    asyncio.get_running_loop().add_reader(sys.stdin.fileno(), ended.set)

    def send(report: Report) -> None:
        with suppress(BrokenPipeError):
            os.write(sys.stdout.fileno(), msgspec.json.encode(report) + b"\n")

    async def until_ended() -> None:
        await ended.wait()
        asyncio.get_running_loop().remove_reader(sys.stdin.fileno())

    try:
        async with state.client(config.redis) as redis:
            await together(SequencerHost(config.cluster, redis, config.initial_settings, send).run(), until_ended())
    except CannotRun as error:
        send(Report(fatal=str(error)))
