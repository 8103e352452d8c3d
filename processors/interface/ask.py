"""How the engine asks a method about its capabilities, and the answer for a method that lacks one."""

from collections.abc import Callable, Iterable
from datetime import date
from fractions import Fraction
from typing import Any, NamedTuple

from ...schemas.events import Determination, Notice
from ...schemas.outcomes import Reason
from ...schemas.times import END_OF_TIME, Instant, month_of
from ..catalogue.calendars import ONE_DAY
from .capabilities import (
    AcceptsLateInputs,
    BuildsOnIndices,
    CarriesForward,
    Explains,
    FollowsNotices,
    HasSessions,
    LimitsRestatements,
    ListsPeriods,
    PublishesOnDemand,
    ReadsIndices,
    ReadsReferences,
    ScreensEvents,
    TakesBatches,
    UsesDeterminations,
)
from .method import AnyMethod
from .valuation import Inputs, Valuation


def span(method: AnyMethod, at: Instant) -> tuple[Instant, Instant]:
    """An empty span makes the engine place each event by itself."""
    return method.span(at) if isinstance(method, TakesBatches) else (at, at)


def batch_key(method: AnyMethod, event: Any) -> object:
    return method.batch_key(event) if isinstance(method, TakesBatches) else None


def disqualification(method: AnyMethod, event: Any) -> Reason | None:
    return method.disqualification(event) if isinstance(method, ScreensEvents) else None


def screens_each_event(method: AnyMethod) -> bool:
    return isinstance(method, ScreensEvents) and method.screens_each_event


def series_read(method: AnyMethod) -> frozenset[str]:
    return method.series if isinstance(method, ReadsReferences) else frozenset()


def indices_read(method: AnyMethod) -> tuple[str, ...]:
    return method.reads if isinstance(method, ReadsIndices) else ()


def methods_built_on(method: AnyMethod) -> list[AnyMethod]:
    if not isinstance(method, BuildsOnIndices):
        return []
    ids = dict.fromkeys(map(index_of, method.reads))
    return [each for id in ids for each in method.context.methods(id) if each.key in method.reads]


def products_behind(method: AnyMethod) -> frozenset[str]:
    """Its own, and those of the indices that it is built on."""
    return method.products.union(*map(products_behind, methods_built_on(method)))


def index_of(key: str) -> str:
    return key.partition(":")[0]


def values_kept(method: AnyMethod) -> int:
    return method.values_kept if isinstance(method, CarriesForward) else 0


def is_on_demand(method: AnyMethod) -> bool:
    return isinstance(method, PublishesOnDemand) and method.on_demand


def publishes_unasked(method: AnyMethod) -> bool:
    return not isinstance(method, PublishesOnDemand) or method.publishes_unasked


def shows_demand(method: AnyMethod, event: Any) -> bool:
    return not isinstance(method, PublishesOnDemand) or method.shows_demand(event)


def accepts_late_inputs(method: AnyMethod) -> bool:
    return isinstance(method, AcceptsLateInputs) and method.accepts_late_inputs


def periods_determined(method: AnyMethod, determination: Determination) -> Iterable[str]:
    return method.periods_determined(determination) if isinstance(method, UsesDeterminations) else ()


def determined(method: AnyMethod, period: str, valuation: Valuation, inputs: Inputs) -> Valuation | None:
    """The valuation at an operator's price, if there is one and the period needs it."""
    if valuation.value is not None and not valuation.waiting_for:
        return None
    if (determination := method.reference_data.determination(method.definition.id, period)) is None:
        return None
    price = method.publishable(determination.value)
    own = method.determined(period, price, valuation, inputs) if isinstance(method, UsesDeterminations) else None
    return own or Valuation(price, valuation.volume, valuation.trades, basis="determination")


def retention(method: AnyMethod) -> int:
    return method.retention if isinstance(method, LimitsRestatements) else 0


def bust_until(method: AnyMethod, deal: Any) -> Instant:
    return method.bust_until(deal) if isinstance(method, LimitsRestatements) else END_OF_TIME


def reinstatement_limit(method: AnyMethod) -> Callable[[Instant], Instant] | None:
    """Until when an exclusion received at some time can be undone, if that comes before the period's deadline."""
    return _NextOpen(method) if method.definition.reinstate_until == "next-open" else None


class _NextOpen(NamedTuple):
    """Two for one method are equal, so a trade's history can remember what it worked out with one."""

    method: AnyMethod

    def __call__(self, after: Instant) -> Instant:
        method, calendar = self.method, self.method.calendar
        day = calendar.shift(calendar.day_of(after), 1)
        return method.session_opens(day) if isinstance(method, HasSessions) else calendar.at(day)


def is_affected_by(method: AnyMethod, notice: Notice) -> bool:
    if isinstance(method, FollowsNotices) and method.follows(notice):
        return True
    if any(is_affected_by(each, notice) for each in methods_built_on(method)):
        return True
    calendars = map(method.context.calendar, method.definition.calendar_fields().values())
    return notice.is_of_a_calendar and any(calendar.is_affected_by(notice) for calendar in calendars)


def order(method: AnyMethod, period: str) -> str:
    return method.order(period) if isinstance(method, ListsPeriods) else period


def periods_closing(method: AnyMethod, day: date, since: Instant) -> Iterable[str]:
    if isinstance(method, ListsPeriods):
        return method.periods_closing(day, since)
    months = (month_of(day, ahead) for ahead in range(-1, 3))
    days = (str(day + ONE_DAY * ahead) for ahead in range(-2, 11))
    around = [day + ONE_DAY * ahead for ahead in (-7, 0, 7)]
    longer = {
        name for each in around for name in (f"{each:%G-W%V}", f"{each.year}-Q{(each.month + 2) // 3}", str(each.year))
    }
    return sorted(
        filter(method.is_period, (*months, *days, *longer)), key=lambda each: (method.schedule(each).final_at, each)
    )


def search_window(method: AnyMethod, period: str) -> tuple[Instant, Instant]:
    """By default, the whole of the local days on which the period is open."""
    if isinstance(method, Explains):
        return method.search_window(period)
    opens, closes = method.window(period)
    return method.whole_days(method.calendar.day_of(opens), method.calendar.day_of(closes))


def evidence(method: AnyMethod, period: str, accumulator: Any, valuation: Valuation) -> dict[str, Fraction]:
    weights = method.evidence(period, accumulator, valuation) if isinstance(method, Explains) else None
    return weights if weights is not None else {valuation.basis: Fraction(1)} if valuation.basis else {}
