"""What every methodology must say: which period an event feeds, when a period closes, and what it is worth."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import Any, Generic, NamedTuple, TypeVar, cast

from ...schemas.definitions import Definition
from ...schemas.events import Deal
from ...schemas.outcomes import Reason
from ...schemas.rules import family_of, rules_of
from ...schemas.times import Instant, duration
from ..catalogue.calendars import ONE_DAY, Calendar
from ..catalogue.vocabulary import OUTRIGHT, Terms, Vocabulary
from ..reference_data.reference_data import ReferenceData
from .accumulators import Accumulator, EventList
from .arithmetic import Vwap, plain, rounded
from .capabilities import check_capabilities
from .valuation import Inputs, Schedule, Valuation

_SCHEDULES_KEPT = 256

# The periods that an event is meant for, and why it does not count in them. With no reason, it counts.
Placement = tuple[tuple[str, ...], Reason | None]


def counts_in(*periods: str) -> Placement:
    return periods, None


def left_out(reason: Reason) -> Placement:
    return (), reason


class Context(NamedTuple):
    """What a method may consult besides its own definition."""

    calendar: Callable[[str], Calendar]
    definitions: Mapping[str, Definition]
    names: Vocabulary
    reference_data: ReferenceData
    # The methods of another index, to ask about its periods and deadlines. Raises KeyError for an unknown id.
    methods: Callable[[str], "Sequence[AnyMethod]"]
    # The folded names of the reference series that the catalogue declares.
    series: frozenset[str]


DefinitionT = TypeVar("DefinitionT", bound=Definition)
AccumulatorT = TypeVar("AccumulatorT", bound=Accumulator)


class Method(ABC, Generic[DefinitionT, AccumulatorT]):
    """One index's rules. A subclass writes the four abstract methods, and may replace the three that follow them.

    Each must be a pure function of its arguments, the definition and the context. The engine builds the method anew
    after any notice, so it may cache what the calendar says. `capabilities.py` has what only some methods need.
    """

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        check_capabilities(cls)

    def __init__(self, definition: DefinitionT, context: Context) -> None:
        self.definition, self.context = definition, context
        self.calendar = context.calendar(definition.calendar)
        self.reference_data = context.reference_data
        # The canonical names of the products that it takes: the definition's `product`, unless a subclass sets others.
        self.products = context.names.all("product", tuple(filter(None, [getattr(definition, "product", "")])))
        # Its name in the engine. Where one index has two methods, the second sets `id:something`.
        self.key = definition.id
        self.final_after = duration(definition.final_after)
        self.family, self.version = family_of(definition.method), rules_of(definition.method)
        # Its place in dependency order, which the rulebook sets.
        self.rank = 0
        self._contributors = context.names.all("contributor", definition.contributors)
        self._schedules: dict[str, Schedule] = {}

    @abstractmethod
    def place(self, event: Any, at: Instant) -> Placement:
        """`counts_in(period)` or `left_out(reason)`, for an event whose own time is `at`."""

    @abstractmethod
    def is_period(self, period: str) -> bool:
        """Whether this text, which may be anyone's, names one of the index's periods. Names sort as periods do."""

    @abstractmethod
    def window(self, period: str) -> tuple[Instant, Instant]:
        """When the period opens, and when it closes."""

    @abstractmethod
    def value(self, period: str, accumulator: AccumulatorT, inputs: Inputs) -> Valuation:
        """What the period is worth, given the events that count in it now."""

    def refusal(self, terms: Terms) -> Reason | None:
        """Why no event on these terms can count, whatever its time. By default, outright trades and ticks can."""
        if not issubclass(terms.kind, Deal):
            return Reason.EVENT_TYPE_NOT_USED
        return self.unlisted(terms) if terms.basis in OUTRIGHT else Reason.OTHER_BASIS

    def new_accumulator(self, period: str) -> AccumulatorT:
        """By default a period keeps a list of its events. Running sums are quicker where there are many."""
        return cast(AccumulatorT, EventList())

    def deadlines(self, period: str) -> Schedule:
        """By default a period is final `final_after` its close, and can be corrected for `correction_days`."""
        closes = self.window(period)[1]
        final_at = closes + self.final_after
        last_day = self.calendar.shift(self.calendar.day_of(closes - 1), self.definition.correction_days)
        until = max(final_at, self.calendar.at(last_day + ONE_DAY))
        return Schedule(final_at, until, until)

    # The rest are helpers, to be called and not replaced.

    def schedule(self, period: str) -> Schedule:
        """The period's `deadlines`, worked out once."""
        schedule = self._schedules.get(period)
        if schedule is None:
            if len(self._schedules) >= _SCHEDULES_KEPT:
                self._schedules.clear()
            schedule = self._schedules[period] = self.deadlines(period)
        return schedule

    def has_closed(self, period: str, inputs: Inputs) -> bool:
        return inputs.now >= self.schedule(period).final_at - self.final_after

    def whole_days(self, first: date, last: date) -> tuple[Instant, Instant]:
        return self.calendar.at(first), self.calendar.at(last + ONE_DAY)

    def unlisted(self, terms: Terms) -> Reason | None:
        """A contributor or a flag that the definition shuts out."""
        # Only `calc` admits a row without a contributor, and there it counts everywhere.
        if terms.contributor and self._contributors and terms.contributor not in self._contributors:
            return Reason.UNLISTED_CONTRIBUTOR
        return next((Reason(f"flagged-{flag}") for flag in self.definition.excluded_flags if flag in terms.flags), None)

    def publishable(self, value: Fraction | Decimal) -> Decimal:
        """Rounded to the definition's decimals. Round only once, at the end."""
        if not isinstance(value, Fraction | Decimal | int):
            raise TypeError(f"a price must be a Fraction or a Decimal, which are exact, not {value!r}")
        return rounded(value, self.definition.decimals)

    def traded(self, vwap: Vwap, price: Fraction | Decimal, details: dict[str, Any] | None = None) -> Valuation:
        """A valuation at this price, with those trades' volume, count, high and low."""
        figures = plain(vwap.volume), vwap.trades, plain(vwap.high), plain(vwap.low)
        return Valuation(self.publishable(price), *figures, "trades", details=details)


AnyMethod = Method[Any, Any]
