"""Admits the files' events by the rules of `calc`, and gathers them for sorting."""

from collections.abc import Callable, Iterator, Sequence
from operator import attrgetter
from typing import IO, Any

from msgspec import Raw

from ...processors.catalogue.rulebook import Rulebook
from ...processors.engine.admission import admit, admits_all, market_of, stated_receipt, stated_receipts
from ...schemas.events import Clock, Event
from ...schemas.outcomes import Fault, Rejected
from ...schemas.times import Instant, instants, stamp
from ...streams.sequencer.backfill import PastEvent
from ..external_sort import ExternalSort
from ..files.rows import EventBlock

_AT_A_TIME = 1000
_product = attrgetter("product")


class PastEvents:
    """`until` is the present. `on_rejected` gets a file's number, a row and its fault."""

    def __init__(
        self, rulebook: Rulebook, until: Instant, scratch: IO[bytes], on_rejected: Callable[[int, int, Rejected], None]
    ) -> None:
        self.count = self.rejected = 0
        # The latest time of receipt, or of a `clock` event.
        self.last: Instant = 0
        self._rulebook, self._until, self._on_rejected = rulebook, until, on_rejected
        self._sort = ExternalSort(lambda: scratch, int, int, str | None, Raw)

    def add_file(self, file: int, blocks: Iterator[EventBlock], progress: Callable[[], None]) -> None:
        """A JSON file's rows come one at a time, and are gathered, since checking many costs little more than one."""
        rows, events, raws = list[int](), list[Event](), list[bytes]()
        for block in blocks:
            good, rejected = block.parted()
            for row, fault in rejected:
                self._reject(file, row, fault)
            rows += good.numbers
            events += good.events
            raws += good.encoded()
            if len(rows) >= _AT_A_TIME:
                self._add(file, rows, events, raws)
                progress()
                rows, events, raws = [], [], []
        if rows:
            self._add(file, rows, events, raws)

    def in_order(self) -> Iterator[list[PastEvent]]:
        return (list(zip(*columns, strict=True)) for columns in self._sort.in_order())

    def _add(self, file: int, rows: Sequence[int], events: Sequence[Any], raws: Sequence[bytes]) -> None:
        times = instants([event.time for event in events])
        received = stated_receipts(events, times)
        if max(received) <= self._until and admits_all(events, times, received, self._rulebook):
            products = list(map(_product, events))
            examples = dict(zip(products, events, strict=True))
            markets = {product: market_of(event, self._rulebook) for product, event in examples.items()}
            places = range(self.count, self.count + len(rows)), [file] * len(rows), rows
            self._sort.add(received, *places, map(markets.get, products), map(Raw, raws), size=sum(map(len, raws)))
            self.count, self.last = self.count + len(rows), max(self.last, max(received))
            return
        for row, event, raw in zip(rows, events, raws, strict=True):
            try:
                self._add_one(file, row, event, raw)
            except Rejected as fault:
                self._reject(file, row, fault)

    def _add_one(self, file: int, row: int, event: Event, raw: bytes) -> None:
        received = stated_receipt(event)
        if received > self._until:
            detail = f"it is timed {stamp(received)}, after the backfill began at {stamp(self._until)}"
            raise Rejected(Fault.TIME_IN_FUTURE, detail)
        if hasattr(event, "catalogue"):
            raise Rejected(Fault.INVALID_CATALOGUE, "a backfill has one catalogue throughout; give it with --catalogue")
        market = admit(event, received, self._rulebook)
        self.last = max(self.last, received)
        # A clock says only how far the files go: the events' own times move the journal's.
        if not isinstance(event, Clock):
            self._sort.add([received], [self.count], [file], [row], [market], [Raw(raw)], size=len(raw))
            self.count += 1

    def _reject(self, file: int, row: int, fault: Rejected) -> None:
        self.rejected += 1
        self._on_rejected(file, row, fault)
