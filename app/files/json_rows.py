"""A JSON file's objects as events. One that is not written as the contract asks is read as a table's row would be."""

from decimal import Decimal
from functools import lru_cache
from typing import Any

from ...schemas.events import Deal, Event
from ...schemas.names import fold, nearest, quoted
from ...schemas.outcomes import Fault, Rejected
from ...schemas.own_fields import MEANING_OF, read_status
from ...schemas.parsing import ALL_FIELDS, NUMBERS, parse, read_object
from ...schemas.units import units_in
from .cells import Cells
from .fields import PARTS
from .headings import FIRST, Headings
from .options import Notes, ReadOptions
from .row_events import RowContext, RowEvents
from .row_ids import Naming

# The first release refused an object without these, so taking them from further names changes nothing that it read.
_ESSENTIAL = frozenset({"time", "price", "volume"})
_MOST_UNUSED = 30


class JsonRows:
    def __init__(self, options: ReadOptions, notes: Notes, events: RowEvents) -> None:
        self._options, self._events = options, events
        self._heading = lru_cache(1024)(Headings(options.columns).read)
        # The contract fixes JSON's numbers and asks for its zones, so one row teaches nothing about another.
        self._cells = Cells(options, None, lambda fields: (), notes, ",")
        self._is_plain = not (options.decimal or options.columns or options.where or options.price_scale)
        self._chosen: dict[str, set[str]] = {}
        for name, value in options.where:
            self._chosen.setdefault(fold(name), set()).add(value.strip().casefold())
        self.unused: dict[str, None] = {}

    def as_it_stands(self, raw: bytes) -> tuple[Event, bytes] | None:
        """The event and its bytes for the journal, if the object needs nothing done to it."""
        if not self._is_plain:
            return None
        try:
            event, tidy = parse(raw, self._events.check_units)
        except Rejected:
            return None
        defaults = self._events.defaults
        if not all(getattr(event, name, True) for name in ((*defaults, "id") if isinstance(event, Deal) else defaults)):
            return None
        if tidy is not raw:
            self._note_unused(read_object(raw), event)
        return event, tidy

    def read(self, raw: bytes) -> tuple[Event, Naming | None] | None:
        """None for an object that --where leaves out. Raises Rejected."""
        given = read_object(raw)
        if self._chosen:
            said = {fold(name): "" if value is None else str(value).casefold() for name, value in given.items()}
            if not all(said.get(name, "") in values for name, values in self._chosen.items()):
                return None
        fields, context = self._renamed(given)
        status = str(fields.get("status", ""))
        is_vouched = any(status.casefold() in values for values in self._chosen.values())
        if status and read_status(status) is None and not is_vouched:
            detail = f"the status {quoted(status)} is not known; choose the events that count with --where"
            raise Rejected(Fault.INVALID_FIELD, detail)
        slips = (name for name in fields if name not in ("time", "rtype") and nearest(name, ["type"]))
        if "type" not in fields and (slip := next(slips, None)):
            raise Rejected(Fault.MISSPELLED_FIELD, f"no field {quoted(slip)}; did you mean 'type'?")
        names = [name for name in fields if name not in (*PARTS, "date", "cancelled")]
        event, naming = self._events.read(fields, context)
        self._note_unused(dict.fromkeys(names), event)
        return event, naming

    def _renamed(self, given: dict[str, Any]) -> tuple[dict[str, Any], RowContext]:
        fields: dict[str, Any] = {}
        headings, units, hides_delivery = list(map(self._heading, given)), {}, False
        taken = {*given, *(each.field for each in headings if each.rank <= FIRST)}
        for (name, value), heading in zip(given.items(), headings, strict=True):
            field, meaning = heading.field, MEANING_OF.get(fold(name))
            if field == "term" and fold(str(given.get("type"))[:20]) != "notice":
                heading, field = heading._replace(rank=FIRST + 1), "delivery"
            if heading.rank > FIRST:
                is_wanted = field in _ESSENTIAL or (field in PARTS and isinstance(value, str)) or meaning == "term"
                is_wanted |= field == "product" and not self._events.defaults.get("product")
                field = "cancelled" if meaning == "cancelled" else field if is_wanted and field not in taken else None
                hides_delivery |= field == "delivery"
                taken.add(field)
            # Beside `id`, a `trade_id` is the sender's own.
            field = name if field is None or field in given else field
            if field == "price" and self._options.series and "type" not in given:
                field = "value"
            if field in fields:
                raise Rejected(Fault.INVALID_FIELD, f"two fields give {field!r}")
            if field and value is not None and value != "":
                is_epoch = field == "time" and "type" not in given and type(value) in (int, Decimal)
                fields[field] = str(value) if is_epoch else value
                if field in NUMBERS and not heading.is_vouched:
                    units[field] = units_in(heading.remark)
        return fields, RowContext(self._cells, units, self._options.series, hides_delivery_from_ids=hides_delivery)

    def _note_unused(self, given: dict[str, Any], event: Event) -> None:
        for name in given:
            is_ours = name == "type" or (name in ALL_FIELDS and hasattr(event, name))
            if (
                not is_ours
                and len(self.unused) < _MOST_UNUSED
                and MEANING_OF.get(fold(name[:100]), "term") in ("term", "state")
            ):
                self.unused[name[:40].encode(errors="replace").decode()] = None
