"""The ICIS closing assessments: how each kind of index is built from its evidence and its base."""

from datetime import date
from graphlib import TopologicalSorter

from .arithmetic import less, mean, total
from .calendars import DAY, MINUTE, WEDNESDAY, days, month_of
from .catalogue import INDICES, admits, fold, indices, name, names, products
from .futures import brent_expiry, brent_front_month, wti_front_month, wti_prompt_month
from .history import in_order_of_time
from .icis_evidence import (
    Evidence,
    curve_on,
    futures_mark,
    is_full_cargo,
    is_standard_cargo,
    level,
    loads_in,
    timeframe,
)
from .lifecycle import Figure, Period

PAPER = {
    "cash-bfoe": ["brent-futures", "brent-efp"],
    "asian-dated": ["brent-futures", "brent-efp"],
    "expiry-cash": ["brent-futures"],
    "pool-grade": ["brent-cfd"],
    "dubai": ["brent-futures", "brent-dubai-efs", "dubai-spread"],
}


class Close:
    """One index on one day, given what was known at a moment."""

    def __init__(self, index, day, record, known, at):
        self.index, self.day, self.record, self.known, self.at = index, day, record, known, at
        self.calendar, self.london = known.calendar(index.calendar), known.calendar("london")
        self.closes = (self.calendar.sampling_time if index.sampled else self.calendar.close)(day, index.closes)
        self.front_month = brent_front_month(self.london, day)
        self.last = self._last(index.id)

    def _last(self, index_id):
        """The workings of an index's latest value before this day."""
        earlier = [period for period in self.record.periods(index_id) if period < str(self.day)]
        revisions = [self.record.standing(index_id, period, self.at) for period in earlier]
        return next((revision.workings for revision in reversed(revisions) if revision and revision.workings), {})

    def _on(self, day, index_id):
        revision = self.record.standing(index_id, str(day), self.at)
        return (revision.workings or {}) if revision else {}

    def _price(self, index_id):
        return self.record.value(index_id, str(self.day), self.at)

    def _evidence(self, wanted, timed_at_close=False, known=None):
        known = known or self.known
        opens = self.calendar.at(self.day, self.index.opens)
        views = self.closes, self.closes + MINUTE
        if not timed_at_close:
            views = opens, self.calendar.at(self.day, self.index.cut_off) + MINUTE.resolution
        deals = in_order_of_time(known.deals())
        return Evidence(
            [view for view in known.assessments() if views[0] <= view.time < views[1]],
            *([event for event in kind if opens <= event.time < self.closes] for kind in (deals, known.quotes())),
        ).where(lambda event: wanted(event) and admits(self.index, event))

    def _paper(self, product, month, timed_at_close=False, known=None):
        return self._evidence(
            lambda e: (e.product, e.month) == (name("product", product), month), timed_at_close, known
        )

    def _futures(self, month):
        return futures_mark(self._paper("brent-futures", month), self.closes)

    def _cargo_paper(self, product, month, otherwise):
        return level(self._paper(product, month, timed_at_close=True), is_full_cargo, otherwise)

    def _reference(self, series, month):
        sent = self.known.references(series)
        return next((event.value for event in sent if (event.date, event.month) == (self.day, month)), None)

    def _cargoes(self, index, known=None):
        loading = timeframe(index, self.calendar, self.day)

        def is_grade(event):
            if event.product == name("product", index.located_product):
                return event.location == name("location", index.location)
            return event.product == name("product", index.product)

        return self._evidence(lambda event: is_grade(event) and loads_in(event, *loading), known=known)

    def _differential(self, otherwise=None, follows_related=True):
        """A grade's own evidence; or its last differential, moved as its related grade's has moved."""
        index, loading = self.index, timeframe(self.index, self.calendar, self.day)
        carried = self.last.get("differential", otherwise)
        now, then = self._on(self.day, index.related).get("differential"), self._last(index.related).get("differential")
        if follows_related and None not in (carried, now, then):
            carried += now - then
        return level(self._cargoes(index), lambda event: is_standard_cargo(index, event, *loading), carried)

    def grade(self):
        base, differential = self._price(self.index.base), self._differential()
        if self.index.base_next_month:
            base = self._on(self.day, self.index.base).get("next_swap")
        return total(base, differential), {"differential": differential}

    def osp_grade(self):
        loading = month_of(self.day, 2)
        sent = self.known.references(f"osp.{self.index.id}")
        osp = max(((e.month, e.value) for e in sent if month_of(loading, -6) <= e.month <= loading), default=None)
        # A new official price (d) outranks the related grade's move (e).
        differential = self._differential(otherwise=0, follows_related=osp == self.last.get("osp"))
        workings = {"differential": differential, "osp": osp}
        return total(self._price(self.index.base), osp and osp[1], differential), workings

    def pool_grade(self):
        cfds = self._evidence(lambda event: event.product == name("product", "brent-cfd") and event.delivery)

        def wednesday(event):
            return event.delivery[0] + (WEDNESDAY - event.delivery[0].weekday()) * DAY

        weeks = {wednesday(event) for kind in cfds for event in kind}
        curve = {week: level(cfds.where(lambda event, week=week: wednesday(event) == week)) for week in weeks}
        curve = {week: price for week, price in curve.items() if price is not None} or self.last.get("curve")
        loading = days(*timeframe(self.index, self.calendar, self.day))
        offset = mean(curve_on(curve, day) for day in loading) if curve else None
        differential = self._differential()
        return total(self._price(self.index.base), offset, differential), {"differential": differential, "curve": curve}

    def dated(self):
        prices = [price for price in map(self._price, self.index.inputs) if price is not None]
        if not prices:
            return None, {}
        # A determined price is an outright, and states no differential.
        assessed = any(self._price(grade) == min(prices) and self._on(self.day, grade) for grade in self.index.inputs)
        return min(prices), {"to_cash": less(min(prices), self._price("icis-cash-bfoe")) if assessed else None}

    def _forward_month(self):
        expires_today = self.day == brent_expiry(self.london, self.front_month)
        return month_of(self.front_month, 1) if expires_today else self.front_month

    def cash_bfoe(self):
        efp = self._cargo_paper("brent-efp", self._forward_month(), self.last.get("efp"))
        return total(self._futures(self._forward_month()), efp), {"efp": efp}

    def asian_dated(self):
        """Even on expiry day it keeps the front month, to which the last London session's differential was taken."""
        session = self.london.before(self.day)
        efp = self._cargo_paper("brent-efp", self.front_month, self._on(session, "icis-cash-bfoe").get("efp"))
        return total(self._futures(self.front_month), efp, self._on(session, self.index.base).get("to_cash")), {}

    def _swap_spread(self, month, otherwise):
        return level(self._paper("dubai-spread", month), otherwise=otherwise)

    def dubai(self):
        """The third month's cargo is the swap for the month after next, and each earlier one adds a spread."""
        efs = level(self._paper("brent-dubai-efs", self.front_month), otherwise=self.last.get("efs"))
        workings = {"efs": efs}
        workings |= {later: self._swap_spread(month_of(self.day, later), self.last.get(later)) for later in range(3)}
        # Once the month after next has expired, the EFS prices the swap beyond it, and a further spread leads back.
        between = [later for later in range(self.index.month - 1, 3) if month_of(self.day, later) < self.front_month]
        assessed = self._paper("Dubai", month_of(self.day, 1 + self.index.month)).assessments
        price = total(less(self._futures(self.front_month), efs), *(workings[later] for later in between))
        price = assessed[-1].price if assessed else price
        return price, workings | {"next_swap": less(price, workings[2])}

    def wti(self):
        month = month_of(wti_front_month(self.day), self.index.month - 1)
        prompt = wti_prompt_month(self.calendar, self.day)
        contract, expired = max(month, prompt), month < prompt
        sent = [event for event in self.known.references(self.index.settlement) if event.date == self.day]
        named = [event for event in sent if event.month == contract]
        unnamed = [event for event in sent if not event.delivery and contract == prompt]
        # Other indices use the prompt settlement too, so by itself it does not start this one.
        starters = named + unnamed * self.record.has_published_before(self.index.id, str(self.day), self.at)
        reported = self.known.unbusted()
        if not (
            any(event.received <= self.calendar.at(self.day, self.index.cut_off) for event in starters)
            or (expired and any(self._paper("wti-spread", month, known=reported)))
            or any(any(self._cargoes(grade, reported)) for grade in _grades_on(self.index))
        ):
            return None, {}
        settlement = next((event.value for event in named + unnamed), None)
        if not expired:
            return settlement, {}
        spread = level(self._paper("wti-spread", month), otherwise=self.last.get("spread"))
        return total(settlement, spread), {"spread": spread}

    def expiry_leg(self):
        month = month_of(self.front_month, self.index.month - 1)
        if not any(self._paper(self.index.product, month, timed_at_close=True, known=self.known.unbusted())):
            return None, {}
        price = self._cargo_paper(self.index.product, month, self.last.get("level"))
        return price, {"level": price}

    def expiry_cash(self):
        month = month_of(self.front_month, 1)
        futures = self._reference(self.index.settlement, month) if self.index.settlement else self._futures(month)
        if futures is None and self.index.settlement_marker:
            futures = self._price(self.index.settlement_marker)
        return total(futures, *map(self._price, self.index.inputs)), {}

    def is_touched(self):
        """A grade is owed a value on a day that it has evidence or its base is valued."""
        if not self.index.kind.endswith("grade") or self.known.determination(self.index, str(self.day)):
            return True
        return self._price(self.index.base) is not None or any(self._cargoes(self.index, self.known.unbusted()))

    def figure(self):
        value, workings = getattr(self, self.index.kind.replace("-", "_"))()
        return Figure(value, workings=workings)


def _grades_on(base):
    return [index for index in indices("icis") if index.base == base.id]


def _reads(index):
    return list(filter(None, [index.base, index.related, index.settlement_marker, *index.inputs]))


def _period(index, day, history, record):
    cut_off = history.calendar(index.calendar).at(day, index.cut_off)

    def figure(known, at):
        return Close(index, day, record, known, at).figure()

    def waits(known):
        # A base that was itself pending at the cut-off may still come.
        return Close(index, day, record, known, record.until).is_touched()

    reads = tuple(revision for other in _reads(index) for revision in record.revisions(other, str(day)))
    period = Period(index, str(day), history, cut_off, cut_off, figure, waits)
    return period._replace(given_up_at=cut_off + 31 * DAY, reads=reads)


def _periods_of(index, history, record):
    wanted = products(index) | names("product", PAPER.get(index.kind, []))
    series = {fold(index.settlement), fold(f"osp.{index.id}")}
    if index.kind == "wti":
        wanted = wanted.union(*map(products, _grades_on(index)))
    history = history.concerning(index, lambda event: event.product in wanted or event.series in series)
    calendar = history.calendar(index.calendar)
    dates = {event.date or calendar.day_of(event.time) for event in history.events if not event.index}
    dates |= {date.fromisoformat(day) for other in _reads(index) for day in record.periods(other)}
    dates |= {date.fromisoformat(event.period) for event in history.of_type("determination")}
    for day in sorted(filter(calendar.is_business_day, dates)):
        yield _period(index, day, history, record)


def periods(history, record):
    for index_id in TopologicalSorter({index.id: _reads(index) for index in indices("icis")}).static_order():
        if INDICES[index_id].method == "icis":
            yield from _periods_of(INDICES[index_id], history, record)
