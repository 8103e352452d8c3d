"""The embedded feed: the same sequencer, calculator and Redis script as on Kafka, in one partition."""

import asyncio
import logging
import secrets
import sqlite3
from collections.abc import Sequence
from contextlib import AsyncExitStack, suppress
from pathlib import Path

import msgspec
from msgspec.structs import replace

from ...processors.admission import ClockMode
from ...processors.rulebook import Rulebook
from ...schemas.catalogue import Catalogue
from ...schemas.definitions import CatalogueError
from ...schemas.events import CatalogueChange
from ...schemas.times import SECOND, Instant, utc
from ..calculator import Calculator
from ..errors import CannotRun, Halted
from ..feed import Feed, NotDurable, Submitted, hold_folder, together, wall_clock
from ..journal import Charter
from ..published import Published
from ..sequencer import Cycle, Input, Sequencer, Source
from ..state import PartitionState
from .log import SqliteLog
from .valkey import Valkey

log = logging.getLogger(__name__)

_PREFIX = "indexfeed"
_READ_YOUR_WRITES_SECONDS = 10


class EmbeddedFeed(Feed):
    """`catalogue` seeds an empty journal and, with `update`, replaces the one in a journal."""

    def __init__(self, folder: Path, clock: ClockMode, catalogue: Catalogue, update: bool = False) -> None:
        super().__init__(clock)
        self._folder, self._catalogue, self._update = folder, catalogue, update
        self._turn = asyncio.Lock()
        self._sequencer: Sequencer | None = None
        self._calculator: Calculator | None = None
        self._write_failure: str | None = None

    async def run(self) -> None:
        async with AsyncExitStack() as stack:
            try:
                valkey = await self._open(stack)
            except (OSError, sqlite3.Error, msgspec.DecodeError, Halted) as error:
                raise CannotRun(f"cannot use the data folder {self._folder}: {error}") from None
            state = PartitionState(valkey.client, _PREFIX, 0)
            self._calculator = Calculator(0, self._log, state, self.metrics, _PREFIX)
            await together(self._calculate(self._calculator), self._keep_time(), valkey.keep_running())

    async def send(self, events: Sequence[Submitted]) -> None:
        # A sender that hangs up must not leave the sequencer halfway through a cycle.
        offset = await asyncio.shield(self._sequence(events))
        if self._calculator and offset is not None:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._calculator.reach(offset), _READ_YOUR_WRITES_SECONDS)

    def problems(self) -> list[str]:
        problems = (self._calculator.problem if self._calculator else "starting", self._write_failure)
        return [problem for problem in problems if problem]

    async def now(self) -> Instant:
        return self._calculator.times.now if self._calculator else 0

    async def _open(self, stack: AsyncExitStack) -> Valkey:
        hold_folder(self._folder, stack)
        self._log = SqliteLog(self._folder / "journal.sqlite")
        stack.callback(self._log.shut)
        charter = (await self._resume()).charter
        if self._update:
            await self._adopt_catalogue(charter.catalogue)

        published = self.published = Published(self._folder / "values.sqlite", charter.feed, self.subscribers)
        stack.callback(published.close)
        while rows := await self._log.official(published.cursors().get("output", 0)):
            published.add([body for _, body in rows], {"output": rows[-1][0] + 1})
        self._log.on_published = self._index
        self.caught_up = True

        valkey = Valkey(self._folder / "state")
        stack.push_async_callback(valkey.stop)
        await valkey.start()
        return valkey

    def _index(self, bodies: list[bytes], offset: int) -> None:
        assert self.published
        try:
            self.published.add(bodies, {"output": offset})
        except sqlite3.Error as error:
            # To go on would move the index past values that it lacks. A restart takes them in.
            raise Halted(f"cannot write {self._folder / 'values.sqlite'}: {error}") from None

    async def _resume(self) -> Sequencer:
        charter = await self._log.charter()
        if charter:
            charter.require(self.clock, 1)
            sequencer = Sequencer(charter, [await self._log.last_record()], _PREFIX)
        else:
            sequencer = Sequencer(Charter(secrets.token_hex(8), self.clock, 1, self._catalogue), [None], _PREFIX)
            await self._log.append(sequencer.found({}))
        self._sequencer, self.rulebook = sequencer, sequencer.rulebook
        return sequencer

    async def _adopt_catalogue(self, current: Catalogue) -> None:
        # The journal's holidays and zone data stay, so that no package upgrade moves a deadline.
        calendars = dict(self._catalogue.calendars)
        for name, calendar in current.calendars.items():
            if name in calendars and calendars[name].source == calendar.source:
                calendars[name] = calendar
        catalogue = replace(self._catalogue, calendars=calendars)
        if catalogue == current:
            return
        try:
            Rulebook(catalogue).check_follows(Rulebook(current))
        except CatalogueError as error:
            raise CannotRun(f"--catalogue cannot replace the one in the journal: {error}") from None
        change = CatalogueChange(time=utc(wall_clock()), operator="--catalogue", catalogue=catalogue)
        await self._sequence([Submitted("control", b"", msgspec.json.encode(change))])

    async def _sequence(self, events: Sequence[Submitted]) -> int | None:
        async with self._turn:
            try:
                sequencer = self._sequencer or await self._resume()
                self._sequencer = None  # ahead of the journal until the commit succeeds
                cycle = await asyncio.to_thread(self._cycle, sequencer, events, wall_clock())
                offset = await self._log.append(cycle) if cycle else None
            except sqlite3.Error as error:
                self._write_failure = f"the journal cannot be written: {error}"
                raise NotDurable(self._write_failure) from None
            self._sequencer, self.rulebook = sequencer, sequencer.rulebook
        if cycle:
            self._write_failure = None
            self.metrics.note_cycle(cycle.tally())
            if self._calculator:
                self._calculator.look()
        return offset

    def _cycle(self, sequencer: Sequencer, events: Sequence[Submitted], now: Instant) -> Cycle | None:
        offsets = dict(sequencer.progress.offsets)
        inputs: list[Input] = []
        for event in events:
            source = Source.of(event.topic, 0)
            offset = offsets.get(source.name, 0)
            offsets[source.name] = offset + 1
            inputs.append((now, source, offset, event.raw))
        return sequencer.sequence(inputs, now, offsets, self._deadlines())

    def _deadlines(self) -> dict[int, Instant]:
        return {0: self._calculator.times.due} if self._calculator else {}

    async def _keep_time(self) -> None:
        while True:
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
        await calculator.run()
        raise CannotRun(f"the feed has {calculator.problem}")
