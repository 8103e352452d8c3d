"""When a period's figure becomes a final, and when a correction (docs/lifecycle.md)."""

from collections.abc import Callable
from datetime import datetime
from fractions import Fraction
from types import SimpleNamespace
from typing import NamedTuple

from .arithmetic import rounded, volume, vwap
from .calendars import MINUTE
from .history import History


class Official(NamedTuple):
    value: Fraction
    volume: Fraction
    trades: int


class Figure(NamedTuple):
    """What a period is worth, unrounded. The value is None while an input is missing."""

    value: Fraction | None = None
    volume: Fraction = Fraction(0)
    trades: int = 0
    # What a later day or another index may take from it.
    workings: dict | None = None


def average_of(deals):
    return Figure(vwap(deals), volume(deals), len(deals))


class Period(NamedTuple):
    index: SimpleNamespace
    name: str
    history: History
    final_at: datetime
    correctable_until: datetime
    # Given what was known at a moment, and that moment, returns a Figure. None means that the period cannot be
    # published even with a determination.
    figure: Callable
    # Given what was known at the deadline, whether a period without a value stays pending. Otherwise it lapses.
    waits: Callable = lambda known: False
    # Types of event that can end that wait, and when it is given up.
    awaits: tuple = ("reference", "determination")
    given_up_at: datetime | None = None
    # The revisions of other indices that the figure reads.
    reads: tuple = ()


class Revision(NamedTuple):
    at: datetime
    official: Official
    workings: dict | None


def _known(period, at):
    return period.history.as_of(at, period.correctable_until, period.awaits)


def lapses_at(period):
    """When a period that gets no value is given up, if ever."""
    deadline = period.correctable_until
    return period.given_up_at if period.waits(_known(period, deadline)) else deadline


def _revision(period, at):
    """What would be published at this moment, if anything could be."""
    known = _known(period, at)
    figure = period.figure(known, at)
    if figure is None:
        return None
    if figure.value is None and (determination := known.determination(period.index, period.name)):
        figure = figure._replace(value=determination.value, workings=None)
    if figure.value is None:
        return None
    official = Official(rounded(figure.value, period.index.decimals), Fraction(figure.volume), figure.trades)
    return Revision(at, official, figure.workings)


def _gathered(period, moment):
    """When news that came at this moment is published."""
    return min(moment.replace(second=0, microsecond=0) + MINUTE, period.correctable_until)


def first_revision(period, until):
    """At its due time, or else as soon as it can be worked out. Late trades are gathered, as for a correction."""
    deadline, chances = period.correctable_until, {period.final_at, *(revision.at for revision in period.reads)}
    for event in (*period.history.events, *period.history.notices("nos")):
        if event.received <= period.final_at:
            continue
        if event.subject in ("reference", "determination", "notice"):
            chances.add(event.received)
        elif event.received <= deadline:
            chances.add(_gathered(period, event.received))
        elif event.subject in period.awaits or event.reviews_contributor:
            chances.add(event.received)
    last_chance = min(until, period.given_up_at or until)
    if max(chances) > deadline and not period.waits(_known(period, deadline)):
        last_chance = min(last_chance, deadline)
    attempts = (_revision(period, moment) for moment in sorted(chances) if period.final_at <= moment <= last_chance)
    return next(filter(None, attempts), None)


def _corrections(period, published, until):
    followed = {revision.at for revision in period.reads}
    due = published.at
    for moment in sorted(followed | {event.received for event in period.history.events}):
        if not due < moment <= period.correctable_until:
            continue
        changed = _revision(period, moment)
        if changed and changed.official == published.official:
            continue
        # An index that it reads has done the gathering already.
        due = moment if moment in followed else _gathered(period, moment)
        correction = _revision(period, due) if due <= until else None
        if correction and correction.official != published.official:
            published = correction
            yield published


class Record:
    """The revisions published by `until`."""

    def __init__(self, until):
        self.until = until
        self._published = {}

    def publish(self, period):
        if final := first_revision(period, self.until):
            revisions = final, *_corrections(period, final, self.until)
            self._published.setdefault(period.index.id, {})[period.name] = revisions

    def include(self, other):
        """Takes in a record of other indices."""
        self._published |= other._published

    def periods(self, index_id):
        return sorted(self._published.get(index_id, {}))

    def revisions(self, index_id, period):
        return self._published.get(index_id, {}).get(period, ())

    def standing(self, index_id, period, at):
        """The last revision published by then, or None."""
        return next((revision for revision in reversed(self.revisions(index_id, period)) if revision.at <= at), None)

    def value(self, index_id, period, at):
        revision = self.standing(index_id, period, at)
        return revision and revision.official.value

    def has_published_before(self, index_id, month, at):
        """Such an index owes a value for every month, touched or not."""
        return any(period < month and self.standing(index_id, period, at) for period in self.periods(index_id))

    def by_id(self):
        return {
            f"{index_id}/{period}/{number}": revision.official
            for index_id, periods in self._published.items()
            for period, revisions in periods.items()
            for number, revision in enumerate(revisions, 1)
        }
