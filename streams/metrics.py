"""What the service tells Prometheus. No label takes its value from a sender's text."""

import logging
from collections.abc import Iterable, Mapping

from prometheus_client import CollectorRegistry, Counter, Gauge, ProcessCollector

from ..schemas.times import SECOND, Instant
from ..schemas.values import Value
from .sequencer import Tally

log = logging.getLogger(__name__)


class Metrics:
    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        ProcessCollector(namespace="indexfeed", registry=self.registry)
        self._events = self._counter("events", "Events by what became of them.", "outcome", "reason")
        self._values = self._counter("values", "Values published.", "status")
        self._records = self._counter("journal_records", "Journal records written.")
        self.takeovers = self._counter("takeovers", "Times that this worker took or retook a partition.")
        self._clock = self._gauge("journal_clock_seconds", "The time that a partition has reached.", "partition")
        self.halted = self._gauge("partition_halted", "1 if a partition has stopped for an operator.", "partition")
        self.sequencing = self._gauge("sequencer_active", "1 on the worker that is sequencing.")
        self.subscribers = self._gauge("subscribers", "Open streams.")

    def note_cycle(self, tally: Tally) -> None:
        self._records.inc(tally.records)
        for reason, count in tally.rejected.items():
            self.note_rejected(reason, count)
        if tally.rejected:
            log.info("%d rejected, the first as %s", sum(tally.rejected.values()), tally.first_rejection)

    def note_rejected(self, reason: str, count: int = 1) -> None:
        self._events.labels("rejected", reason).inc(count)

    def note_batch(
        self, partition: int, outcomes: Mapping[tuple[str, str], int], values: Iterable[Value], clock: Instant
    ) -> None:
        for (outcome, reason), count in outcomes.items():
            self._events.labels(outcome, reason).inc(count)
            if outcome in ("kept", "rejected"):
                log.info("%d %s: %s", count, "kept but not counted" if outcome == "kept" else outcome, reason)
        for value in values:
            self._values.labels(value.status).inc()
        self._clock.labels(partition).set(clock / SECOND)

    def _counter(self, name: str, meaning: str, *labels: str) -> Counter:
        return Counter(name, meaning, labels, namespace="indexfeed", registry=self.registry)

    def _gauge(self, name: str, meaning: str, *labels: str) -> Gauge:
        return Gauge(name, meaning, labels, namespace="indexfeed", registry=self.registry)
