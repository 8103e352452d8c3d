"""What the sequencer and the calculators tell Prometheus. No label takes its value from a sender's text."""

import logging
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import NamedTuple

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector, disable_created_metrics

from ...schemas.times import SECOND, Instant, instant
from ...schemas.values import Value
from ..sequencer.backlog import Lag
from ..sequencer.sequencer import CycleSummary

log = logging.getLogger(__name__)
disable_created_metrics()

_DELAYS = (0.025, 0.05, 0.1, 0.15, 0.25, 0.5, 1, 2.5, 5, 15, 60, 300, 3600)


class BatchMetrics(NamedTuple):
    """What a calculator has committed."""

    partition: int
    outcomes: Mapping[tuple[str, str], int]
    values: Iterable[Value]
    flagged: int
    clock: Instant
    # When its oldest event was received, if it had any; and when the calculator began it, in seconds.
    received: Instant | None
    begun: float


class Metrics:
    """Under the replay clock the journal's times are not this machine's, so delays run from when a batch was begun."""

    def __init__(self, wall: bool = True) -> None:
        self.registry = CollectorRegistry()
        ProcessCollector(namespace="indexfeed", registry=self.registry)
        self._wall = wall
        self._gauge("info", "The feed's kind of clock.", "clock").labels("wall" if wall else "replay").set(1)
        self._events = self._counter("events", "Events by what became of them.", "outcome", "reason")
        self._values = self._counter("values", "Values published.", "status")
        self._flagged = self._counter("flagged_trades", "Trades flagged as far from the market.")
        self._records = self._counter("journal_records", "Journal records written.")
        self.takeovers = self._counter("takeovers", "Times that this worker took or retook a partition.")
        self.recoveries = self._counter("recoveries", "Takeovers, by where the state came from.", "source")
        self.snapshot_failures = self._counter("snapshot_failures", "Snapshots not written, or not read.", "step")
        self._snapshot_age = self._gauge("snapshot_age_seconds", "Since a partition's last snapshot.", "partition")
        self._snapshot_size = self._gauge("snapshot_bytes", "The size of that snapshot.", "partition")
        self._elections = self._counter("sequencer_takeovers", "Times that this worker began to sequence.")
        self._owned = self._gauge("partitions_owned", "Partitions that this worker calculates.")
        self._clock = self._gauge("journal_clock_seconds", "The time that a partition has reached.", "partition")
        self._age = self._gauge("journal_clock_age_seconds", "How far that time is behind.", "partition")
        self.halted = self._gauge("partition_halted", "1 if a partition has stopped for an operator.", "partition")
        self._sequencer_active = self._gauge("sequencer_active", "1 on the worker that is sequencing.")
        self.unsafe_settings = self._gauge("unsafe_topic_settings", "Topic settings that the sequencer warns of.")
        self._lag_events = self._gauge("lag_events", "What a stage has yet to take.", "stage")
        self._lag_seconds = self._gauge("lag_seconds", "How long the oldest of that has waited.", "stage")
        self._live_delay = self._histogram("live_delay_seconds", "From a batch's oldest receipt to its live values.")
        self._final_delay = self._histogram("final_delay_seconds", "From when an official value was due to its commit.")
        self.unread_values = self._gauge("unread_values", "At most how many earlier values a new API node lacks.")
        self.subscribers = self._gauge("subscribers", "Open streams.")
        self._active = False
        # Each partition's clock, and the time of this machine from which its age runs.
        self._clocks: dict[int, tuple[Instant, float]] = {}
        # A counter that first appears at 1 shows no increase.
        for status in ("indicative", "pending", "final", "corrected"):
            self._values.labels(status)
        for outcome in ("counted", "duplicate"):
            self._events.labels(outcome, "")
        for source in ("redis", "snapshot", "journal"):
            self.recoveries.labels(source)
        for step in ("read", "write"):
            self.snapshot_failures.labels(step)

    def note_sequencing(self, active: bool) -> None:
        if active and not self._active:
            self._elections.inc()
            log.info("this worker is the sequencer")
        self._sequencer_active.set(active)
        if self._active and not active:
            self.note_lags({"sequencer": Lag(), "calculator": Lag()})
            self.unsafe_settings.set(0)
        self._active = active

    def note_lags(self, lags: Mapping[str, Lag]) -> None:
        for stage, (events, seconds) in lags.items():
            self._lag_events.labels(stage).set(events)
            self._lag_seconds.labels(stage).set(seconds)

    def note_cycle(self, summary: CycleSummary) -> None:
        self._records.inc(summary.records)
        for reason, count in summary.rejected.items():
            self.note_rejected(reason, count)
        if summary.rejected:
            count = sum(summary.rejected.values())
            log.info(
                "%d rejected, the first as %s", count, summary.first_rejection, extra={"rejected": summary.rejected}
            )

    def note_rejected(self, reason: str, count: int = 1) -> None:
        self._events.labels("rejected", reason).inc(count)

    def note_batch(self, batch: BatchMetrics) -> None:
        now, wall, partition, any_live = time.time(), self._wall, batch.partition, False
        for (outcome, reason), count in batch.outcomes.items():
            self._events.labels(outcome, reason).inc(count)
            if outcome in ("kept", "rejected"):
                fields = {"partition": partition, "outcome": outcome, "reason": reason, "count": count}
                log.info(
                    "%d %s: %s", count, "kept but not counted" if outcome == "kept" else outcome, reason, extra=fields
                )
        for value in batch.values:
            self._values.labels(value.status).inc()
            any_live |= not value.official
            if value.official:
                self._final_delay.observe(now - (instant(value.as_of) / SECOND if wall else batch.begun))
            if value.status == "corrected":
                log.info("%s corrects revision %d", value.id, value.revision - 1, extra={"id": value.id})
        if any_live and batch.received:
            self._live_delay.observe(now - (batch.received / SECOND if wall else batch.begun))
        self._flagged.inc(batch.flagged)
        if batch.clock != self._clocks[partition][0]:
            self._clocks[partition] = batch.clock, batch.clock / SECOND if wall else now
            self._clock.labels(partition).set(batch.clock / SECOND)

    def note_snapshot(self, partition: int, taken: Instant, size: int) -> None:
        self._snapshot_age.labels(partition).set_function(lambda: time.time() - taken / SECOND)
        self._snapshot_size.labels(partition).set(size)

    @contextmanager
    def owning(self, partition: int) -> Iterator[None]:
        """A partition's gauges go when it does, or they would grow stale on the worker that has lost it."""
        self._clocks[partition] = 0, time.time()
        self._clock.labels(partition)
        self.halted.labels(partition).set(0)
        self._age.labels(partition).set_function(lambda: time.time() - self._clocks[partition][1])
        try:
            with self._owned.track_inprogress():
                yield
        finally:
            for gauge in (self._clock, self._age, self.halted, self._snapshot_age, self._snapshot_size):
                gauge.remove(partition)

    def _counter(self, name: str, meaning: str, *labels: str) -> Counter:
        return Counter(name, meaning, labels, namespace="indexfeed", registry=self.registry)

    def _gauge(self, name: str, meaning: str, *labels: str) -> Gauge:
        return Gauge(name, meaning, labels, namespace="indexfeed", registry=self.registry)

    def _histogram(self, name: str, meaning: str) -> Histogram:
        return Histogram(name, meaning, namespace="indexfeed", registry=self.registry, buckets=_DELAYS)
