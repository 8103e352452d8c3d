"""The embedded feed: the same sequencer, calculator and Redis script as on Kafka, in one process."""

import asyncio
import logging
import secrets
import sqlite3
from collections.abc import AsyncGenerator, Sequence
from contextlib import AsyncExitStack, suppress
from pathlib import Path

import msgspec
from msgspec.structs import replace

from ...processors.catalogue.protection import affected_by
from ...processors.catalogue.rulebook import Rulebook
from ...processors.engine.admission import ClockMode
from ...schemas.catalogue import Catalogue
from ...schemas.definitions import CatalogueError
from ...schemas.events import CatalogueChange
from ...schemas.times import SECOND, Instant, utc
from ..calculator.calculator import Calculator
from ..calculator.state import PartitionState
from ..journal.outputs import OFFICIAL_TOPICS, RECORD_TOPICS, Output, StoredOutput
from ..journal.records import HOST, FeedSettings, LogEntry, Sender
from ..journal.store import Store
from ..runtime.errors import CannotRun, Halted
from ..runtime.feed import Feed, NotDurable, Submitted, together, wall_clock
from ..sequencer.backlog import Backlog, Lag
from ..sequencer.direct import as_inputs
from ..sequencer.proposals import change_id
from ..sequencer.sequencer import Sequencer
from ..signing.signer import Signer
from ..snapshots.keeper import SnapshotKeeper
from .log import SqlitePartition, open_exclusively
from .snapshots import SnapshotFiles
from .valkey import Valkey

log = logging.getLogger(__name__)

_PREFIX = "indexfeed"
_READ_YOUR_WRITES_SECONDS = 10


class EmbeddedFeed(Feed):
    """`catalogue` seeds an empty journal and, with `update`, replaces the one in a journal."""

    def __init__(
        self,
        folder: Path,
        clock: ClockMode,
        catalogue: Catalogue,
        update: bool = False,
        signing_keys: Path | None = None,
        snapshot_every: float = 0,
    ) -> None:
        super().__init__(clock)
        self._signing_keys, self._snapshot_every = signing_keys, snapshot_every
        self._folder, self._catalogue, self._update = folder, catalogue, update
        self._turn = asyncio.Lock()
        self._sequencer: Sequencer | None = None
        # One, unless the journal was restored from a cluster.
        self._calculators: list[Calculator] = []
        self._backlog = Backlog()
        # The offset of the last record that this run has written to each partition.
        self._ends: dict[int, int] = {}
        self._write_failure: str | None = None

    async def run(self) -> None:
        async with AsyncExitStack() as stack:
            try:
                valkey = await self._open(stack)
            except (OSError, sqlite3.Error, msgspec.DecodeError, Halted) as error:
                raise CannotRun(f"cannot use the data folder {self._folder}: {error}") from None
            assert self.read_model
            for number in range(self.read_model.partitions):
                self._calculators.append(self._new_calculator(number, valkey))
            await together(*map(self._calculate, self._calculators), self._keep_time(), valkey.keep_running())

    async def send(self, events: Sequence[Submitted], sender: Sender | None) -> list[tuple[str, int]]:
        # A sender that hangs up must not leave the sequencer halfway through a cycle.
        places = await asyncio.shield(self._sequence(events, sender)) if events else []
        await self._calculated(self._ends)
        return places

    async def send_part(self, events: Sequence[Submitted], sender: Sender | None) -> list[tuple[str, int]]:
        """The calculators work on one part while the next is written, and fall no further behind."""
        earlier, places = self._ends, await asyncio.shield(self._sequence(events, sender))
        await self._calculated(earlier)
        return places

    async def _calculated(self, ends: dict[int, int]) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(_READ_YOUR_WRITES_SECONDS):
                for calculator in self._calculators:
                    await calculator.reach(ends.get(calculator.partition, -1))

    async def record(self, outputs: Sequence[Output]) -> None:
        try:
            await self._log.publish(outputs)
        except sqlite3.Error as error:
            raise NotDurable(f"the receipt cannot be written: {error}") from None

    def journal_at(self, partition: int, offsets: Sequence[int]) -> AsyncGenerator[LogEntry]:
        return self._log.read_at(offsets)

    def location(self) -> Path:
        return self._folder

    def store(self) -> Store:
        return self._log

    def problems(self) -> list[str]:
        problems = [calculator.problem for calculator in self._calculators] or ["starting"]
        return [problem for problem in (*problems, self._write_failure, self.failure) if problem]

    async def now(self) -> Instant:
        return min((calculator.times.now for calculator in self._calculators), default=0)

    async def _open(self, stack: AsyncExitStack) -> Valkey:
        self._log = open_exclusively(self._folder, stack)
        feed_settings = (await self._resume()).feed_settings
        if self._update:
            await self._adopt_catalogue(feed_settings)
        read_model = self.open_read_model(self._folder, feed_settings, _PREFIX)
        stack.callback(read_model.close)
        for topics, index in ((OFFICIAL_TOPICS, read_model.values), (RECORD_TOPICS, read_model.trail)):
            async for outputs in self._log.outputs(topics, max(index.cursors().values(), default=0)):
                self._index(outputs)
        self._log.on_published = self._index
        self.signer = Signer(self._folder, self._signing_keys)
        self.signer.attach(await self._log.public_keys(), self._log.publish)
        self.metrics.note_sequencing(True)
        self.caught_up = self.trail_caught_up = not self.failure
        valkey = Valkey(self._folder / "state")
        stack.push_async_callback(valkey.stop)
        await valkey.start()
        return valkey

    def _new_calculator(self, number: int, valkey: Valkey) -> Calculator:
        journal, state = SqlitePartition(self._log, number), PartitionState(valkey.client, _PREFIX, number)
        snapshots = SnapshotKeeper(SnapshotFiles(self._folder, number), self._log, self.metrics, self._snapshot_every)
        return Calculator(number, journal, state, self.metrics, _PREFIX, snapshots if self._snapshot_every else None)

    def _index(self, outputs: list[StoredOutput]) -> None:
        assert self.read_model
        try:
            if not self.failure:
                self.read_model.add(outputs)
        except sqlite3.Error as error:
            self.read_model_failed(error)

    async def _resume(self) -> Sequencer:
        feed_settings = await self._log.feed_settings()
        if feed_settings:
            feed_settings.require(self.clock, feed_settings.partitions)
            last_records = [await self._log.last_record(number) for number in range(feed_settings.partitions)]
            sequencer = Sequencer(feed_settings, last_records, _PREFIX)
        else:
            sequencer = Sequencer(FeedSettings(secrets.token_hex(8), self.clock, 1, self._catalogue), [None], _PREFIX)
            await self._log.append(sequencer.begin_journal({}))
        self._sequencer, self.rulebook = sequencer, sequencer.rulebook
        return sequencer

    async def _adopt_catalogue(self, feed_settings: FeedSettings) -> None:
        current = feed_settings.catalogue
        # The journal's holidays and zone data stay, so that no package upgrade moves a deadline.
        calendars = dict(self._catalogue.calendars)
        for name, calendar in current.calendars.items():
            if name in calendars and calendars[name].source == calendar.source:
                calendars[name] = calendar
        catalogue = replace(self._catalogue, calendars=calendars)
        if catalogue == current:
            return
        try:
            (new := Rulebook(catalogue)).check_follows(old := Rulebook(current))
        except CatalogueError as error:
            raise CannotRun(f"--catalogue cannot replace the one in the journal: {error}") from None
        change = CatalogueChange(time=utc(wall_clock()), operator="--catalogue", catalogue=catalogue)
        if affected := affected_by(new, old):
            # Any operator may have started the service, so this counts as nobody's word.
            change, id = replace(change, operator="", reason="serve --catalogue"), change_id(change)
            waits = "--catalogue bears on %s, so it waits for two operators to run `indexfeed approve --change %s`"
            log.warning(waits, affected[0], id)
            if id in feed_settings.proposals:
                return
        await self._sequence([Submitted("control", b"", msgspec.json.encode(change))], HOST)

    async def _sequence(self, events: Sequence[Submitted], sender: Sender | None = None) -> list[tuple[str, int]]:
        """Each event's source and offset."""
        async with self._turn:
            try:
                sequencer = self._sequencer or await self._resume()
                self._sequencer = None  # ahead of the journal until the commit succeeds
                inputs, offsets = as_inputs(events, sender, sequencer, now := wall_clock())
                cycle = await asyncio.to_thread(sequencer.sequence, inputs, now, offsets, self._deadlines())
                self._ends = self._ends | (await self._log.append(cycle) if cycle else {})
            except sqlite3.Error as error:
                self._write_failure = f"the journal cannot be written: {error}"
                raise NotDurable(self._write_failure) from None
            self._sequencer, self.rulebook = sequencer, sequencer.rulebook
        if cycle:
            self._write_failure = None
            self.metrics.note_cycle(cycle.summary())
            self._backlog.note(sequencer.ends)
            for calculator in self._calculators:
                calculator.poll_journal()
        return [(source.name, offset) for _, source, offset, _ in inputs]

    def _deadlines(self) -> dict[int, Instant]:
        return {calculator.partition: calculator.times.due for calculator in self._calculators}

    async def _keep_time(self) -> None:
        while True:
            reached = {calculator.partition: calculator.times for calculator in self._calculators}
            self.metrics.note_lags({"sequencer": Lag(), "calculator": self._backlog.lag(reached)})
            wanted = self._sequencer.clock_wanted(self._deadlines()) if self._sequencer else wall_clock()
            wait = 1.0 if wanted is None else (wanted - wall_clock()) / SECOND
            if wait <= 0:
                try:
                    await self._sequence(())
                except NotDurable as error:
                    log.error("%s", error)
                    await asyncio.sleep(5)
            await asyncio.sleep(min(max(wait, 0.01), 0.25))

    async def _calculate(self, calculator: Calculator) -> None:
        await together(calculator.run(), calculator.halted.wait())
        raise CannotRun(f"the feed has {calculator.problem}")
