"""A running feed, as the API sees it, whether embedded or on Kafka."""

import asyncio
import fcntl
import sqlite3
import time
from abc import ABC, abstractmethod
from collections.abc import AsyncGenerator, Coroutine, Sequence
from contextlib import AsyncExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from ...processors.catalogue.rulebook import Rulebook
from ...processors.engine.admission import ClockMode
from ...schemas.times import Instant
from ..journal.outputs import Output
from ..journal.records import FeedSettings, LogEntry, Sender
from ..journal.store import Store
from ..sequencer.backlog import Lag
from ..signing.signer import Signer
from ..views.database import is_damage
from ..views.read_model import ReadModel
from ..views.subscribers import Subscribers
from .errors import CannotRun
from .metrics import Metrics

if TYPE_CHECKING:
    from ..kafka.cluster import Cluster

# How long a cancelled task has to tidy up, before it is cancelled again.
_TIDYING_SECONDS = 5


class Submitted(NamedTuple):
    topic: str
    # Events with the same key keep their order.
    key: bytes
    raw: bytes


class NotDurable(Exception):
    """Some events may not have been stored. Sending them all again is safe."""


def wall_clock() -> Instant:
    return time.time_ns() // 1000


def monotonic() -> float:
    """The event loop's time, so that a simulated loop governs it too."""
    return asyncio.get_running_loop().time()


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
        self.metrics = Metrics(clock == "wall")
        self.subscribers = Subscribers()
        self.metrics.subscribers.set_function(lambda: self.subscribers.open)
        # Both None until the feed has read them from its log; `read_model` stays so without the API role.
        self.rulebook: Rulebook | None = None
        self.read_model: ReadModel | None = None
        # Whether the read model has the latest values, and whether it has all the earlier ones and the trail too.
        self.caught_up = self.trail_caught_up = False
        # Likewise None at first, and without the API role.
        self.signer: Signer | None = None
        # Why the service must stop.
        self.failure: str | None = None

    def read_model_failed(self, error: sqlite3.Error) -> None:
        """Stop the service. Otherwise the read model would skip values, or answer from a damaged file."""
        assert self.read_model
        self.caught_up = False
        self.failure = (
            self.failure or f"cannot use the API's index of values: {error}; start again to bring it up to date"
        )
        if is_damage(error):
            self.read_model.values.throw_away()
            self.read_model.trail.throw_away()

    def open_read_model(self, folder: Path, feed_settings: FeedSettings, topic_prefix: str) -> ReadModel:
        self.read_model = ReadModel.open(folder, feed_settings, topic_prefix, self.subscribers)
        try:
            self.read_model.values.forget_live()
        except sqlite3.Error as error:
            self.read_model_failed(error)
        self.metrics.note_lags({"api": Lag()})
        return self.read_model

    @abstractmethod
    async def run(self) -> None:
        """Until cancelled. Raises CannotRun."""

    @abstractmethod
    async def send(self, events: Sequence[Submitted], sender: Sender | None) -> list[tuple[str, int]]:
        """Once the events are durable, return each one's source and offset. Raises NotDurable.

        `sender` is the key that they came with. It has no default, so that no route can leave its acts unsigned.
        """

    async def send_part(self, events: Sequence[Submitted], sender: Sender | None) -> list[tuple[str, int]]:
        """As `send`, for a caller that has more to send, and so need not see these events' values yet."""
        return await self.send(events, sender)

    @abstractmethod
    async def record(self, outputs: Sequence[Output]) -> None:
        """Keep the API's own receipts and rejections. Raises NotDurable."""

    @abstractmethod
    def journal_at(self, partition: int, offsets: Sequence[int]) -> AsyncGenerator[LogEntry]:
        """The records at these offsets, which are in order."""

    @abstractmethod
    def location(self) -> "Path | Cluster":
        """Where another process can read the journal: a data folder, or a cluster."""

    @abstractmethod
    def store(self) -> Store:
        """The feed's own log, which is not frozen: each read holds at least all that was committed before it."""

    @abstractmethod
    def problems(self) -> list[str]:
        """Why this worker is not ready; empty when it is."""

    @abstractmethod
    async def now(self) -> Instant:
        """The time that the calculators have reached."""


async def together(*jobs: Coroutine[Any, Any, Any]) -> None:
    """Run jobs until one ends, stop the rest, and raise what it raised."""
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        await cancel(*tasks)
    for task in done:
        task.result()


async def cancel(*tasks: asyncio.Task[Any]) -> None:
    """Returns once they have ended. Python 3.11's `wait_for` and aiokafka can each swallow a cancellation."""
    all_ended, interruption = asyncio.gather(*tasks, return_exceptions=True), None
    while not all_ended.done():
        for task in tasks:
            task.cancel()
        try:
            await asyncio.wait([all_ended], timeout=_TIDYING_SECONDS)
        except asyncio.CancelledError as error:
            interruption = error
    if interruption:
        raise interruption
