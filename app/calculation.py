"""The engine alone, over events at rest."""

from array import array
from bisect import bisect_right
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack, suppress
from datetime import datetime
from decimal import Decimal
from os import PathLike
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, Any, Generic, TypeVar

from ..processors.catalogue.guard import PluginFault
from ..processors.catalogue.rulebook import Rulebook
from ..processors.catalogue.units import Units
from ..processors.engine.admission import stated_receipts
from ..schemas.catalogue import Catalogue
from ..schemas.events import Clock, Event
from ..schemas.outcomes import Fault, Outcome, Rejected
from ..schemas.own_fields import UnitCheck
from ..schemas.parsing import encode, from_fields, parse
from ..schemas.times import Instant, instant, instants
from ..schemas.values import Value
from .catalogue.loader import load_catalogue
from .engine_run import EngineRun, Observer, Result
from .external_sort import Columns, ExternalSort, sorted_columns

PlaceT = TypeVar("PlaceT")
_GATHERED = 200
# So many of the latest events wait before they are applied early, in case earlier ones follow.
_HELD_BACK = 1000
_NO_ROW = -1
# Added to a place for each rank. A clock follows all else that was received at its instant.
_A_RANK, _AFTER_THE_REST = 2**40, 2**62


class Calculation(Generic[PlaceT]):
    """Gathers events, each with the caller's note of where it came from, and applies them in order of receipt."""

    def __init__(self, catalogue: Catalogue) -> None:
        self._catalogue = catalogue
        self._stack = ExitStack()
        # Each event has a place, which counts up from 0. Its columns are its receipt, its place, its time and itself.
        self._sort = ExternalSort(self._new_scratch, int, Event)
        # Events that come singly are gathered, since sorting many costs little more than one.
        self._gathered: list[Any] = []
        self._rows = array("q")
        # Where each addition begins, and its place or, if it has rows, its source.
        self._starts = array("q")
        self._sources: list[Any] = []
        self.uncounted: list[tuple[PlaceT, Outcome]] = []
        # What is flagged for review, each with the market's price; and of those, second reports of one deal.
        self.flagged: list[tuple[PlaceT, Decimal]] = []
        self.reported_twice: set[PlaceT] = set()
        self._rank = 0
        # The run that has kept up with the events, while they have come in order; and the last that it was given.
        self._early: EngineRun | None = None
        self._last: tuple[Instant, int] | None = None
        self._held_back: Columns = [[], [], [], []]
        self._on_start_over: Callable[[], None] = lambda: None

    def start_early(self, as_of: Instant | None, observe: Observer | None, on_start_over: Callable[[], None]) -> None:
        """Applies events as they are added, which saves reading them back from disk. Give `run` the same arguments.

        If they prove not to be in order, that work is thrown away, and `on_start_over` is called.
        """
        self._early, self._on_start_over = EngineRun(self._catalogue, as_of, observe), on_start_over

    def set_rank(self, rank: int) -> None:
        """Of what is added from now on. Events that were received at one instant go by rank, and then as added."""
        self._sort_gathered()
        self._rank = rank

    def add(self, event: Event, place: PlaceT) -> None:
        self._add(place, [_NO_ROW], [event])

    def add_rows(self, file: str, rows: Sequence[int], events: Sequence[Event]) -> None:
        """Each one's place is the file and its row."""
        self._add(file, rows, events)

    def _add(self, source: object, rows: Sequence[int], events: Sequence[Any]) -> None:
        start = len(self._rows)
        if not self._sources or source is not self._sources[-1]:
            self._starts.append(start)
            self._sources.append(source)
        self._rows.extend(rows)
        self._gathered += events
        if len(self._gathered) >= _GATHERED:
            self._sort_gathered()

    def _sort_gathered(self) -> None:
        events, self._gathered = self._gathered, []
        start = len(self._rows) - len(events) + self._rank * _A_RANK
        places: Sequence[int] = range(start, start + len(events))
        if Clock in set(map(type, events)):
            places = [place + _AFTER_THE_REST * isinstance(event, Clock) for place, event in enumerate(events, start)]
        times = instants([event.time for event in events])
        columns = stated_receipts(events, times), places, times, events
        if self._early is None:
            self._sort.add(*columns)
            return
        for held, more in zip(self._held_back, columns, strict=True):
            held += more
        if len(self._held_back[0]) >= 2 * _HELD_BACK:
            self._apply_early(_HELD_BACK)

    def _apply_early(self, kept_back: int) -> None:
        if not (self._early and (count := len(self._held_back[0]) - kept_back)):
            return
        held = sorted_columns(self._held_back)
        ready, self._held_back = [column[:count] for column in held], [column[count:] for column in held]
        self._sort.add(*ready)
        if kept_back:
            self._sort.spill()  # while they are still in the processor's cache
        if self._last is None or self._last < (ready[0][0], ready[1][0]):
            self._last = ready[0][-1], ready[1][-1]
            # The engine may lack an earlier event, so a fault is believed only if it comes again in `run`.
            with suppress(PluginFault):
                self._early.apply(ready)
                return
        self._early = None
        self._sort.add(*self._held_back)
        self._on_start_over()

    def _new_scratch(self) -> IO[bytes]:
        return self._stack.enter_context(TemporaryFile())

    def run(
        self,
        as_of: Instant | None = None,
        progress: Callable[[int], None] = lambda done: None,
        observe: Observer | None = None,
    ) -> Result:
        """Once only."""
        with self._stack:
            self._sort_gathered()
            self._apply_early(0)
            run, done = self._early or EngineRun(self._catalogue, as_of, observe), 0
            for columns in () if self._early else self._sort.in_order():
                if not (known := run.apply(columns)):
                    break
                progress(done := done + known)
        self.uncounted += ((self._origin(place), outcome) for place, outcome in run.uncounted)
        self.flagged += ((self._origin(place), market) for place, market in run.flagged)
        self.reported_twice.update(map(self._origin, run.reported_twice))
        return run.finish()

    def _origin(self, place: int) -> Any:
        place %= _A_RANK
        source = self._sources[bisect_right(self._starts, place) - 1]
        return source if self._rows[place] == _NO_ROW else (source, self._rows[place])


def read_event(
    given: Mapping[str, Any] | str | bytes, number: int, check_units: UnitCheck | None = None
) -> tuple[Event, bytes]:
    """Raises Rejected, naming the event by its number."""
    try:
        if isinstance(given, str | bytes):
            return parse(given.encode(errors="surrogatepass") if isinstance(given, str) else given, check_units)
        event = from_fields(given, check_units)
        return event, encode(event)
    except Rejected as fault:
        raise Rejected(Fault(fault.reason), f"event {number}: {fault.detail}") from None


def calculate(
    events: Iterable[Mapping[str, Any] | str | bytes],
    *,
    catalogue: str | PathLike[str] | None = None,
    as_of: datetime | None = None,
) -> list[Value]:
    """Every official revision that the events give, and the live value of each period without one.

    An event is a mapping or one line of JSON; give its numbers as strings, integers or Decimals.
    All periods are closed unless `as_of`, a time with a zone, says when to stop. `catalogue` is a
    TOML file of further indices. Raises Rejected for the first bad event, or CatalogueError.
    """
    if as_of is not None and as_of.tzinfo is None:
        raise ValueError("as_of needs a time zone")
    indices = load_catalogue([Path(catalogue)] if catalogue else [])
    calculation, check_units = Calculation[int](indices), Units(Rulebook(indices)).check
    for number, given in enumerate(events, 1):
        calculation.add(read_event(given, number, check_units)[0], number)
    values = calculation.run(instant(as_of) if as_of else None).values
    for number, outcome in calculation.uncounted:
        if outcome.kind == "rejected":
            raise Rejected(Fault(outcome.reason), f"event {number}: {outcome.detail}")
    return values
