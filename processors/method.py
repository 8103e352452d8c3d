"""What a methodology must say: which periods an event feeds, why it does not, and what a period is worth."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

from msgspec import Struct

from ..schemas.catalogue import Definition
from ..schemas.events import Notice, Reference
from ..schemas.names import fold
from ..schemas.outcomes import Reason
from ..schemas.times import Instant, duration
from .arithmetic import ZERO, Vwap, plain, rounded
from .calendars import Calendar
from .facts import Facts
from .vocabulary import Terms, Vocabulary

_SCHEDULES_KEPT = 256


class Schedule(NamedTuple):
    """A period's deadlines. What is received exactly on one is in time."""

    final_at: Instant
    submit_until: Instant
    correctable_until: Instant
    # The notice without which these times are only assumed, and nothing can be final.
    waiting_for: str | None = None


class Reading(Struct, frozen=True, omit_defaults=True):
    """What a period is worth, rounded for publication. With `waiting_for`, it cannot be official."""

    value: Decimal | None = None
    volume: Decimal = ZERO
    trades: int = 0
    high: Decimal | None = None
    low: Decimal | None = None
    basis: str | None = None
    waiting_for: str | None = None
    details: dict[str, Any] | None = None


class Lot:
    """Events of one kind that lie in one span, entered together in each book that they feed."""

    __slots__ = ("_vwap", "at", "events")

    def __init__(self, events: Sequence[Any], at: Instant) -> None:
        # `at` is a time within the span.
        self.events, self.at = events, at
        self._vwap: Vwap | None = None

    @property
    def vwap(self) -> Vwap:
        if self._vwap is None:
            self._vwap = Vwap.of([deal.price for deal in self.events], [deal.volume for deal in self.events])
        return self._vwap


class Book(Protocol):
    """A period's running sums. It is never stored: it is rebuilt from the events that count."""

    def add(self, lot: Lot) -> None: ...

    def remove(self, event: Any, at: Instant) -> None: ...


class Inputs(Protocol):
    """Other indices: their official values once the reader has closed, their live values before."""

    def __call__(self, key: str, period: str) -> Reading | None: ...


class Setting(NamedTuple):
    """What a method may consult besides its own definition."""

    calendars: Mapping[str, Calendar]
    names: Vocabulary
    facts: Facts


DefinitionT = TypeVar("DefinitionT", bound=Definition)
BookT = TypeVar("BookT", bound=Book)


class Method(ABC, Generic[DefinitionT, BookT]):
    """One index's rules. A method is built anew after any notice, so it may cache calendar facts."""

    # Canonical names of the products and reference series that it takes, and the keys that it reads.
    products: frozenset[str] = frozenset()
    series: frozenset[str] = frozenset()
    reads: tuple[str, ...] = ()
    # For how long after a period's deadline an amendment might still move one of its trades into another
    # index. Until then the market remembers when the trade was first sent, and whether it is excluded.
    memory: int = 0

    def __init__(self, definition: DefinitionT, setting: Setting) -> None:
        self.definition = definition
        self.key = definition.id
        self.calendar = setting.calendars[definition.calendar]
        self.facts = setting.facts
        self.final_after = duration(definition.final_after)
        # Position in dependency order, set by the rulebook.
        self.rank = 0
        self._contributors = setting.names.all("contributor", definition.contributors)
        self._schedules: dict[str, Schedule] = {}

    @abstractmethod
    def refusal(self, terms: Terms) -> Reason | None:
        """Why no event with these terms can count, whatever its time."""

    @abstractmethod
    def place(self, event: Any, at: Instant) -> tuple[str | None, Reason | None]:
        """The period that an event at this time belongs to, and why it does not count there."""

    @abstractmethod
    def span(self, at: Instant) -> tuple[Instant, Instant]:
        """From when and until when around `at` neither `place` nor a book tells one time from another."""

    @abstractmethod
    def is_period(self, period: str) -> bool: ...

    @abstractmethod
    def deadlines(self, period: str) -> Schedule: ...

    @abstractmethod
    def new_book(self, period: str) -> BookT: ...

    @abstractmethod
    def reading(self, period: str, book: BookT, inputs: Inputs) -> Reading: ...

    def following(self, period: str) -> str | None:
        """The next period, if an index that has published must account for it even when untouched."""
        return None

    def heeds(self, notice: Notice) -> bool:
        return fold(notice.calendar) == fold(self.calendar.name) and notice.kind != "nos"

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

    def unlisted(self, terms: Terms) -> Reason | None:
        """Only `calc` admits a row without a contributor, and there it counts everywhere."""
        if terms.contributor and self._contributors and terms.contributor not in self._contributors:
            return Reason.UNLISTED_CONTRIBUTOR
        return None

    def publishable(self, value: Fraction | Decimal) -> Decimal:
        return rounded(value, self.definition.decimals)

    def traded(self, vwap: Vwap, average: Fraction) -> Reading:
        return Reading(
            self.publishable(average), plain(vwap.volume), vwap.trades, plain(vwap.high), plain(vwap.low), "trades"
        )


AnyMethod = Method[Any, Any]
