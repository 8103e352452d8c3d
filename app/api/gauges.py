"""What an API node tells Prometheus about the markets. It needs no other role alive to see that a final is late."""

from collections.abc import AsyncIterator, Iterator

from prometheus_client.core import GaugeMetricFamily

from ...processors.catalogue.rulebook import Rulebook
from ...processors.interface import is_month
from ...schemas.times import SECOND, Instant, instant
from ...schemas.values import Value
from ...streams.runtime.feed import wall_clock
from ...streams.views.read_model import ReadModel
from .router import Call
from .schedules import Schedules
from .turns import batched

_OF_AN_INDEX = ("index", "family", "span")


class MarketGauges:
    """Labels take only the catalogue's names. The period is not a label, or each interval would add a series."""

    def __init__(self) -> None:
        self._official: tuple[object, list[Value]] = None, []

    async def collect(self, call: Call) -> AsyncIterator[GaugeMetricFamily]:
        feed = call.feed
        read_model, rulebook = feed.read_model, feed.rulebook
        if not (read_model and rulebook and feed.caught_up):
            return
        now = wall_clock() if feed.clock == "wall" else max(map(read_model.trail.clock, range(read_model.partitions)))
        if self._official[0] != (turn := feed.subscribers.last_official) and not read_model.values.unread:
            last = call.paced(map(read_model.values.last, rulebook.definitions))
            self._official = turn, [value async for values in last for value in values]
        live = _OpenPeriods(now)
        async for some in call.paced(batched(list(feed.subscribers.live.values()), 200)):
            for each in some:
                live.add(each.value)
        for family in (*self._prices(live, rulebook), *live.lateness()):
            yield family
        if feed.trail_caught_up and now:
            in_use = live.indices | {value.index for value in self._official[1]}
            for family in await _sessions(call, read_model, rulebook, in_use, now):
                yield family

    def _prices(self, live: "_OpenPeriods", rulebook: Rulebook) -> Iterator[GaugeMetricFamily]:
        def labels(value: Value) -> tuple[str, str, str]:
            family = getattr(rulebook.definitions.get(value.index), "family", "")
            return value.index, family, _span(value.period)

        next_due = {labels(value): value for value in live.next_due.values()}
        for name, meaning, figures in (
            ("live_value", "The open period's indicative value.", {k: v.value for k, v in next_due.items()}),
            ("live_volume", "Its volume.", {k: v.volume for k, v in next_due.items()}),
            ("official_value", "The last period's official value.", {labels(v): v.value for v in self._official[1]}),
        ):
            gauge = _gauge(name, f"{meaning} For charts only: it has passed through a float.", *_OF_AN_INDEX)
            for key, figure in figures.items():
                if figure is not None:
                    gauge.add_metric(key, float(figure))
            yield gauge


class _OpenPeriods:
    """What the gauges need of the open periods, however many those are."""

    def __init__(self, now: Instant) -> None:
        self.indices: set[str] = set()
        # Of an index's open months, and of its shorter periods, the one that closes first.
        self.next_due: dict[tuple[str, bool], Value] = {}
        self._now, self._pending, self._overdue = now, 0, 0
        self._longest: dict[tuple[str, str], float] = {}

    def add(self, value: Value) -> None:
        self.indices.add(value.index)
        if value.status == "indicative":
            key = value.index, is_month(value.period)
            if value.final_at <= self.next_due.get(key, value).final_at:
                self.next_due[key] = value
        late = (self._now - instant(value.as_of if value.revision else value.final_at)) / SECOND
        self._pending += value.status == "pending"
        if late > 0:
            self._overdue += value.status == "indicative"
            self._longest[value.index, value.status] = max(late, self._longest.get((value.index, value.status), 0))

    def lateness(self) -> Iterator[GaugeMetricFamily]:
        pending, overdue = self._pending, self._overdue
        yield GaugeMetricFamily("indexfeed_pending_values", "Closed periods that wait for an input.", pending)
        yield GaugeMetricFamily("indexfeed_overdue_values", "Periods still indicative after their deadline.", overdue)
        gauge = _gauge(
            "late_seconds", "How long past its deadline an index's oldest such period is.", "index", "status"
        )
        for key, seconds in self._longest.items():
            gauge.add_metric(key, seconds)
        yield gauge


async def _sessions(
    call: Call, read_model: ReadModel, rulebook: Rulebook, in_use: set[str], now: Instant
) -> list[GaugeMetricFamily]:
    """Only for indices in use, so that an installation gets no alerts for markets that it does not run."""
    opened, assumed = await call.node.kept(Schedules).sessions(call, read_model, rulebook, in_use, now)
    last = _gauge("contributor_last_event_seconds", "When its last event was received.", "contributor")
    silent = _gauge("contributor_silent_seconds", "Its silence within index hours; 0 outside them.", "contributor")
    for name, at in read_model.trail.last_received().items():
        last.add_metric([name], at / SECOND)
        silent.add_metric([name], max(0, now - max(at, opened.get(name, now))) / SECOND)
    missing = _gauge("nos_missing_seconds", "Until the assumed close of a period with no NOS date.", "delivery")
    for month, closes in assumed.items():
        missing.add_metric([month], (min(closes.values()) - now) / SECOND)
    return [last, silent, missing]


def _span(period: str) -> str:
    """Days and intervals are `short`."""
    longer = (("month", is_month(period)), ("week", "-W" in period), ("quarter", "-Q" in period))
    return next((name for name, fits in (*longer, ("year", period.isdecimal())) if fits), "short")


def _gauge(name: str, meaning: str, *labels: str) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"indexfeed_{name}", meaning, labels=labels)
