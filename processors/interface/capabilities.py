"""What only some methods need. A method takes on a capability by inheriting from it, as well as from `Method`.

`ask.py` has the engine's side: what it assumes of a method that lacks a capability.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable
from datetime import date
from decimal import Decimal
from enum import IntEnum
from fractions import Fraction
from typing import TYPE_CHECKING, Any

from ...schemas.events import Determination, Notice, Reference
from ...schemas.outcomes import Reason
from ...schemas.times import END_OF_TIME, Instant
from .valuation import Inputs, Valuation

if TYPE_CHECKING:
    from .method import AnyMethod


class Capability(ABC):  # noqa: B024 (each subclass has its own abstract methods)
    pass


class TakesBatches(Capability):
    """For speed. Events on the same terms and delivery, within one span, are placed once and added up together.

    `place` must then not look at an event's price or volume; `ScreensEvents` may.
    """

    @abstractmethod
    def span(self, at: Instant) -> tuple[Instant, Instant]:
        """The start and end of the stretch around `at` in which `place` and the accumulator treat all times alike."""

    def batch_key(self, event: Any) -> Hashable:
        """The terms that `place` and the accumulator read. Events that differ only in others may share a batch."""
        return (
            event.contributor,
            event.product,
            event.location,
            event.pipeline,
            event.basis,
            event.flags,
            event.delivery,
        )


class ScreensEvents(Capability):
    """Some events reach the accumulator and add nothing to the value. This gives senders and auditors the reason."""

    # False if `disqualification` is the same for all events of one batch.
    screens_each_event = True

    @abstractmethod
    def disqualification(self, event: Any) -> Reason | None:
        """Why the event's own price or size keeps it out of the value, if it does."""

    def unused(self, event: Any, period: str, accumulator: Any, valuation: Valuation) -> Reason | None:
        """Why the period's other events keep this one out of the value, if they do. Only `explain` asks."""
        return None


class FindsDoubleReports(Capability):
    """Flags a deal that two contributors seem to have reported. Its events are then applied one at a time."""

    @abstractmethod
    def is_double_report(self, event: Any, at: Instant, accumulator: Any) -> bool: ...


class ReadsReferences(Capability):
    """The value depends on other publishers' figures, which the method looks up in `self.reference_data`."""

    # The folded names of the series.
    series: frozenset[str] = frozenset()
    # Whether a reference alone is enough to open a period.
    opens_on_reference = True

    @abstractmethod
    def periods_using(self, reference: Reference) -> Iterable[str]:
        """The periods to value again when this figure comes."""


class Opening(IntEnum):
    """Whether a period with no events of its own opens because of the period of another index that it reads."""

    NEVER = 0
    # When the input is touched, if this index has published before.
    IF_KNOWN = 1
    # That, and in any case when the input is published.
    ON_PUBLICATION = 2
    ON_TOUCH = 3


class ReadsIndices(Capability):
    """The value depends on other indices' values, which the method gets from `inputs.valuation`."""

    # The keys of those indices. Each is valued before this one.
    reads: tuple[str, ...] = ()
    # Indices that it reads only when an event says so, and that may read it in turn (see `Inputs.other`).
    peers: tuple[str, ...] = ()

    def can_read(self, other: "AnyMethod") -> bool:
        """A catalogue is refused if one of the indices is not of a kind that this method can use."""
        return True

    def periods_reading(self, key: str, period: str) -> Iterable[str]:
        """Which of this index's periods read that period of an input."""
        return (period,)

    def opens_with(self, key: str) -> Opening:
        return Opening.ON_TOUCH

    def depends_on(self, key: str, accumulator: Any) -> bool:
        """Whether a period with these events is moved by that input."""
        return True


class BuildsOnIndices(ReadsIndices):
    """As `ReadsIndices`, for a method that needs only its inputs' price, volume, count and basis.

    It may then read any market, and periods that ended up to a year ago. Each period stays open for as long as one
    that it reads can be corrected. For an input that is open and has no official value yet, `inputs.valuation` gives
    a valuation without a value; for one that is not open and never had a value, it gives None.
    """

    @abstractmethod
    def periods_read(self, period: str) -> Iterable[tuple[str, str]]:
        """The key and period of each input of this period."""


class CarriesForward(Capability):
    """The value may rest on the index's earlier values, which the method gets from `inputs.previous`."""

    # How many of its last values it, or another index, may need.
    values_kept = 1


class PublishesEveryPeriod(Capability):
    """Once the index has published, each later period is valued, even one that no event touches."""

    @abstractmethod
    def following(self, period: str) -> str | None: ...


class PublishesOnDemand(Capability):
    """Some inputs serve other indices too, and so are no sign that anyone wants this one.

    A period that has had only such inputs shows nothing and lapses, unless the index has published before.
    """

    on_demand = True
    # Whether such a period is published all the same, if its value is complete.
    publishes_unasked = True

    @abstractmethod
    def shows_demand(self, event: Any) -> bool: ...


class AcceptsLateInputs(Capability):
    """A reference, determination or assessment may come after the deadline, while nothing is published."""

    accepts_late_inputs = True


class UsesDeterminations(Capability):
    """Any pending period takes an operator's determination. This is for a method that makes more of one."""

    def periods_determined(self, determination: Determination) -> Iterable[str]:
        """The periods in which a determination counts without being theirs: one of a day, or of another index."""
        return ()

    def determined(self, period: str, price: Decimal, valuation: Valuation, inputs: Inputs) -> Valuation | None:
        """What to publish at the operator's price, in place of `valuation`. None for the price alone."""
        return None


class LimitsRestatements(Capability):
    """A guide's own limits on changing a trade."""

    # For how long after a period's deadline an amendment might still move one of its trades into another index.
    # Until then the market remembers when the trade was first sent, and whether it is excluded.
    retention: int = 0

    def bust_until(self, deal: Any) -> Instant:
        """The last time at which a cancel of this deal counts, if that comes before its period's deadline."""
        return END_OF_TIME


class HasSessions(Capability):
    """The market has trading hours, for `reinstate_until = "next-open"` and the alert on silent contributors."""

    @abstractmethod
    def session_opens(self, day: date) -> Instant:
        """When trading opens on that business day."""

    @abstractmethod
    def in_session_since(self, at: Instant) -> Instant | None:
        """When today's index hours began, if `at` is within them."""


class FollowsNotices(Capability):
    """Every method follows the holidays and moved times of its definition's calendars. This adds other notices."""

    @abstractmethod
    def follows(self, notice: Notice) -> bool: ...


class ListsPeriods(Capability):
    """Lets the calendar of deadlines list periods that are not days, ISO weeks, months, quarters or years."""

    @abstractmethod
    def periods_closing(self, day: date, since: Instant) -> Iterable[str]:
        """In order of deadline, at least the periods that are expected to be final from `since` to that day's end."""

    def order(self, period: str) -> str:
        """Text that sorts as the periods' deadlines do, if their names do not."""
        return period


class Explains(Capability):
    """Adds to what `explain` and `table` show."""

    # Whether a period is named for the days on which its trades deliver, so that other deliveries need not be listed.
    by_delivery = False

    @abstractmethod
    def search_window(self, period: str) -> tuple[Instant, Instant]:
        """The times at which to look for the period's events, and for those that narrowly missed it."""

    def evidence(self, period: str, accumulator: Any, valuation: Valuation) -> dict[str, Fraction] | None:
        """The weight of each kind of evidence in a valuation. None if it all lies with the valuation's `basis`."""
        return None

    def totalled_with(self) -> list[str]:
        """The indices whose totals stand under this one's rows, if others' do."""
        return []


def check_capabilities(kind: type) -> None:
    """The engine would silently never call a capability's method on a class that does not inherit from it."""
    for capability in (*Capability.__subclasses__(), BuildsOnIndices):
        members = {name for name, member in vars(capability).items() if callable(member) and name[0] != "_"}
        if not issubclass(kind, capability) and (stray := sorted(members & vars(kind).keys())):
            raise TypeError(f"{kind.__name__} has {stray[0]}(), so it must inherit from {capability.__name__}")
