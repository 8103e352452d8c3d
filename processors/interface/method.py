"""What a methodology must say: which periods an event feeds, why it does not, and what a period is worth."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import date
from decimal import Decimal
from enum import IntEnum
from fractions import Fraction
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

from msgspec import Struct

from ...schemas.definitions import Definition
from ...schemas.events import Deal, Determination, Notice, Reference
from ...schemas.outcomes import Reason
from ...schemas.rules import family_of, rules_of
from ...schemas.times import END_OF_TIME, Instant, delivery_days, delivery_month, duration, first_day, month_of
from ...schemas.values import Value
from ..catalogue.calendars import ONE_DAY, Calendar
from ..catalogue.vocabulary import Terms, Vocabulary
from ..reference_data.reference_data import ReferenceData
from .arithmetic import ZERO, Vwap, plain, rounded

NOTHING_TO_AVERAGE = "a counted event or a determination"

_SCHEDULES_KEPT = 256


# What a revision must change, and what an approval is given to.
Figures = tuple[Decimal | None, Decimal, int]
Placement = tuple[tuple[str, ...], Reason | None]


class Schedule(NamedTuple):
    """A period's deadlines. What is received exactly on one is in time."""

    final_at: Instant
    submit_until: Instant
    correctable_until: Instant
    # The notice without which these times are only assumed, and nothing can be final.
    waiting_for: str | None = None
    # When a value that is still pending is given up.
    lapses_at: Instant | None = None


class Opening(IntEnum):
    """When a period opens merely because one that it reads has."""

    NEVER = 0
    # When the input is touched, if this index has published before.
    IF_KNOWN = 1
    # That, and in any case when the input is published.
    ON_PUBLICATION = 2
    ON_TOUCH = 3


class Valuation(Struct, frozen=True, omit_defaults=True):
    """What a period is worth, rounded for publication. With `waiting_for`, it cannot be official."""

    value: Decimal | None = None
    volume: Decimal = ZERO
    trades: int = 0
    high: Decimal | None = None
    low: Decimal | None = None
    basis: str | None = None
    waiting_for: str | None = None
    details: dict[str, Any] | None = None
    differential: Decimal | None = None
    # Time alone may change it.
    moving: bool = False

    @property
    def figures(self) -> "Figures":
        return self.value, self.volume, self.trades

    @classmethod
    def of(cls, value: Value) -> "Valuation":
        figures = (value.value, value.volume, value.trades, value.high, value.low, value.basis)
        return cls(*figures, details=value.details, differential=value.differential)


class Batch:
    """Events of one kind that lie in one span, entered together in each book that they feed."""

    __slots__ = ("_vwap", "at", "events", "shared")

    def __init__(self, events: Sequence[Any], at: Instant) -> None:
        # `at` is a time within the span.
        self.events, self.at = events, at
        self._vwap: Vwap | None = None
        # For books of one kind to leave their working for one another.
        self.shared: dict[object, Any] = {}

    @property
    def vwap(self) -> Vwap:
        if self._vwap is None:
            self._vwap = Vwap.of([deal.price for deal in self.events], [deal.volume for deal in self.events])
        return self._vwap


class Accumulator(Protocol):
    """A period's running sums. It is never stored: it is rebuilt from the events that count."""

    def add(self, batch: Batch) -> None: ...

    def remove(self, event: Any, at: Instant) -> None: ...


class Inputs(NamedTuple):
    """What a reading may depend on besides its own book."""

    # Another method's reading of one of its periods: official for an official value, else live.
    valuation: Callable[[str, str], Valuation | None]
    # A method's last official reading before a period, of those that can no longer change.
    previous: Callable[[str, str], Valuation | None]
    now: Instant
    # The last tick of a product and month that was not kept. An official value never sees one.
    last_tick: Callable[[str, str], Deal | None] = lambda product, month: None
    # The methods whose readings are being worked out around this one.
    valuing: frozenset[str] = frozenset()
    # As `valuation`, but worked out now if it is not published. It is given the inputs to use.
    preview: "Callable[[str, str, Inputs], Valuation | None] | None" = None

    def other(self, key: str, period: str, asker: str) -> Valuation | None:
        """A reading that may itself depend on the asker's, and is then worked out without it."""
        if key == asker or key in self.valuing:
            return None
        if self.preview is None:
            return self.valuation(key, period)
        return self.preview(key, period, self._replace(valuing=self.valuing | {asker}))


class Context(NamedTuple):
    """What a method may consult besides its own definition."""

    calendar: Callable[[str], Calendar]
    definitions: Mapping[str, Definition]
    names: Vocabulary
    reference_data: ReferenceData


DefinitionT = TypeVar("DefinitionT", bound=Definition)
AccumulatorT = TypeVar("AccumulatorT", bound=Accumulator)


class Method(ABC, Generic[DefinitionT, AccumulatorT]):
    """One index's rules. A method is built anew after any notice, so it may cache calendar facts."""

    # Canonical names of the products and reference series that it takes, and the keys that it reads.
    products: frozenset[str] = frozenset()
    series: frozenset[str] = frozenset()
    reads: tuple[str, ...] = ()
    # Methods that it reads only when an event says so, and that may read it in turn (see `Inputs.other`).
    peers: tuple[str, ...] = ()
    # How many of its last values it, or another, may need to carry forward.
    values_kept = 0
    # Whether some inputs open a period without showing that anyone wants it (see `shows_demand`). Such a
    # period says nothing and lapses, unless its value is complete and it `publishes_unasked`.
    on_demand = False
    publishes_unasked = True
    # Whether a reference alone is enough to open a period.
    opens_on_reference = True
    # Whether a reference, determination or assessment may come after the deadline, if nothing is published yet.
    accepts_late_inputs = False
    # Whether a period is named for the days on which its trades deliver.
    by_delivery = False
    # Whether `disqualification` can differ between events of one span that have the same terms and delivery.
    screens_each_event = False
    # Whether `is_double_report` can be true. Such events are then taken one at a time.
    finds_repeats = False
    # For how long after a period's deadline an amendment might still move one of its trades into another
    # index. Until then the market remembers when the trade was first sent, and whether it is excluded.
    memory: int = 0

    def __init__(self, definition: DefinitionT, context: Context) -> None:
        self.definition = definition
        self.key = definition.id
        self.family, self.version = family_of(definition), rules_of(definition)
        self.calendar = context.calendar(definition.calendar)
        self.reference_data = context.reference_data
        self.final_after = duration(definition.final_after)
        self.reinstatable = self.next_open if definition.reinstate_until == "next-open" else None
        # Position in dependency order, set by the rulebook.
        self.rank = 0
        self._contributors = context.names.all("contributor", definition.contributors)
        self._schedules: dict[str, Schedule] = {}

    @abstractmethod
    def refusal(self, terms: Terms) -> Reason | None:
        """Why no event with these terms can count, whatever its time."""

    @abstractmethod
    def place(self, event: Any, at: Instant) -> Placement:
        """The periods that an event at this time belongs to, and why it does not count there."""

    @abstractmethod
    def span(self, at: Instant) -> tuple[Instant, Instant]:
        """From when and until when around `at` neither `place` nor a book tells one time from another."""

    @abstractmethod
    def is_period(self, period: str) -> bool: ...

    @abstractmethod
    def deadlines(self, period: str) -> Schedule: ...

    @abstractmethod
    def window(self, period: str) -> tuple[Instant, Instant]:
        """From when and until when an event's time could place it in the period, or nearly so."""

    @abstractmethod
    def new_accumulator(self, period: str) -> AccumulatorT: ...

    @abstractmethod
    def value(self, period: str, accumulator: AccumulatorT, inputs: Inputs) -> Valuation: ...

    def opens(self, period: str) -> Instant:
        """The earliest time of an event that counts in the period."""
        return self.window(period)[0]

    def disqualification(self, event: Any) -> Reason | None:
        """Why an event that has a place in the book adds nothing to it, going by its figures."""
        return None

    def unused(self, event: Any, period: str, accumulator: AccumulatorT) -> Reason | None:
        """Why an event that has a place in the book adds nothing to it, going by what else is there."""
        return None

    def bust_until(self, deal: Any) -> Instant:
        """The last time at which a cancel of this deal is heeded, if that comes before its period's deadline."""
        return END_OF_TIME

    def next_open(self, after: Instant) -> Instant:
        """When trading opens on the business day after."""
        return self.calendar.at(self.calendar.shift(self.calendar.day_of(after), 1))

    def has_closed(self, period: str, inputs: Inputs) -> bool:
        return inputs.now >= self.schedule(period).final_at - self.final_after

    def is_double_report(self, event: Any, at: Instant, accumulator: AccumulatorT) -> bool:
        """Whether another contributor seems to have reported the same deal, so that it counts twice."""
        return False

    def determined(self, period: str, price: Decimal, valuation: Valuation, inputs: Inputs) -> Valuation:
        """An operator's price in place of a reading that lacks an input."""
        return Valuation(price, valuation.volume, valuation.trades, basis="determination")

    def periods_determined(self, determination: Determination) -> Iterable[str]:
        """The periods in which a determination counts without being theirs: one of a day, or of another index."""
        return ()

    def depends_on(self, key: str, accumulator: AccumulatorT) -> bool:
        """Whether a period with this book is moved by one of the methods that it `reads`, or one of its `peers`."""
        return True

    def evidence(self, period: str, accumulator: AccumulatorT, valuation: Valuation) -> dict[str, Fraction]:
        """The weight of each kind of evidence in a reading."""
        return {valuation.basis: Fraction(1)} if valuation.basis else {}

    def periods_closing(self, day: date) -> Iterable[str]:
        """At least all the periods that the index expects to make final on that local day."""
        months = (month_of(day, ahead) for ahead in range(-1, 3))
        days = (str(day + ONE_DAY * ahead) for ahead in range(-2, 11))
        return filter(self.is_period, (*months, *days))

    def in_session_since(self, at: Instant) -> Instant | None:
        """When today's index hours began, if it has hours and `at` is within them."""
        return None

    def whole_days(self, first: date, last: date) -> tuple[Instant, Instant]:
        return self.calendar.at(first), self.calendar.at(last + ONE_DAY)

    def shows_demand(self, event: Any) -> bool:
        return True

    def opens_with(self, key: str) -> Opening:
        return Opening.NEVER

    def can_read(self, other: "AnyMethod") -> bool:
        return type(other) is type(self)

    def order(self, period: str) -> str:
        """Sorts as the periods' deadlines do."""
        return period

    def following(self, period: str) -> str | None:
        """The next period, if an index that has published must account for it even when untouched."""
        return None

    def is_affected_by(self, notice: Notice) -> bool:
        return notice.kind not in ("nos", "weekend-product", "bid-week") and self.calendar.is_affected_by(notice)

    def periods_using(self, reference: Reference) -> Iterable[str]:
        return ()

    def periods_reading(self, key: str, period: str) -> Iterable[str]:
        """Which of this index's periods read that period of one of its inputs."""
        return (period,)

    def schedule(self, period: str) -> Schedule:
        schedule = self._schedules.get(period)
        if schedule is None:
            if len(self._schedules) >= _SCHEDULES_KEPT:
                self._schedules.clear()
            schedule = self._schedules[period] = self.deadlines(period)
        return schedule

    def usual_deadlines(self, closes: Instant) -> Schedule:
        """Where a guide gives none: final shortly after the close, correctable through the next business day."""
        final_at = closes + self.final_after
        last_day = self.calendar.shift(self.calendar.day_of(closes - 1), self.definition.correction_days)
        until = max(final_at, self.calendar.at(last_day + ONE_DAY))
        return Schedule(final_at, until, until)

    def unlisted(self, terms: Terms) -> Reason | None:
        """A contributor or a flag that the definition shuts out."""
        # Only `calc` admits a row without a contributor, and there it counts everywhere.
        if terms.contributor and self._contributors and terms.contributor not in self._contributors:
            return Reason.UNLISTED_CONTRIBUTOR
        return next((Reason(f"flagged-{flag}") for flag in self.definition.excluded_flags if flag in terms.flags), None)

    def publishable(self, value: Fraction | Decimal) -> Decimal:
        return rounded(value, self.definition.decimals)

    def traded(self, vwap: Vwap, average: Fraction, details: dict[str, Any] | None = None) -> Valuation:
        return Valuation(
            self.publishable(average),
            plain(vwap.volume),
            vwap.trades,
            plain(vwap.high),
            plain(vwap.low),
            "trades",
            details=details,
        )


AnyMethod = Method[Any, Any]


def next_month(month: str) -> str | None:
    return delivery_month(month_of(first_day(month), 1))


def is_month(period: str) -> bool:
    return delivery_month(period) == period


def is_day(period: str) -> bool:
    return len(period) == len("2024-05-07") and delivery_days(period) is not None


def listed(missing: Sequence[object]) -> str:
    more = f" and {len(missing) - 5} more" if len(missing) > 5 else ""
    return ", ".join(map(str, missing[:5])) + more
