"""Each engine that does the benchmark's job, started and stopped in the same way."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from secrets import token_hex
from typing import NamedTuple

from rig import INPUT_PARTITIONS, Rig, cpu_seconds, family
from servers import free_port

PEERS, CACHE = Path(__file__).parent / "peers", Path(__file__).resolve().parent.parent / ".cache"
PEERS_PYTHON = CACHE / "peers/bin/python"


class Running(NamedTuple):
    outputs: list[str]
    # Its processes. Ours include Redis.
    pids: list[int]
    log: Path | None
    rejected: str = ""

    def processes(self) -> list[int]:
        return [each for pid in self.pids for each in family(pid)]

    def cpu_seconds(self) -> float:
        return sum(map(cpu_seconds, self.processes()))

    def is_alive(self) -> bool:
        return not any(") Z " in Path(f"/proc/{pid}/stat").read_text() for pid in self.pids)

    def begun(self, rig: Rig) -> float:
        """When it took its first record, so that no engine's start-up counts against it."""
        if self.log is None:
            return rig.journal_begun()
        return min(float(line.split()[1]) for line in self.log.read_text().splitlines() if line.startswith("begun"))


def ours(rig: Rig, pids: list[int]) -> Running:
    return Running([rig.cluster.topic(name) for name in ("live", "final")], pids, None, rig.cluster.topic("rejected"))


@contextmanager
def indexfeed(rig: Rig, commit_ms: None = None) -> Iterator[Running]:
    """As it is shipped: one worker in all three roles, on the wall clock."""
    assert rig.redis.process
    try:
        with rig.service("wall") as process:
            yield ours(rig, [process.pid, rig.redis.process.pid])
    finally:
        rig.forget_all_but_input()


@contextmanager
def two_workers(rig: Rig, commit_ms: None = None) -> Iterator[Running]:
    """With a second worker that only calculates, so that there is one for each core, as the peers have."""
    with indexfeed(rig) as first, rig.service("wall", "--role=calculator", port=free_port()) as second:
        yield first._replace(pids=[*first.pids, second.pid])


@contextmanager
def kafka_streams(rig: Rig, commit_ms: int = 300) -> Iterator[Running]:
    """The best of the settings tried: see docs/performance.md. Large batches are for a backlog only."""
    backlog = {"producer.batch.size": 262_144, "producer.linger.ms": 100, "statestore.cache.max.bytes": 200_000_000}
    settings = {"commit.interval.ms": commit_ms} | (backlog if commit_ms >= 300 else {"producer.linger.ms": 5})
    settings |= {"poll.ms": min(100, commit_ms), "retry.backoff.ms": 5, "heartbeat.interval.ms": 200}
    settings |= dict(each.split("=") for each in os.environ.get("STREAMS_SETTINGS", "").split())
    store, collector = settings.pop("store", "hash"), settings.pop("collector", "Parallel")
    java = ["java", "-Xms3g", "-Xmx3g", f"-XX:+Use{collector}GC", "-Dorg.slf4j.simpleLogger.defaultLogLevel=error"]
    java += ["-cp", f"{CACHE}/streams/*:{CACHE}/streams", "OnKafkaStreams"]
    with _peer(
        rig, java, [store, "state.dir={folder}", *(f"{name}={value}" for name, value in settings.items())]
    ) as run:
        yield run


@contextmanager
def quix_streams(rig: Rig, commit_ms: int = 500, store: str = "memory") -> Iterator[Running]:
    arguments = [str(commit_ms / 1000), store, "{folder}"]
    with _peer(rig, [str(PEERS_PYTHON), str(PEERS / "on_quix.py")], arguments, 2) as run:
        yield run


@contextmanager
def faust(rig: Rig, commit_ms: None = None) -> Iterator[Running]:
    with _peer(rig, [sys.executable, str(PEERS / "on_faust.py")], ["{folder}"], 2) as run:
        yield run


@contextmanager
def _peer(rig: Rig, program: list[str], arguments: list[str], count: int = 1) -> Iterator[Running]:
    name = f"peer{token_hex(4)}"
    rig.create({f"{name}.out": INPUT_PARTITIONS, f"{name}.rejected": 1})
    with ExitStack() as stack:
        stack.callback(rig.delete, lambda topic: name in topic)
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="indexfeed-peer-")))
        log, pids = stack.enter_context((folder / "log").open("a")), []
        for number in range(count):
            own = [argument.format(folder=folder / str(number)) for argument in arguments]
            process = subprocess.Popen(
                [*program, rig.kafka.address, rig.cluster.topic("trades"), name, *own], stdout=log
            )
            stack.callback(process.wait)
            stack.callback(process.kill)
            pids.append(process.pid)
        yield Running([f"{name}.out"], pids, folder / "log", f"{name}.rejected")
