"""A user's own indices, which may read each other (docs/own-indices.md). A period is worked out on demand."""

from datetime import date, datetime
from typing import NamedTuple

from . import interval
from .calendars import DAY, Calendar, days
from .catalogue import CALENDARS, define, market, name
from .fixing import Fixing, days_reading
from .formula import Formula
from .lifecycle import Figure, Period, Record, Revision, first_revision, lapses_at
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

    def lacks_value(self, at):
        """Whether an event received at this moment finds it touched, and neither official nor lapsed."""
        touched = self.touched_at is not None and self.touched_at < at
        return touched and not self.standing(at - at.resolution) and (self.lapsed_at is None or at <= self.lapsed_at)

    def has_ended(self, at):
        """Whether it has retired or lapsed. One that never opened does neither."""
        end = max(self.period.correctable_until, self.revisions[0].at) if self.revisions else self.lapsed_at
        return None not in (self.opened_at, end) and max(self.opened_at, end) < at

    def turns(self):
        """The moments at which a period that waits for this one must look again."""
        moments = self.period.final_at, self.opened_at and self.lapsed_at
        return *self.revisions, *(Revision(moment, None, None) for moment in moments if moment)


def _earliest(moments):
    return min(filter(None, moments), default=None)


def _reopened(rules, lapsed_at):
    """What an operator determines revives a formula's day that had lapsed for want of it, but never a fixing's."""
    if isinstance(rules, Fixing):
        return
    period = rules.period
    for at in {read.at for read in period.reads if read.official and read.at > lapsed_at}:
        known = period.history.as_of(at, period.correctable_until, period.awaits)
        limit = max(at, period.given_up_at) if rules.waits(known, at) else at
        yield period._replace(final_at=at, given_up_at=limit, waits=lambda known: True)


def _determined(period, at):
    """A lapsed period, whose trades the feed has let go."""
    return period._replace(figure=lambda known, at: Figure(), final_at=at, given_up_at=None, waits=lambda known: True)


def publish(definitions, history, record):
    """A determination of a lapsed period counts only if something waits for it, which earlier ones help to decide.

    Nothing depends on a later event, so each round judges at least the earliest doubtful one rightly.
    """
    unwanted = set()
    while True:
        own = Own(definitions, history, Record(record.until), unwanted)
        own.publish()
        if (found := own.unwanted()) == unwanted:
            return record.include(own.record)
        unwanted = found


class Own:
    def __init__(self, definitions, history, record, unwanted):
        """A definition with a `zone` is a calendar, and one without a `method` is an `interval-vwap`."""
        self.record, self._lives, self._indices = record, {}, {}
        self._determinations = history.of_type("determination")
        self._history = history.only(lambda event: event not in unwanted)
        self._places = CALENDARS | {place["id"]: place for place in definitions if "zone" in place}
        for settings in (one for one in definitions if "zone" not in one):
            read = [settings["of"]] if "of" in settings else list(settings.get("inputs", {}).values())
            inherited = {"calendar": self._indices[read[0]].calendar} if read else {}
            inherited["market"] = self._usual_market(settings, read)
            self._indices[settings["id"]] = define({"method": "interval-vwap"} | inherited | settings)
        times = [event.time for event in history.events if event.type != "notice"]
        self._days = days(min(times).date() - 7 * DAY, record.until.date() + DAY) if times else []

    def _usual_market(self, settings, read):
        """The manual gives a formula with no index no market, so it is taken to be one by itself."""
        if "product" in settings:
            return market(name("product", settings["product"]))
        return min((self._indices[other].market for other in read), default=settings["id"])

    def publish(self):
        for index in self._indices.values():
            determined = {event.period for event in self._determinations if event.index == index.id}
            for title in sorted(self._titles(index) | determined):
                self.life(index.id, title)

    def _titles(self, index):
        if index.method == "interval-vwap":
            return interval.titles(index, self._history)
        if self.kind(index.id) == "interval":
            return {title for other in index.inputs.values() for title in self.record.periods(other)}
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
        earlier = [title for title in self.record.periods(index.id) if title < before]
        return _earliest(self.record.revisions(index.id, title)[0].at for title in earlier)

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
        self.record.publish(period)
        if not self.record.revisions(period.index.id, period.name) and (lapsed_at := lapses_at(period)):
            made = [event.received for event in period.history.of_type("determination") if event.received > lapsed_at]
            revivals = [*_reopened(rules, lapsed_at), *(_determined(period, at) for at in made)]
            finals = [(final.at, one) for one in revivals if (final := first_revision(one, self.record.until))]
            if finals:
                self.record.publish(min(finals, key=lambda pair: pair[0])[1])
        revisions = self.record.revisions(period.index.id, period.name)
        touches = [*rules.touches, *(event.received for event in period.history.of_type("determination"))]
        touches += [source.touched_at for source in rules.sources]
        touched_at = _earliest([*touches, *(revision.at for revision in revisions)])
        return Life(period, revisions, touched_at, _earliest([touched_at, rules.owed_from]), lapsed_at)

    def unwanted(self):
        """The determinations that came after their periods had lapsed, when nothing was waiting for them."""
        lives = {
            made: self.life(made.index, made.period) for made in self._determinations if made.index in self._indices
        }
        late = [made for made, life in lives.items() if life and life.lapsed_at and made.received > life.lapsed_at]
        return {
            made
            for made in late
            if not any(self._waits_for(reader, lives[made].period, made.received) for reader in self._indices.values())
        }

    def _waits_for(self, reader, period, at):
        if reader.market != period.index.market:
            return False
        lives = (self.life(reader.id, title) for title in self._titles_reading(reader, period, at))
        return any(life and life.lacks_value(at) for life in lives)

    def _titles_reading(self, reader, period, at):
        if reader.method == "period-average" and reader.of == period.index.id:
            day = date.fromisoformat(period.name)
            if selects(self, reader, day) and not self._is_forgotten(period, at):
                yield title_of(day, reader.period)
        elif reader.method == "formula" and period.index.id in reader.inputs.values():
            yield period.name
        elif reader.method == "fixing":
            yield from days_reading(self, reader, period)

    def _is_forgotten(self, period, at):
        later = (self.life(period.index.id, str(day)) for day in self._days if str(day) > period.name)
        return at > period.final_at + DETERMINABLE_FOR and any(life and life.has_ended(at) for life in later)
