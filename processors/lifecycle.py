"""The one place where a period becomes indicative, pending, final or corrected.

| When                                | If                            | It becomes      |
|-------------------------------------|-------------------------------|-----------------|
| an input changes, before `final_at` |                               | indicative      |
| `final_at`                          | something is missing          | pending         |
| `final_at`, or later when it comes  | nothing is missing            | final           |
| the whole minute after a change     | price, volume or count differ | corrected       |
| `correctable_until`                 | it has been published         | (retired)       |

Official values come only from `settle`, which only the agenda calls, so they cannot depend on how
events were batched. Live values are worked out whenever the caller asks.
"""

from collections.abc import Iterator

import msgspec
from msgspec.structs import replace

from ..schemas.times import MINUTE, Instant, next_whole
from ..schemas.values import Status, Value
from .agenda import Agenda, Item, Task
from .archive import Archive
from .editions import MarketRules
from .ledger import PeriodKey
from .method import AnyMethod, Reading
from .period import Period, Standing
from .state import Changes, Saved

_decode_standing = msgspec.msgpack.Decoder(Standing).decode


class Lifecycle:
    def __init__(self, market: str, rules: MarketRules, agenda: Agenda, changes: Changes) -> None:
        self.rules = rules
        self.periods: dict[PeriodKey, Period] = {}
        self.moved: dict[PeriodKey, Period] = {}
        self._market = market
        self._agenda = agenda
        self._changes = changes
        self._archive = Archive(market, changes)

    def find(self, method: AnyMethod, label: str) -> Period | None:
        period = self.periods.get((method.key, label))
        return period if period and period.method is method else None

    def can_open(self, method: AnyMethod, label: str) -> bool:
        return (
            self.rules.current.get(method.key) is method
            and (method.key, label) not in self.periods
            and not self._archive.is_retired(method.key, label)
            and method.schedule(label).final_at >= self.rules.since.get(method.key, 0)
        )

    def open(self, method: AnyMethod, label: str) -> Period:
        """The caller must `touch` or `plan` it."""
        period = Period(self._market, method, label, Standing())
        self.periods[period.key] = period
        return period

    def touch(self, period: Period, at: Instant, cause: str, gather: bool = True) -> None:
        """An input of the period changed. After the close, changes are gathered to the whole minute."""
        period.standing.touched = True
        self.plan(period, at, cause, gather)

    def plan(self, period: Period, at: Instant, cause: str, gather: bool) -> None:
        standing, schedule = period.standing, period.schedule
        self._changed(period, at)
        due = schedule.final_at
        if standing.revision and cause not in standing.causes:
            standing.causes = tuple(sorted((*standing.causes, cause)))
        if at > due or standing.revision:
            gathered = min(next_whole(MINUTE, at), schedule.correctable_until) if gather else at
            due = max(due, at, gathered)
        if standing.due is None or due < standing.due:
            standing.due = due
            self._remind(period, due)

    def reschedule(self, period: Period, at: Instant, cause: str) -> None:
        """Its deadlines have moved."""
        period.standing.due = None
        self.plan(period, at, cause, gather=bool(period.standing.revision))
        if period.standing.revision:
            self._remind(period, max(at, period.schedule.correctable_until))

    def settle(self, key: PeriodKey, at: Instant, position: int) -> Value | None:
        """Do what is due for a period, and return the official value if that makes one."""
        period = self.periods.get(key)
        if period is None:
            return None
        standing, value = period.standing, None
        if standing.due is not None and standing.due <= at:
            standing.due = None
            self._changed(period, at)
            value = self._publish(period, at, position)
            self._carry_forward(period, at)
        if standing.revision and standing.due is None and period.schedule.correctable_until <= at:
            self._retire(period)
        return value

    def live_values(self, position: int) -> Iterator[Value]:
        """The present state of every period that has moved and is not settled."""
        moved = list(self.moved.values())
        as_of = {period.key: period.standing.as_of for period in moved}
        self.moved.clear()
        for period in moved:  # grows, to take in the readers of readers
            for reader in self._readers(*period.key):
                if reader.key not in as_of:
                    moved.append(reader)
                as_of[reader.key] = max(as_of.get(reader.key, reader.standing.as_of), as_of[period.key])
        for period in sorted(moved, key=lambda period: (period.method.rank, period.key)):
            if shown := self._shown(period):
                yield period.value(*shown, as_of[period.key], position)

    def computed(self, period: Period) -> Reading:
        """What the period's own inputs make it worth officially, whatever its calendar still lacks."""
        return period.method.reading(period.label, period.book, self._official_input)

    def drop(self, period: Period) -> None:
        del self.periods[period.key]
        self.moved.pop(period.key, None)
        self._changes[period.field] = None

    def pin(self, period: Period, edition: int) -> None:
        period.standing.edition = edition
        self._changes[period.field] = period.standing

    def restore(self, saved: Saved) -> None:
        self._archive.restore(saved)
        for (key, label), packed in saved.get("period", ()):
            standing = _decode_standing(packed)
            period = Period(self._market, self.rules.method(key, standing.edition), label, standing)
            # The last live value may not have been delivered before the restart.
            self.periods[period.key] = self.moved[period.key] = period
            if standing.due is not None:
                self._remind(period, standing.due)
            if standing.revision:
                self._remind(period, period.schedule.correctable_until)

    def _publish(self, period: Period, at: Instant, position: int) -> Value | None:
        standing, reading = period.standing, self._official(period)
        if reading.waiting_for:
            return None
        previous, value = standing.published, None
        if previous is None or _figures(previous) != _figures(reading):
            standing.revision += 1
            standing.published = reading
            value = period.value("corrected" if previous else "final", reading, at, position, previous)
            for reader in self._readers(period.method.key, period.label):
                self.plan(reader, at, f"{period.method.definition.id} corrected", gather=False)
        if previous is None:
            self._archive.note_publication(period.method.key)
            self._remind(period, max(at, period.schedule.correctable_until))
        standing.causes = ()
        return value

    def _official(self, period: Period) -> Reading:
        reading = self.computed(period)
        if reading.waiting_for:
            determination = self.rules.facts.determination(period.method.definition.id, period.label)
            if determination:
                value = period.method.publishable(determination.value)
                reading = Reading(value, reading.volume, reading.trades, basis="determination")
        missing = [what for what in (period.schedule.waiting_for, reading.waiting_for) if what]
        return replace(reading, waiting_for="; ".join(missing)) if missing else reading

    def _shown(self, period: Period) -> tuple[Status, Reading] | None:
        standing = period.standing
        if standing.revision:
            # A correction that lacks an input: the published value stands, and the wait is shown.
            return ("pending", self._official(period)) if standing.causes and standing.due is None else None
        reading = self._live(period)
        if period.schedule.final_at <= self._agenda.passed:
            official = self._official(period)
            if not official.waiting_for and standing.due == self._agenda.now:
                return None  # final as soon as the clock ticks
            waiting_for = official.waiting_for or "the next whole minute"
            return "pending", replace(official if reading.value is None else reading, waiting_for=waiting_for)
        if period.entries and not standing.priced:
            standing.priced = True
            self._changes[period.field] = standing
        return ("indicative", reading) if standing.priced else None

    def _live(self, period: Period) -> Reading:
        return period.method.reading(period.label, period.book, self._live_input)

    def _official_input(self, key: str, period: str) -> Reading | None:
        found = self.periods.get((key, period))
        return found.standing.published if found else self._archive.reading(key, period)

    def _live_input(self, key: str, period: str) -> Reading | None:
        found = self.periods.get((key, period))
        return self._live(found) if found and not found.standing.revision else self._official_input(key, period)

    def _carry_forward(self, period: Period, at: Instant) -> None:
        """An index that has published must account for each later period, touched or not."""
        method = self.rules.current.get(period.method.key)
        if method is None or not self._archive.has_published(method.key):
            return
        label = method.following(period.label)
        while label:
            if self.can_open(method, label):
                self.plan(self.open(method, label), at, "", gather=False)
            following = self.periods.get((method.key, label))
            if following and following.standing.due is not None:
                return
            label = method.following(label)

    def _retire(self, period: Period) -> None:
        key = period.method.key
        self.drop(period)
        kept = period.standing.published if key in self.rules.readers else None
        self._archive.retire(key, period.label, kept, lambda label: any(self._readers(key, label)))

    def _readers(self, key: str, label: str) -> Iterator[Period]:
        for method in self.rules.readers.get(key, ()):
            for reading_label in method.periods_reading(key, label):
                reader = self.find(method, reading_label)
                if reader:
                    yield reader

    def _changed(self, period: Period, at: Instant) -> None:
        if at > period.standing.as_of:
            period.standing.as_of = at
        self.moved[period.key] = period
        self._changes[period.field] = period.standing

    def _remind(self, period: Period, at: Instant) -> None:
        self._agenda.add(Item(at, Task.PERIOD, period.method.rank, self._market, period.key))


def _figures(reading: Reading) -> tuple[object, ...]:
    return reading.value, reading.volume, reading.trades
