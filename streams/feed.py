"""A running feed, as the API sees it, whether embedded or on Kafka."""

import asyncio
import fcntl
import gc
import time
from abc import ABC, abstractmethod
from collections.abc import Coroutine, Sequence
from contextlib import AsyncExitStack
from pathlib import Path
from typing import Any, NamedTuple

from ..processors.admission import ClockMode
from ..processors.rulebook import Rulebook
from ..schemas.times import Instant
from .errors import CannotRun
from .metrics import Metrics
from .published import Published
from .subscribers import Subscribers


class Submitted(NamedTuple):
    topic: str
    # Events with the same key keep their order.
    key: bytes
    raw: bytes


class NotDurable(Exception):
    """Some events may not have been stored. Sending them all again is safe."""


def wall_clock() -> Instant:
    return time.time_ns() // 1000


def collect_garbage_rarely() -> None:
    """A batch makes many short-lived objects and no cycles, so the default thresholds only waste time."""
    gc.set_threshold(100_000, 20, 100)


def hold_folder(folder: Path, stack: AsyncExitStack) -> None:
    """Make the data folder if need be, and keep every other worker out of it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        fcntl.flock(stack.enter_context((folder / "lock").open("w")), fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise CannotRun(f"another indexfeed is running on the data folder {folder}") from None
    except OSError as error:
        raise CannotRun(f"cannot use the data folder {folder}: {error.strerror}") from None


class Feed(ABC):
    def __init__(self, clock: ClockMode) -> None:
        self.clock: ClockMode = clock
        self.metrics = Metrics()
        self.subscribers = Subscribers()
        self.metrics.subscribers.set_function(lambda: len(self.subscribers))
        # Both None until the feed has read them from its log; `published` stays so without the API role.
        self.rulebook: Rulebook | None = None
        self.published: Published | None = None
        self.caught_up = False

    @abstractmethod
    async def run(self) -> None:
        """Until cancelled. Raises CannotRun."""

    @abstractmethod
    async def send(self, events: Sequence[Submitted]) -> None:
        """Return once the events are durable. Raises NotDurable."""

    @abstractmethod
    def problems(self) -> list[str]:
        """Why this worker is not ready; empty when it is."""

    @abstractmethod
    async def now(self) -> Instant:
        """The time that the calculators have reached."""


async def together(*jobs: Coroutine[Any, Any, None]) -> None:
    """Run jobs until one ends, stop the rest, and raise what it raised."""
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        await cancel(*tasks)
    for task in done:
        task.result()


async def cancel(*tasks: asyncio.Task[Any]) -> None:
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)
