"""A user's own indices, which may read each other (docs/own-indices.md). A period is worked out on demand."""

from datetime import date, datetime
from typing import NamedTuple

from . import interval
from .calendars import DAY, Calendar, days
from .catalogue import CALENDARS, define
from .fixing import Fixing
from .formula import Formula
from .lifecycle import Period, Revision, figure_at, first_revision, lapses_at
from .period_average import Average, selects, title_of

METHODS = {"interval-vwap": interval.Interval, "fixing": Fixing, "period-average": Average, "formula": Formula}
DETERMINABLE_FOR = 430 * DAY


class Life(NamedTuple):
    """What became of a period. A moment that never came is None."""

    period: Period
    revisions: tuple
    touched_at: datetime | None
    opened_at: datetime | None
    lapsed_at: datetime | None

    def standing(self, at):
        return next((revision for revision in reversed(self.revisions) if revision.at <= at), None)

    def value(self, at):
        revision = self.standing(at)
        return revision and revision.official.value

    def is_pending(self, at):
        closed = self.opened_at is not None and max(self.opened_at, self.period.final_at) <= at
        return closed and not self.standing(at) and (self.lapsed_at is None or at < self.lapsed_at)

    def turns(self):
        """The moments at which a period that waits for this one must look again."""
        moments = self.period.final_at, self.opened_at and self.lapsed_at
        return *self.revisions, *(Revision(moment, None, None) for moment in moments if moment)


def _earliest(moments):
    return min(filter(None, moments), default=None)


def _reopened(rules, lapsed_at):
    """What an operator determines counts in every index built on it, even where a day had lapsed for want of it."""
    period = rules.period
    for at in {read.at for read in period.reads if read.official and read.at > lapsed_at}:
        known = period.history.as_of(at, period.correctable_until, period.awaits)
        limit = max(at, period.given_up_at) if rules.waits(known, at) else at
        yield period._replace(final_at=at, given_up_at=limit, waits=lambda known: True)


class Own:
    def __init__(self, definitions, history, record):
        """A definition with a `zone` is a calendar, and one without a `method` is an `interval-vwap`."""
        self._history, self._record, self._lives, self._indices = history, record, {}, {}
        self._places = CALENDARS | {place["id"]: place for place in definitions if "zone" in place}
        for settings in (one for one in definitions if "zone" not in one):
            read = [settings["of"]] if "of" in settings else list(settings.get("inputs", {}).values())
            inherited = {"calendar": self._indices[read[0]].calendar} if read else {}
            self._indices[settings["id"]] = define({"method": "interval-vwap"} | inherited | settings)
        times = [event.time for event in history.events if event.type != "notice"]
        self._days = days(min(times).date() - 7 * DAY, record.until.date() + DAY) if times else []

    def publish(self):
        for index in self._indices.values():
            determined = {event.period for event in self._history.events if event.index == index.id}
            for title in sorted(self._titles(index) | determined):
                self.life(index.id, title)

    def _titles(self, index):
        if index.method == "interval-vwap":
            return interval.titles(index, self._history)
        if self.kind(index.id) == "interval":
            return {title for other in index.inputs.values() for title in self._record.periods(other)}
        return {title_of(day, self.kind(index.id)) for day in self._days}

    def kind(self, index_id):
        index = self._indices[index_id]
        return METHODS[index.method].kind(self, index)

    def calendar(self, title):
        return Calendar(title, self._history.of_type("notice"), self._places)

    def history_of(self, index, title, bears_on):
        return self._history.concerning(index, bears_on).only(lambda event: event.period in (None, title))

    def deadlines(self, index, close):
        """When the value is final, and until when it can be corrected."""
        calendar, final_at = self.calendar(index.calendar), close + index.final_after
        last_day = calendar.after(calendar.day_of(close - close.resolution), index.correction_days)
        return final_at, max(final_at, calendar.end(last_day))

    def deadlines_after(self, index, sources):
        final_at, deadline = self.deadlines(index, max(source.period.final_at for source in sources))
        return final_at, max(deadline, *(source.period.correctable_until for source in sources))

    def first_published(self, index, before):
        earlier = [title for title in self._record.periods(index.id) if title < before]
        return _earliest(self._record.revisions(index.id, title)[0].at for title in earlier)

    def life(self, index_id, title):
        """None if it is not one of the index's periods."""
        if (index_id, title) not in self._lives:
            index = self._indices[index_id]
            method = METHODS[index.method]
            # A day that looks back for a previous value need go no further than the history does.
            too_early = method is Fixing and any(one["use"] == "previous" for one in index.fallbacks)
            if too_early and title < str(self._days[0]):
                index = define(index.settings | {"fallbacks": [f for f in index.fallbacks if f["use"] != "previous"]})
            is_period = method.is_period(self, index, title)
            self._lives[index_id, title] = self._lived(method(self, index, title)) if is_period else None
        return self._lives[index_id, title]

    def _lived(self, rules):
        period, lapsed_at = rules.period, None
        self._record.publish(period)
        if not self._record.revisions(period.index.id, period.name) and (lapsed_at := lapses_at(period)):
            revivals = [*_reopened(rules, lapsed_at), *self._determined_for_an_average(period, lapsed_at)]
            finals = [(final.at, one) for one in revivals if (final := first_revision(one, self._record.until))]
            if finals:
                self._record.publish(min(finals, key=lambda pair: pair[0])[1])
        revisions = self._record.revisions(period.index.id, period.name)
        touches = [*rules.touches, *(event.received for event in period.history.of_type("determination"))]
        touches += [source.touched_at for source in rules.sources]
        touched_at = _earliest([*touches, *(revision.at for revision in revisions)])
        return Life(period, revisions, touched_at, _earliest([touched_at, rules.owed_from]), lapsed_at)

    def _determined_for_an_average(self, period, lapsed_at):
        """An operator can supply a day that an average lacks, though it has lapsed."""
        averages = [one for one in self._indices.values() if getattr(one, "of", None) == period.index.id]
        made = [event.received for event in period.history.of_type("determination")]
        wanted = any(selects(self, average, date.fromisoformat(period.name)) for average in averages)
        if wanted and made and made[0] <= period.final_at + DETERMINABLE_FOR:
            shown = figure_at(period, lapsed_at)._replace(value=None)
            revived = {"final_at": made[0], "given_up_at": None, "waits": lambda known: True}
            yield period._replace(figure=lambda known, at: shown, **revived)
