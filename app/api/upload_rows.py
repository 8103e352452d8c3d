"""Judges an upload's rows, as far as the sender's key allows, and puts them in batches for the feed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple

from msgspec.structs import replace

from ...processors.catalogue.rulebook import Rulebook
from ...processors.engine.admission import ClockMode, check_times, stated_receipt, topic_for
from ...schemas.events import Assessment, CatalogueEvent, OperatorEvent, ProductEvent, Reference, Tick, Trade
from ...schemas.names import fold, quoted
from ...schemas.outcomes import Fault, Rejected, Rejection, excerpt
from ...schemas.parsing import MAX_TEXT, encode
from ...schemas.receipts import RejectedRow
from ...schemas.times import stamp
from ...streams.journal.outputs import Output
from ...streams.runtime.feed import Submitted, wall_clock
from ...streams.sequencer.validator import Validator
from ..admin.keys import Key
from ..admin.product_limits import limits_of
from ..files.options import ReadOptions
from ..files.rows import Row, Rows
from ..sending.overlap import fingerprints_of
from .subprocesses import Parent, unpacked

# These three keep a part of a receipt within one Kafka message, and a batch within a few megabytes.
_ROWS_AT_A_TIME = 2_000
_BYTES_AT_A_TIME = 600_000
_LONGEST_DETAIL = 500
# So many rows are screened together.
_RUN = 250
# Every market hears an operator's event, and on Kafka each may take a round trip. The feed's clock waits meanwhile.
_ACTS_AT_A_TIME = 100
_ROUTES_KEPT = 16_384
# Several times quicker than the named tuple's own constructor.
_submitted: Any = partial(tuple.__new__, Submitted)


class Upload(NamedTuple):
    receipt: str
    key: Key
    clock: ClockMode
    options: ReadOptions
    is_json: bool


@dataclass
class RowBatch:
    # The accepted events, and the number of each one's row.
    events: list[Submitted] = field(default_factory=list)
    numbers: list[int] = field(default_factory=list)
    rejected: list[RejectedRow] = field(default_factory=list)
    # The same, for the `rejected` topic.
    rejections: list[Output] = field(default_factory=list)
    # Only the last batch has the reader's warnings.
    warnings: list[str] | None = None

    @cached_property
    def fingerprints(self) -> list[int]:
        return fingerprints_of([event.raw for event in self.events])

    def __getstate__(self) -> dict[str, Any]:
        """Pickle is several times quicker with columns than with named tuples. The child has time to spare."""
        return vars(self) | {"events": list(zip(*self.events, strict=True)), "fingerprints": self.fingerprints}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, events=list(map(_submitted, zip(*state["events"], strict=True))))

    def take_back(self, receipt: str, faults: dict[int, Rejected]) -> None:
        """Rejects the accepted events at these places."""
        vars(self).pop("fingerprints", None)
        for place in sorted(faults, reverse=True):
            row = RejectedRow(self.numbers.pop(place), faults[place].reason, faults[place].detail[:_LONGEST_DETAIL])
            self.rejected.append(row)
            self.rejections.append(Output.of_rejection(_rejection(receipt, row, self.events.pop(place).raw)))
        self.rejected.sort(key=lambda row: row.row)


def screen_file(parent: Parent, upload: Upload, catalogue: bytes) -> None:
    """In a child process. Sends the file's ignored columns, and then each batch. Raises Unreadable."""
    with open(parent.descriptors[0], "rb", closefd=False) as file:
        rows = Rows(file, upload.options, upload.is_json, unpacked(catalogue))
        parent.send(rows.ignored_columns)
        for batch in filter(None, UploadRows(upload, unpacked(catalogue)).batches(rows)):
            parent.send(batch)


class UploadRows:
    def __init__(self, upload: Upload, rulebook: Rulebook) -> None:
        self._receipt, self._key, self._validator = upload.receipt, upload.key, Validator(rulebook, upload.clock)
        # The topic and key of each kind of trade that has been accepted, until the catalogue changes.
        self._routes: dict[object, tuple[str, bytes]] = {}

    def batches(self, rows: Rows) -> Iterator[RowBatch | None]:
        """None comes after each row that does not end a batch."""
        batch, size, noted, acts = RowBatch(), 0, 0, 0
        for row in self._rows_or_runs(rows):
            if isinstance(row, RowBatch):
                room = _ROWS_AT_A_TIME - len(batch.events) - len(batch.rejected)
                batch.events += row.events[:room]
                batch.numbers += row.numbers[:room]
                if len(row.events) >= room:
                    yield batch
                    batch, size, noted, acts = RowBatch(row.events[room:], row.numbers[room:]), 0, 0, 0
                yield None
                continue
            try:
                batch.events.append(self.screen(row))
                batch.numbers.append(row.number)
                acts += (
                    _ACTS_AT_A_TIME if isinstance(row.event, CatalogueEvent) else isinstance(row.event, OperatorEvent)
                )
            except Rejected as fault:
                batch.rejected.append(rejected := RejectedRow(row.number, fault.reason, fault.detail[:_LONGEST_DETAIL]))
                batch.rejections.append(Output.of_rejection(_rejection(self._receipt, rejected, row.raw)))
                noted += len(encode(rejected))
            size += len(row.raw)
            many = len(batch.events) + len(batch.rejected) >= _ROWS_AT_A_TIME or acts >= _ACTS_AT_A_TIME
            if many or noted > _BYTES_AT_A_TIME or size > 10 * _BYTES_AT_A_TIME:
                yield batch
                batch, size, noted, acts = RowBatch(), 0, 0, 0
            else:
                yield None
        batch.warnings = list(rows.notes)
        yield batch

    def _rows_or_runs(self, rows: Rows) -> Iterator[Row | RowBatch]:
        """A run of rows that are all accepted comes as a small batch."""
        for block in rows.blocks():
            raws = block.encoded()
            if not raws:
                yield RowBatch()
            for start in range(0, len(raws), _RUN):
                run: list[Any] = [column[start : start + _RUN] for column in (block.numbers, block.events, raws)]
                if len(raws) > 1 and (accepted := self._screen_together(run[1], run[2])):
                    yield RowBatch(accepted, list(run[0]))
                else:
                    yield from map(Row, *run)

    def _screen_together(self, events: Sequence[Any], raws: Sequence[Any]) -> list[Submitted] | None:
        """None unless all are trades that would be accepted. Only one on each set of terms need be tried."""
        if not set(map(type, events)) <= {Trade, Tick} or max(map(len, raws)) > MAX_TEXT:
            return None
        kinds = [(type(e), e.contributor, e.product, e.location, e.pipeline) for e in events]
        try:
            if len(routes := self._routes) > _ROUTES_KEPT:
                routes.clear()
            for kind in set(kinds).difference(routes):
                routes[kind] = self.screen(Row(0, events[row := kinds.index(kind)], raws[row]))[:2]
            is_wall = self._validator.clock == "wall"
            timed = events if is_wall else [event for event in events if event.received]
            if timed:
                check_times(timed, [wall_clock()] * len(timed) if is_wall else list(map(stated_receipt, timed)))
        except Rejected:
            return None
        return [_submitted((*routes[kind], raw)) for kind, raw in zip(kinds, raws, strict=True)]

    def screen(self, row: Row) -> Submitted:
        """What is refused here never reaches an input topic, where no key would be asked of it."""
        event, raw, key = row.event, row.raw, self._key
        if isinstance(event, Rejected):
            raise event
        if key.role != "operator":
            self._check_own(event)
        elif key.name and isinstance(event, OperatorEvent):
            raw = encode(replace(event, operator=key.name))
        if key.products:
            limits_of(key.products, self._validator.rulebook).check(event)
        topic = topic_for(event, self._validator.rulebook)
        self._validator.screen(raw, topic, wall_clock())
        if isinstance(event, CatalogueEvent):
            self._routes.clear()
        return Submitted(topic, fold(event.contributor).encode() if isinstance(event, ProductEvent) else b"", raw)

    def _check_own(self, event: ProductEvent | Reference | OperatorEvent) -> None:
        key, canonical = self._key, self._validator.rulebook.names.canonical
        if isinstance(event, OperatorEvent) or (isinstance(event, Reference | Assessment) and key.role != "assessor"):
            kind = event.__struct_config__.tag
            raise Rejected(Fault.NOT_PERMITTED, f"a {key.role}'s key cannot send a {kind} event")
        if canonical("contributor", event.contributor) != canonical("contributor", key.name):
            detail = f"this key is {quoted(key.name)}, and cannot write as {quoted(event.contributor)}"
            raise Rejected(Fault.NOT_PERMITTED, detail)


def _rejection(receipt: str, row: RejectedRow, raw: bytes) -> Rejection:
    return Rejection(row.reason, row.detail, f"receipts/{receipt}", 0, row.row, stamp(wall_clock()), excerpt(raw))
