"""What the feed has been told, and which of its statements stand (docs/lifecycle.md)."""

from .calendars import Calendar
from .catalogue import fold, market
from .events import Event

DEALS = ("trade", "amend", "tick")
REVIEWS = ("exclude", "reinstate")


def _trade_of(event):
    """The trade that an event is about, if any. A tick without an id is a trade by itself."""
    if event.id and event.type in (*DEALS, "cancel", *REVIEWS):
        return market(event.product), event.contributor, event.id
    return event if event.type == "tick" else None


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
    """Events in order of receipt."""

    def __init__(self, events, notices):
        self.events, self._notices = events, notices

    @classmethod
    def read(cls, sent, until):
        events = [Event(fields) for fields in sent if fields["type"] != "clock"]
        events = sorted((event for event in events if event.received <= until), key=lambda event: event.received)
        return cls(events, [event for event in events if event.type == "notice"])

    def only(self, wanted):
        return History([event for event in self.events if wanted(event)], self._notices)

    def unbusted(self):
        """A trade touches a period if it counts, or would but for a cancel or an exclusion."""
        return self.only(lambda event: event.type not in ("cancel", *REVIEWS))

    def stages(self):
        """The history as it stood after each event."""
        return [History(self.events[: count + 1], self._notices) for count in range(len(self.events))]

    def of_type(self, *types):
        return [event for event in self.events if event.type in types]

    def concerning(self, index, bears_on):
        """The events that bear on an index, with all else that was said of the same trades, and operators' acts."""
        chosen = {event for event in self.events if bears_on(event)}
        trades = {_trade_of(event) for event in chosen} - {None}
        return self.only(
            lambda event: (
                event in chosen
                or event.index == index.id
                or (trades and _trade_of(event) in trades)
                or (chosen and event.type in REVIEWS and not event.id)
            )
        )

    def calendar(self, title):
        return Calendar(title, self._notices)

    def notices(self, kind):
        return [notice for notice in self._notices if notice.kind == kind]

    def _contributor_is_excluded(self, event):
        acts = [
            act.type
            for act in self.of_type(*REVIEWS)
            if not act.id and act.contributor == event.contributor and act.product in ("", event.product)
        ]
        return acts[-1:] == ["exclude"]

    def deals(self, reported_by=None):
        """The terms of each trade that was first reported in time, and is neither busted nor excluded."""
        deals = []
        for story in _grouped(filter(_trade_of, self.events), _trade_of):
            reports = [event for event in story if event.type in DEALS]
            if not reports or (reported_by and reports[0].received > reported_by):
                continue
            deal = _standing(event for event in story if event.type not in REVIEWS)
            reviews = [event.type for event in story if event.type in REVIEWS]
            if deal.type != "cancel" and reviews[-1:] != ["exclude"] and not self._contributor_is_excluded(deal):
                deals.append(deal)
        return deals

    def _instants(self, kind):
        groups = _grouped(self.of_type(kind), lambda e: (e.contributor, e.product, e.location, e.delivery, e.time))
        standing = [event for event in map(_standing, groups) if not self._contributor_is_excluded(event)]
        return in_order_of_time(standing)

    def quotes(self):
        return self._instants("quote")

    def assessments(self):
        return self._instants("assessment")

    def references(self, series):
        """The figure that stands for each date and delivery, the last received last."""
        series = fold(series)
        sent = [event for event in self.of_type("reference") if event.series == series]
        return sorted(map(_standing, _grouped(sent, lambda event: (event.date, event.delivery))), key=sent.index)

    def determination(self, index, period):
        made = [event for event in self.of_type("determination") if (event.index, event.period) == (index.id, period)]
        return _standing(made)
