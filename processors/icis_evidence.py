"""A day's deals, quotes and assessments, and the fixed order in which they decide a closing value."""

from collections.abc import Callable, Iterable
from decimal import Decimal
from typing import Any, NamedTuple

from ..schemas.events import Assessment, Deal, Priced, Quote
from ..schemas.times import Instant, canonical_delivery
from .arithmetic import EXACT
from .method import Lot

_UNBOUNDED = Decimal("Infinity")


class Line(NamedTuple):
    """Events of which only the last matters."""

    kind: type
    product: str
    delivery: str
    standard: bool


def recency(event: Priced) -> tuple[object, ...]:
    """By its own time. Ties are broken by id, numerically if it is a number, so never by order of arrival."""
    return event.time, len(event.id), event.id, event.contributor, event.delivery, event.location


def sizes_of(event: Priced) -> list[Decimal]:
    """Those that it states."""
    if isinstance(event, Quote):
        return [size for size in (event.bid_volume, event.offer_volume) if size]
    return [event.volume] if isinstance(event, Deal) else []


class Tape:
    def __init__(self, product_of: Callable[[Priced], str], is_standard: Callable[[Priced], bool]) -> None:
        self.is_standard = is_standard
        self._product_of = product_of
        self._events: dict[Line, list[Priced]] = {}
        self._last: dict[Line, Priced] = {}

    def add(self, lot: Lot) -> None:
        if isinstance(lot.events[0], Quote):
            # A quote replaces the one before whatever its size, so a lot of them is all on one line.
            if "last" not in lot.shared:
                lot.shared["last"] = max(lot.events, key=recency)
            self._extend(self._line(lot.events[0]), lot.events, lot.shared["last"])
        else:
            for event in lot.events:
                self._extend(self._line(event), (event,), event)

    def remove(self, event: Priced, at: Instant) -> None:
        line = self._line(event)
        self._events[line].remove(event)
        if not self._events[line]:
            del self._events[line], self._last[line]
        elif event == self._last[line]:
            self._last[line] = max(self._events[line], key=recency)

    def last(self, kind: type, product: str, deliveries: Callable[[str], bool]) -> list[Any]:
        """The last event of each line."""
        lines = self._last.items()
        return [event for line, event in lines if line[:2] == (kind, product) and deliveries(line.delivery)]

    def deliveries(self, product: str) -> set[str]:
        return {line.delivery for line in self._last if line.product == product}

    def _extend(self, line: Line, events: Iterable[Priced], last: Priced) -> None:
        self._events.setdefault(line, []).extend(events)
        if line not in self._last or recency(last) > recency(self._last[line]):
            self._last[line] = last

    def _line(self, event: Priced) -> Line:
        kind, delivery = (
            Deal if isinstance(event, Deal) else type(event),
            canonical_delivery(event.delivery),
        )
        return Line(kind, self._product_of(event), delivery, kind is Deal and self.is_standard(event))


class Level(NamedTuple):
    """A price, the guide's evidence code for it, and in words what decided it."""

    price: Decimal
    code: str
    evidence: str


def middle(quote: Quote | None, widest: Decimal | None = None) -> Decimal | None:
    if quote is None or quote.bid is None or quote.offer is None or quote.bid > quote.offer:
        return None
    if widest is not None and EXACT.subtract(quote.offer, quote.bid) > widest:
        return None
    return EXACT.multiply(EXACT.add(quote.bid, quote.offer), Decimal("0.5"))


def assessors_level(tape: Tape, product: str, deliveries: Callable[[str], bool]) -> Level | None:
    assessment = _latest(tape.last(Assessment, product, deliveries))
    return Level(assessment.price, "c", f"assessor: {assessment.reason or 'no reason given'}") if assessment else None


def closing_level(
    tape: Tape,
    product: str,
    *,
    deliveries: Callable[[str], bool],
    wholly_inside: Callable[[str], bool],
    widest: Decimal,
    fallback: Level | None,
) -> Level | None:
    """An assessor's word; else the market's, from standard cargoes if there are any; else `fallback`."""
    deals = tape.last(Deal, product, deliveries)
    quotes = [quote for quote in tape.last(Quote, product, deliveries) if (quote.bid, quote.offer) != (None, None)]

    def proper(events: list[Any]) -> list[Any]:
        return [event for event in events if tape.is_standard(event) and wholly_inside(event.delivery)]

    standing = proper(quotes)
    level = assessors_level(tape, product, deliveries) or _from_market(
        _latest(proper(deals)), _latest(standing), widest
    )
    if level is None:
        other = _from_market(_latest(deals), _latest(quotes), widest)
        level = (
            other._replace(evidence=f"{other.evidence}, of an odd size or loading partly outside")
            if other
            else fallback
        )
        standing = standing or quotes
    return level and _within(level, standing)


def _latest(events: Iterable[Any]) -> Any:
    return max(events, key=recency, default=None)


def _from_market(deal: Deal | None, quote: Quote | None, widest: Decimal) -> Level | None:
    if deal and (quote is None or deal.time >= quote.time):
        return Level(deal.price, "a", "the last deal")
    if (mid := middle(quote, widest)) is not None:
        return Level(mid, "b", "the middle of the standing quote")
    return Level(deal.price, "a", "an earlier deal") if deal else None


def _within(level: Level, quotes: list[Quote]) -> Level:
    """Each delivery's quote stands, unless it crosses itself or a later one that stands."""
    bid, offer = -_UNBOUNDED, _UNBOUNDED
    for quote in sorted(quotes, key=recency, reverse=True):
        highest = bid if quote.bid is None else max(bid, quote.bid)
        lowest = offer if quote.offer is None else min(offer, quote.offer)
        if highest <= lowest:
            bid, offer = highest, lowest
    if level.price < bid:
        return Level(bid, level.code, f"{level.evidence}, raised to the standing bid")
    if level.price > offer:
        return Level(offer, level.code, f"{level.evidence}, lowered to the standing offer")
    return level
