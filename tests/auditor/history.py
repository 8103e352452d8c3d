"""What the feed has been told, and which of its statements stand (docs/lifecycle.md)."""

from datetime import time

from .calendars import Calendar
from .catalogue import RANGES, duration, market, series_name
from .events import REVIEWS, Event

DEALS = ("trade", "amend", "tick")


def _trade_of(event):
    """The trade, or the quotes and assessments, that an event's id names. A tick without one is a trade by itself."""
    if event.id and not event.series:
        return market(event.product), event.contributor, event.id
    return event if event.type == "tick" else None


def _instant_of(event):
    """What identifies a quote or an assessment."""
    whose = event.subject, event.contributor, event.product, event.location, event.delivery
    return *whose, event.names_time or event.time


def _date_and_delivery(reference):
    return reference.date, reference.delivery


def _repeats(references, figures):
    """Those that state one of these figures, however often it was sent."""
    return [one for one in references if any((one.time, one.value) == (other.time, other.value) for other in figures)]


def _as_sent(reference):
    return vars(reference) | {"received": None}


def _is_plausible(event):
    limits = event.type == "reference" and RANGES.get(event.series)
    return not limits or limits[0] <= event.value <= limits[1]


def _grouped(events, key):
    groups = {}
    for event in events:
        groups.setdefault(key(event), []).append(event)
    return list(groups.values())


def in_order_of_time(events):
    """No value may depend on arrival, so a tie goes to the later serial number, and then to the higher price."""
    return sorted(events, key=lambda event: (event.time, len(event.id or ""), event.id or "", event.price or 0))


def _standing(statements):
    """Of several statements about one thing, in order of receipt, the one that holds."""
    holds, versions_reported = None, set()
    for statement in statements:
        original = statement.type in ("trade", "tick")
        if original:
            # A repeat is either a duplicate or rejected, and neither changes anything.
            if statement.version in versions_reported:
                continue
            versions_reported.add(statement.version)
        if holds is None:
            holds = statement
        elif None not in (holds.version, statement.version) and holds.version != statement.version:
            holds = max(holds, statement, key=lambda event: event.version)
        elif not (original and holds.type in ("amend", "cancel")):
            holds = statement
    return holds


class History:
    """Events in order of receipt, as they concern one index."""

    def __init__(self, events, notices, index=None, deadline=None, awaits=()):
        self.events, self._notices, self._index = events, notices, index
        self._deadline, self._awaits = deadline, awaits

    @classmethod
    def read(cls, sent, until):
        events = filter(_is_plausible, (Event(fields) for fields in sent if fields["type"] != "clock"))
        events = sorted((event for event in events if event.received <= until), key=lambda event: event.received)
        return cls(events, [event for event in events if event.type == "notice"])

    def _with(self, events):
        return History(events, self._notices, self._index, self._deadline, self._awaits)

    def only(self, wanted):
        return self._with([event for event in self.events if wanted(event)])

    def as_of(self, at, deadline, awaits):
        """What a period knows at a moment. After its deadline it hears only of the kinds of event that it awaits."""
        heard = [
            event
            for event in self.events
            if event.received <= (at if event.subject in awaits or event.reviews_contributor else min(at, deadline))
        ]
        return History(heard, self._notices, self._index, deadline, awaits)

    def unbusted(self):
        """A trade touches a period if it counts, or would but for a cancel or an exclusion."""
        return self.only(lambda event: event.type not in ("cancel", *REVIEWS))

    def stages(self):
        """The history as it stood after each event."""
        return [self._with(self.events[: count + 1]) for count in range(len(self.events))]

    def of_type(self, *types):
        return [event for event in self.events if event.type in types]

    def concerning(self, index, bears_on):
        """The events that bear on an index, with all else that was said of the same trades, and operators' acts."""
        chosen = {event for event in self.events if bears_on(event)}
        trades = {_trade_of(event) for event in chosen} - {None}
        series = {event.series for event in chosen} - {None}
        events = [
            event
            for event in self.events
            if event in chosen
            or event.index == index.id
            or (trades and _trade_of(event) in trades)
            or (chosen and event.type in REVIEWS and (event.series in series or not (event.id or event.series)))
        ]
        return History(events, self._notices, index)

    def calendar(self, title):
        return Calendar(title, self._notices)

    def notices(self, kind):
        return [notice for notice in self._notices if notice.kind == kind]

    def _contributor_is_excluded(self, event):
        acts = [
            act.type
            for act in self.events
            if act.reviews_contributor
            and act.contributor == event.contributor
            and act.product in ("", event.product)
            and (not self._deadline or act.received <= self._deadline or event.type in self._awaits)
        ]
        return acts[-1:] == ["exclude"]

    def _may_reinstate(self, exclusion, act):
        """NGX 4.6: only "prior to the opening" on the next trading day."""
        if self._index.reinstate_until == "deadline":
            return True
        calendar = self.calendar(self._index.calendar)
        next_day = calendar.after(calendar.day_of(exclusion.received))
        return act.received < calendar.at(next_day, getattr(self._index, "opens", time(0)))

    def _is_excluded(self, story):
        exclusion = None
        for act in story:
            if act.type == "exclude":
                exclusion = exclusion or act
            elif act.type == "reinstate" and exclusion and self._may_reinstate(exclusion, act):
                exclusion = None
        return exclusion is not None

    def _may_bust(self, deal, cancel):
        """NGX 7.1: the parties to a bilateral trade have only so long."""
        if not self._index.bust_within or "bilateral" not in deal.flags:
            return True
        calendar = self.calendar(self._index.calendar)
        after_close = calendar.end(calendar.day_of(deal.time)) + duration(self._index.bust_after_close)
        return cancel.received <= min(deal.time + duration(self._index.bust_within), after_close)

    def deals(self, reported_by=None):
        """The terms of each trade that was first reported in time, and is neither busted nor excluded."""
        deals = []
        for story in _grouped(filter(_trade_of, self.events), _trade_of):
            reports = [event for event in story if event.type in DEALS]
            if not reports or (reported_by and reports[0].received > reported_by):
                continue
            terms = _standing(reports)
            deal = _standing(e for e in story if e.type in DEALS or (e.type == "cancel" and self._may_bust(terms, e)))
            if deal.type != "cancel" and not self._is_excluded(story) and not self._contributor_is_excluded(deal):
                deals.append(deal)
        return deals

    def _is_taken_out(self, event):
        """Whether the id of a quote or assessment has been cancelled or excluded, and names no trade."""
        story = [other for other in self.events if other.id == event.id and _trade_of(other) == _trade_of(event)]
        if any(other.type in DEALS for other in story):
            return False
        story = [other for other in story if other.product == event.product]
        return any(other.type == "cancel" for other in story) or self._is_excluded(story)

    def _instants(self, kind):
        sent = [e for e in self.events if e.subject == kind and not (e.id and self._is_taken_out(e))]
        stories = [story for story in _grouped(sent, _instant_of) if not self._is_excluded(story)]
        standing = (_standing(event for event in story if event.type == kind) for story in stories)
        standing = [event for event in standing if event and not self._contributor_is_excluded(event)]
        return sorted(standing, key=lambda event: (event.time, event.price or 0))

    def quotes(self):
        return self._instants("quote")

    def assessments(self):
        return self._instants("assessment")

    def references(self, series, identity=_date_and_delivery):
        """The figure that stands for each date and delivery, the last received last."""
        series = series_name(series)
        sent, excluded_ids, excluded = [], set(), []

        def counts(reference):
            return not (reference.id in excluded_ids or reference in excluded)

        for event in (event for event in self.events if event.series == series):
            if event.type == "reference":
                # An excluded event that is sent again unchanged is a duplicate.
                if all(counts(other) or _as_sent(other) != _as_sent(event) for other in sent):
                    sent.append(event)
            elif event.id:
                (excluded_ids.add if event.type == "exclude" else excluded_ids.discard)(event.id)
            else:
                named = [other for other in sent if _date_and_delivery(other) == _date_and_delivery(event)]
                if event.type == "reinstate":
                    last = [other for other in excluded if other in named][-1:]
                    excluded[:] = [other for other in excluded if other not in _repeats(named, last)]
                elif stands := _standing(filter(counts, named)):
                    excluded += _repeats(named, [stands])
        sent = [event for event in sent if counts(event) and not self._contributor_is_excluded(event)]
        return sorted(map(_standing, _grouped(sent, identity)), key=sent.index)

    def determination(self, index, period):
        made = [event for event in self.of_type("determination") if (event.index, event.period) == (index.id, period)]
        return _standing(made)
