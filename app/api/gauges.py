"""What an API node tells Prometheus about the markets. It needs no other role alive to see that a final is late."""

from collections.abc import Iterator

from prometheus_client.core import GaugeMetricFamily

from ...processors.method import AnyMethod, is_month
from ...processors.rulebook import Rulebook
from ...schemas.times import SECOND, Instant, instant, month_of
from ...schemas.values import Value
from ...streams.feed import Feed, wall_clock
from ...streams.library import Library
from ..audit.explaining import facts_at

_OF_AN_INDEX = ("index", "family", "span")


class MarketGauges:
    """Labels are the catalogue's names. A period is none: intervals would make series without end."""

    def __init__(self, feed: Feed) -> None:
        self._feed = feed
        self._official: tuple[object, list[Value]] = None, []
        self._methods: tuple[object, list[AnyMethod]] = None, []

    def collect(self) -> Iterator[GaugeMetricFamily]:
        feed = self._feed
        if feed.library and feed.rulebook and feed.caught_up:
            clocks = map(feed.library.records.clock, range(feed.library.partitions))
            now = wall_clock() if feed.clock == "wall" else max(clocks)
            yield from self._prices(feed.library, feed.rulebook)
            yield from self._lateness(now)
            if feed.trail_caught_up and now:
                yield from self._sessions(feed.library, feed.rulebook, now)

    def _prices(self, library: Library, rulebook: Rulebook) -> Iterator[GaugeMetricFamily]:
        def labels(value: Value) -> tuple[str, str, str]:
            family = getattr(rulebook.definitions.get(value.index), "family", "")
            return value.index, family, "month" if is_month(value.period) else "short"

        if self._official[0] != (turn := self._feed.subscribers.last_official):
            self._official = turn, [each for index in rulebook.definitions for each in library.published.last(index)]
        live = [each.value for each in self._feed.subscribers.live.values() if each.value.status == "indicative"]
        # Of two open periods, the one that closes first.
        next_due = {labels(value): value for value in sorted(live, key=lambda value: value.final_at, reverse=True)}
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

    def _lateness(self, now: Instant) -> Iterator[GaugeMetricFamily]:
        pending = overdue = 0
        longest: dict[tuple[str, str], float] = {}
        for _, value, _ in self._feed.subscribers.live.values():
            late = (now - instant(value.as_of if value.revision else value.final_at)) / SECOND
            pending += value.status == "pending"
            if late > 0:
                overdue += value.status == "indicative"
                longest[value.index, value.status] = max(late, longest.get((value.index, value.status), 0))
        yield GaugeMetricFamily("indexfeed_pending_values", "Closed periods that wait for an input.", pending)
        yield GaugeMetricFamily("indexfeed_overdue_values", "Periods still indicative after their deadline.", overdue)
        gauge = _gauge(
            "late_seconds", "How long past its deadline an index's oldest such period is.", "index", "status"
        )
        for key, seconds in longest.items():
            gauge.add_metric(key, seconds)
        yield gauge

    def _sessions(self, library: Library, rulebook: Rulebook, now: Instant) -> Iterator[GaugeMetricFamily]:
        """Only for indices in use, so that an installation hears nothing of markets that it does not run."""
        if self._methods[0] != (state := (id(rulebook), library.records.acts)):
            facts, markets = facts_at(library.records.facts(0)), set(rulebook.market_of_index.values())
            self._methods = state, [method for market in markets for method in rulebook.methods_of(market, facts)]
        in_use = {index for index, _ in self._feed.subscribers.live} | {value.index for value in self._official[1]}
        opened: dict[str, Instant] = {}
        assumed: dict[str, Instant] = {}
        for method in (method for method in self._methods[1] if method.definition.id in in_use):
            if since := method.in_session_since(now):
                for name in rulebook.names.all("contributor", method.definition.contributors):
                    opened[name] = min(since, opened.get(name, since))
            month = month_of(method.calendar.day_of(now), 1)
            if method.is_period(month) and (schedule := method.schedule(month)).waiting_for:
                assumed[month] = min(schedule.final_at, assumed.get(month, schedule.final_at))
        last = _gauge("contributor_last_event_seconds", "When its last event was received.", "contributor")
        silent = _gauge("contributor_silent_seconds", "Its silence within index hours; 0 outside them.", "contributor")
        for name, at in library.records.last_heard().items():
            last.add_metric([name], at / SECOND)
            silent.add_metric([name], max(0, now - max(at, opened.get(name, now))) / SECOND)
        missing = _gauge("nos_missing_seconds", "Until the assumed close of a period with no NOS date.", "delivery")
        for month, final_at in assumed.items():
            missing.add_metric([month], (final_at - now) / SECOND)
        yield from (last, silent, missing)


def _gauge(name: str, meaning: str, *labels: str) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"indexfeed_{name}", meaning, labels=labels)
