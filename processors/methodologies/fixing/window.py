"""The trades of one window, in its equal parts, and the price that they give."""

from collections.abc import Iterable, Sequence
from decimal import Decimal, localcontext
from fractions import Fraction
from typing import NamedTuple

from ....schemas.events import Deal
from ....schemas.times import Instant
from ...interface import EXACT, ZERO, Batch, Vwap
from .definition import FixingDefinition
from .median import VolumeByPrice, weighted_median
from .timeline import Timeline


class Holding(NamedTuple):
    """Some of one contributor's trades in one part: all of them, or those at one price."""

    contributor: str
    notional: Decimal
    volume: Decimal
    trades: int
    high: Decimal
    low: Decimal


class _Part:
    """It keeps only what the definition's average needs."""

    def __init__(self, definition: FixingDefinition, by_price: bool) -> None:
        self.vwaps: dict[str, Vwap] = {}
        # Each contributor's volume and count at each price.
        self.levels: dict[tuple[str, Decimal], tuple[Decimal, int]] | None = {} if by_price else None
        self.volumes = VolumeByPrice() if definition.average == "median" and not by_price else None
        self.timeline = Timeline() if definition.average in ("time", "last") else None

    def add(self, contributor: str, batch: Batch) -> None:
        self.vwaps.setdefault(contributor, Vwap()).add(batch.vwap)
        self._count(contributor, batch.events, 1)
        for kept in filter(None, (self.volumes, self.timeline)):
            kept.add(batch.events)

    def remove(self, contributor: str, deal: Deal) -> None:
        self.vwaps[contributor].remove(deal.price, deal.volume)
        if not self.vwaps[contributor].trades:
            del self.vwaps[contributor]
        self._count(contributor, [deal], -1)
        for kept in filter(None, (self.volumes, self.timeline)):
            kept.remove(deal)

    def holdings(self) -> list[Holding]:
        if self.levels is None:
            return [Holding(who, v.notional, v.volume, v.trades, v.high, v.low) for who, v in self.vwaps.items()]
        levels = self.levels.items()
        return [Holding(who, EXACT.multiply(p, volume), volume, count, p, p) for (who, p), (volume, count) in levels]

    def _count(self, contributor: str, deals: Sequence[Deal], sign: int) -> None:
        if (levels := self.levels) is not None:
            for deal in deals:
                volume, count = levels.pop((contributor, deal.price), (ZERO, 0))
                if count + sign:
                    levels[contributor, deal.price] = EXACT.fma(deal.volume, sign, volume), count + sign


class Sample(NamedTuple):
    """A window's trades, without its outliers."""

    # By the number of each part that has any.
    parts: dict[int, list[Holding]]
    # The prices from and up to which a trade is no outlier; None if the definition has no such rule.
    band: tuple[Fraction, Fraction] | None
    totals: Vwap
    volumes: dict[str, Decimal]

    def admits(self, price: Decimal) -> bool:
        return self.band is None or self.band[0] <= price <= self.band[1]


class WindowTrades:
    def __init__(self, definition: FixingDefinition, start: Instant, end: Instant) -> None:
        self.start, self.end, self._definition = start, end, definition
        self._has_outliers = bool(definition.outlier_percent or definition.outlier_distance)
        self._parts: dict[int, _Part] = {}
        self._sample: Sample | None = None

    def add(self, contributor: str, batch: Batch) -> None:
        if (number := self._part_at(batch.at)) is not None:
            if number not in self._parts:
                capped_median = self._definition.average == "median" and self._definition.max_contributor_percent < 100
                self._parts[number] = _Part(self._definition, by_price=self._has_outliers or capped_median)
            self._parts[number].add(contributor, batch)
            self._sample = None

    def remove(self, contributor: str, deal: Deal, at: Instant) -> None:
        if (number := self._part_at(at)) is not None:
            self._parts[number].remove(contributor, deal)
            self._sample = None

    def sample(self) -> Sample:
        self._sample = self._sample or self._take_sample()
        return self._sample

    def part_prices(self, weights: dict[str, Fraction], now: Instant) -> dict[int, Fraction]:
        """`weights` is what a unit of each contributor's volume weighs."""
        sample = self.sample()
        return {number: self._price(number, sample, weights, now) for number in sorted(sample.parts)}

    def _price(self, number: int, sample: Sample, weights: dict[str, Fraction], now: Instant) -> Fraction:
        part, holdings = self._parts[number], sample.parts[number]
        if part.timeline:
            timeline = part.timeline.only(sample.admits) if sample.band else part.timeline
            ends = part_start(self.start, self.end, self._definition.partitions, number + 1)
            return timeline.last() if self._definition.average == "last" else timeline.average(min(now, ends))
        if part.volumes:
            return part.volumes.median()
        weighted = [(each, weights[each.contributor]) for each in holdings]
        if self._definition.average == "median":
            return weighted_median((each.high, weight * Fraction(each.volume)) for each, weight in weighted)
        notional = sum(weight * Fraction(each.notional) for each, weight in weighted)
        return notional / sum((weight * Fraction(each.volume) for each, weight in weighted), Fraction(0))

    def _take_sample(self) -> Sample:
        parts, band = {number: part.holdings() for number, part in self._parts.items()}, None
        if self._has_outliers and any(parts.values()):
            middle = weighted_median((each.high, Fraction(each.volume)) for part in parts.values() for each in part)
            percent, distance = map(Fraction, (self._definition.outlier_percent, self._definition.outlier_distance))
            reach = max(abs(middle) * percent / 100, distance)
            band = middle - reach, middle + reach
            parts = {
                number: [each for each in part if band[0] <= each.high <= band[1]] for number, part in parts.items()
            }
        counted = [each for part in parts.values() for each in part]
        return Sample({number: part for number, part in parts.items() if part}, band, *_totals(counted))

    def _part_at(self, at: Instant) -> int | None:
        return part_at(self.start, self.end, self._definition.partitions, at) if self.start <= at < self.end else None


def part_at(start: Instant, end: Instant, parts: int, at: Instant) -> int:
    return (at - start) * parts // (end - start)


def part_start(start: Instant, end: Instant, parts: int, number: int) -> Instant:
    return start - (number * (start - end) // parts)


def capped_weights(volumes: dict[str, Decimal], percent: Decimal) -> dict[str, Fraction] | None:
    """What a unit of each contributor's volume weighs, so that none has more than that share of the total weight.

    The largest are scaled down to exactly the cap. None if there are too few contributors for that.
    """
    cap, sizes = Fraction(percent) / 100, sorted(map(Fraction, volumes.values()), reverse=True)
    if len(sizes) * cap < 1:
        return None
    limits = (cap * sum(sizes[capped:]) / (1 - capped * cap) for capped in range(len(sizes)))
    limit = next(limit for limit, largest_uncapped in zip(limits, sizes, strict=True) if largest_uncapped <= limit)
    return {who: min(Fraction(1), limit / Fraction(volume)) for who, volume in volumes.items()}


def _totals(holdings: Iterable[Holding]) -> tuple[Vwap, dict[str, Decimal]]:
    totals, volumes = Vwap(), dict[str, Decimal]()
    with localcontext(EXACT):
        for each in holdings:
            totals.high, totals.low = (
                (max(totals.high, each.high), min(totals.low, each.low)) if totals.trades else each[4:]
            )
            totals.volume, totals.trades = totals.volume + each.volume, totals.trades + each.trades
            volumes[each.contributor] = volumes.get(each.contributor, ZERO) + each.volume
    return totals, volumes
