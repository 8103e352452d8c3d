"""Whether an event is accepted at all, when it counts as received, and which market it goes to."""

from collections.abc import Sequence
from decimal import Context
from operator import sub
from typing import Any, Literal

from ...schemas.definitions import CatalogueError
from ...schemas.events import (
    Approve,
    CatalogueEvent,
    Clock,
    Determination,
    Event,
    Notice,
    OperatorEvent,
    ProductEvent,
    Reference,
    Refuse,
    Review,
    input_of,
    is_control,
    is_own_topic,
)
from ...schemas.names import did_you_mean, fold, quoted
from ...schemas.outcomes import Fault, Rejected
from ...schemas.times import MINUTE, Instant, instant, instants, stamp
from ..catalogue.period_forms import PeriodForms
from ..catalogue.reciprocals import as_indices_read_it
from ..catalogue.rulebook import Rulebook
from ..catalogue.scheduling import check_can_wait

ClockMode = Literal["wall", "replay"]

# An event is accepted on its own topic, and on any whose writers are trusted at least as much.
_TRUST = {"trades": 0, "quotes": 0, "ticks": 0, "reference": 1, "control": 2}
# How far a sender's clock may run ahead of the feed's.
_MAY_BE_AHEAD = MINUTE


def stated_receipt(event: Event) -> Instant:
    """When the event says it was received. Only `calc` and the replay clock believe it."""
    return instant(event.time if isinstance(event, Clock) else event.received or event.time)


def stated_receipts(events: Sequence[Any], times: Sequence[Instant]) -> Sequence[Instant]:
    """As `stated_receipt` on each, given the instants of their own times."""
    if not any(event.received for event in events):
        return times
    return [stated_receipt(event) if event.received else at for event, at in zip(events, times, strict=True)]


def topic_for(event: Event, rulebook: Rulebook) -> str:
    """The input topic that an event belongs on, which may be its contributor's own."""
    shared = input_of(event)
    if _TRUST[shared] or not isinstance(event, ProductEvent):
        return shared
    return rulebook.own_topics.get(rulebook.names.canonical("contributor", event.contributor), shared)


def check_topic(event: Event, topic: str, rulebook: Rulebook) -> None:
    """An operator's own topic takes any event, as an operator's key does."""
    if is_control(topic) and is_own_topic(topic):
        return
    proper = topic_for(event, rulebook)
    if topic != proper and (is_own_topic(topic) or is_own_topic(proper) or _TRUST[topic] < _TRUST[proper]):
        kind, sender = event.__struct_config__.tag, getattr(event, "contributor", "")
        whose = f" from {quoted(sender)}" if sender else ""
        raise Rejected(Fault.WRONG_TOPIC, f"a {kind} event{whose} belongs on the {proper} topic, not on {topic}")


def check_proven(event: Event, topic: str, proven: bool, rulebook: Rulebook) -> None:
    """On a feed that believes no name which a key or an operator's own topic does not prove."""
    if not rulebook.catalogue.proven_operators:
        return
    if topic == "control" and not proven:
        detail = "this feed takes acts only with an operator's API key, or on an operator's own topic"
        raise Rejected(Fault.UNPROVEN_OPERATOR, detail)
    if isinstance(event, Approve) and (event.volume is None or event.trades is None or event.value is None):
        raise Rejected(Fault.MISSING_FIELD, "on this feed an approval states its 'value', 'volume' and 'trades'")


def check_for_service(event: Event, clock: ClockMode) -> None:
    """What a running service asks beyond what `calc` does."""
    if isinstance(event, ProductEvent | Review):
        if not (fold(event.contributor) or getattr(event, "series", "")):
            raise Rejected(Fault.MISSING_FIELD, "'contributor' is missing")
    elif clock == "wall" and isinstance(event, Clock):
        raise Rejected(Fault.CLOCK_NOT_REPLAY, "this feed follows the wall clock, which no event can move")


def admit(event: Event, received: Instant, rulebook: Rulebook) -> str | None:
    """The event's market, or None for one that every market receives. Raises Rejected."""
    market = market_of(event, rulebook)
    check_time(event, received)
    return market


def admits_all(
    events: Sequence[Any], times: Sequence[Instant], received: Sequence[Instant], rulebook: Rulebook
) -> bool:
    """Whether all are products' events that `admit` would take. `times` are their own."""
    if not all(issubclass(kind, ProductEvent) for kind in set(map(type, events))):
        return False
    try:
        for product in {event.product for event in events}:
            _market_of_product(product, rulebook)
    except Rejected:
        return False
    return not too_early(times, received)


def check_time(event: Event, received: Instant) -> None:
    if instant(event.time) - received > _MAY_BE_AHEAD:
        raise Rejected(
            Fault.TIME_IN_FUTURE,
            f"'time' is {event.time.isoformat()}, over a minute after it was received at {stamp(received)}",
        )


def check_times(events: Sequence[Event], received: Sequence[Instant]) -> None:
    """As `check_time` on each."""
    for place in too_early(instants([event.time for event in events]), received):
        check_time(events[place], received[place])


def too_early(times: Sequence[Instant], received: Sequence[Instant]) -> list[int]:
    """The places of the events that `check_time` refuses, given their own times."""
    if max(times) - min(received) <= _MAY_BE_AHEAD:
        return []
    return [place for place, ahead in enumerate(map(sub, times, received)) if ahead > _MAY_BE_AHEAD]


def market_of(event: Event, rulebook: Rulebook) -> str | None:
    if isinstance(event, ProductEvent):
        return _market_of_product(event.product, rulebook)
    if isinstance(event, OperatorEvent):
        return _admit_operators(event, rulebook)
    _check_range(event, rulebook)
    return None


def _check_range(sent: Reference, rulebook: Rulebook) -> None:
    reference = as_indices_read_it(sent, rulebook)
    series = rulebook.series_of(reference.series)
    if not series.admits(reference.value):
        ends = (f"{word} {end}" for word, end in (("from", series.low), ("up to", series.high)) if end is not None)
        figure = sent.value if reference.value == sent.value else f"the reciprocal of {sent.value}"
        detail = f"{figure} is outside the range of {quoted(reference.series)}, which runs {' '.join(ends)}"
        if reference.value and series.admits(Context().divide(1, reference.value)):
            detail += "; is it quoted the other way round?"
        raise Rejected(Fault.OUT_OF_RANGE, detail)


def _admit_operators(event: OperatorEvent, rulebook: Rulebook) -> str | None:
    if isinstance(event, Review) and event.product and not event.series:
        if fold(event.product) in rulebook.markets_of_series.keys() - rulebook.market_of_product.keys():
            raise Rejected(Fault.UNKNOWN_PRODUCT, f"{quoted(event.product)} is no product; name it as the 'series'")
        market = _market_of_product(event.product, rulebook)
        return market if event.is_of_one_event else None
    if isinstance(event, Determination | Approve) or (isinstance(event, Refuse) and not event.change):
        if event.index not in rulebook.definitions:
            hint = did_you_mean(event.index, rulebook.definitions)
            raise Rejected(Fault.UNKNOWN_INDEX, f"no index {quoted(event.index)}{hint}")
        if not rulebook.may_have_period(event.index, event.period):
            hint = PeriodForms(event.index, rulebook).hint(event.period)
            raise Rejected(Fault.INVALID_FIELD, f"{quoted(event.period)} is not a period of {event.index}{hint}")
    elif isinstance(event, Notice) and event.is_of_a_calendar:
        calendars = rulebook.catalogue.calendars
        if fold(event.calendar) not in map(fold, calendars):
            detail = f"no calendar {quoted(event.calendar)}; there are {', '.join(calendars)}"
            detail += did_you_mean(event.calendar, calendars)
            raise Rejected(Fault.UNKNOWN_CALENDAR, detail)
    elif isinstance(event, CatalogueEvent):
        try:
            (new := Rulebook(event.catalogue)).check_follows(rulebook)
            if event.effective_from:
                check_can_wait(new, rulebook)
        except CatalogueError as error:
            raise Rejected(Fault.INVALID_CATALOGUE, str(error)) from None
    return None


def _market_of_product(product: str, rulebook: Rulebook) -> str:
    market = rulebook.market_of_product.get(rulebook.names.canonical("product", product))
    if market is None:
        raise Rejected(Fault.UNKNOWN_PRODUCT, f"no index takes the product {quoted(product)}")
    return market
