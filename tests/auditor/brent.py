"""The Brent minute markers and the ICE Brent Index. Numbers are the sections of The ICE Brent Index."""

from datetime import date, time

from .arithmetic import mean, total, volume, vwap
from .calendars import MINUTE, month_of
from .catalogue import INDICES, admits, duration, indices, name, names
from .futures import brent_expiry, brent_front_month
from .icis_evidence import BRENT
from .icis_level import Evidence, level
from .lifecycle import Figure, Period, average_of

FUTURES, EFP, SPREAD, CASH = (name("product", f"brent-{kind}") for kind in ("futures", "efp", "spread", "cash"))
OPENS, SEEN_AFTER = time(9), 5 * MINUTE


def _marker(index, history, day):
    """1."""
    london = history.calendar(index.calendar)
    end, second_month = london.sampling_time(day, index.at), month_of(brent_front_month(london, day), 1)
    start = end - duration(index.window)

    def counts(tick):
        has_terms = (tick.product, tick.month) == (FUTURES, second_month) and tick.is_outright
        return has_terms and start <= tick.time < end and admits(index, tick)

    def figure(known, at):
        return average_of(list(filter(counts, known.deals())))

    deadline = london.end(london.after(day))
    period = Period(index, str(day), history.concerning(index, counts), end + index.final_after, deadline, figure)
    # On expiry day the index waits for it, however late its determination comes, unless it was determined itself.
    month, by_then = month_of(second_month, -1), history.only(lambda event: event.received <= deadline)
    needed = not all(by_then.determination(other, f"{month:%Y-%m}") for other in indices("brent-index"))
    return period._replace(waits=lambda known: needed and day == brent_expiry(london, month))


def _days(history, products):
    london = history.calendar("london")
    traded = {london.day_of(event.time) for event in history.events if event.product in products}
    marked = [
        event for event in history.of_type("determination") if INDICES.get(event.index) in indices("brent-marker")
    ]
    return sorted(filter(london.is_business_day, traded | {date.fromisoformat(event.period) for event in marked}))


def markers(history, record):
    return [_marker(index, history, day) for index in indices("brent-marker") for day in _days(history, [FUTURES])]


def _cargo_size(index, month):
    changes = [size for since, size in sorted(index.cargo_barrels_from.items()) if since <= f"{month:%Y-%m}"]
    return changes[-1] if changes else 600_000


class Leg:
    """The EFP, the spread or cash cargoes on expiry day: what the index admits of one product for one month."""

    def __init__(self, index, known, day, product, month):
        self.index, self.known, self.day = index, known, day
        size = _cargo_size(index, month)
        self.evidence = (
            Evidence.of(known)
            .where(lambda event: (event.product, event.month) == (product, month) and admits(index, event))
            .where(lambda event: event.is_outright if product == CASH else event.is_against(*BRENT))
            .standard(lambda event, barrels: barrels is None or barrels % size == 0)
        )

    def cargoes(self, moment, minutes):
        """2 and 4."""
        return [deal for deal in self.evidence.deals if moment - minutes * MINUTE <= deal.time < moment]

    def assessed(self, moment, last_moment, stand_in):
        """3. Without an assessment the ICIS method stands in (docs/brent.md)."""
        views = {
            view.contributor: view.price
            for view in self.evidence.assessments
            if moment <= view.time < moment + MINUTE and view.contributor in names("contributor", self.index.assessors)
        }
        if views:
            return mean(views.values())
        opens = self.known.calendar(self.index.calendar).at(self.day, OPENS)

        def seen_by(until):
            seen = self.evidence._replace(assessments=[]).timed(opens, until + SEEN_AFTER)
            return level(seen, moment, follows_latest=True).price

        determination = self.known.determination(INDICES[stand_in], str(self.day))
        prices = seen_by(moment), determination and determination.value, seen_by(last_moment)
        return next((price for price in prices if price is not None), None)


def _point(marker, traded, assessed, cash):
    legs = [vwap(deals) if deals else view for deals, view in zip(traded, assessed, strict=True)]
    a = total(marker, *legs) if any(traded) else None
    b = total(marker, *assessed)
    return None if b is None else mean(part for part in (a, b, vwap(cash)) if part is not None)


def _expiry(index, history, record, month):
    london = history.calendar(index.calendar)
    day = brent_expiry(london, month)
    moments = [london.sampling_time(day, INDICES[marker].at) for marker in index.markers]

    def figure(known, at):
        markets = (EFP, month_of(month, 1)), (SPREAD, month), (CASH, month)
        *legs, cash = (Leg(index, known, day, *market) for market in markets)
        values, cargoes = [], []
        for moment, marker, stand_ins in zip(moments, index.markers, index.stand_ins, strict=True):
            traded, outright = [leg.cargoes(moment, 30) for leg in legs], cash.cargoes(moment, 5)
            assessed = [leg.assessed(moment, max(moments), other) for leg, other in zip(legs, stand_ins, strict=True)]
            values.append(_point(record.value(marker, str(day), at), traded, assessed, outright))
            cargoes += [*traded[0], *traded[1], *outright]
        return Figure(None if None in values else mean(values), volume(cargoes), len(cargoes))

    standing_in = {other for pair in index.stand_ins for other in pair}
    reads = tuple(revision for marker in index.markers for revision in record.revisions(marker, str(day)))
    history = history.concerning(index, lambda e: e.product in (EFP, SPREAD, CASH) or e.index in standing_in)
    final_at, deadline = max(moments) + index.final_after, london.end(london.after(day))
    period = Period(index, f"{month:%Y-%m}", history, final_at, deadline, figure, lambda known: True, reads=reads)
    return period._replace(awaits=(*period.awaits, "assessment"))


def expiries(history, record):
    london = history.calendar("london")
    months = {brent_front_month(london, day) for day in _days(history, [FUTURES, EFP, SPREAD, CASH])}
    return [_expiry(index, history, record, month) for index in indices("brent-index") for month in sorted(months)]
