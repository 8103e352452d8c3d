"""One ICIS index on one day: how each kind is built from its levels, its base and what is carried (docs/icis.md)."""

from functools import cached_property

from .arithmetic import less, mean, rounded, total
from .calendars import DAY, MINUTE, WEDNESDAY, days, month_of
from .catalogue import INDICES, admits, indices
from .futures import brent_expiry, brent_front_month, wti_front_month, wti_prompt_month
from .icis_evidence import (
    curve_on,
    is_full_cargo,
    is_of_grade,
    is_paper,
    is_standard_cargo,
    loads_in,
    names_base,
    other_grade,
    timeframe,
)
from .icis_level import Evidence, futures_mark, level
from .lifecycle import Figure

EFP, SPREAD, EFS, SWAP_SPREAD = "brent-efp", "brent-spread", "brent-dubai-efs", "dubai-spread"
CASH_BFOE = "icis-cash-bfoe"


def _ids(kind, product=None):
    return [index.id for index in indices("icis") if index.kind == kind and product in (None, index.product)]


def grades_on(base):
    return [index for index in indices("icis") if index.base == base.id]


def month_after(dubai):
    return next((other for other in _ids("dubai") if INDICES[other].month == dubai.month + 1), None)


def cut_off(index, calendar, day):
    return calendar.sampling_time(day, index.closes) + 5 * MINUTE if index.sampled else calendar.at(day, index.cut_off)


class Close:
    """One index on one day, given what was known at a moment.

    Each kind's method returns the price, or None, and the workings that later days and other indices take from it.
    """

    def __init__(self, index, day, record, known, at):
        self.index, self.day, self.record, self.known, self.at = index, day, record, known, at
        self.calendar, self.london = known.calendar(index.calendar), known.calendar("london")
        self.closes = (self.calendar.sampling_time if index.sampled else self.calendar.close)(day, index.closes)
        self.cut_off = cut_off(index, self.calendar, day)
        self.front_month = brent_front_month(self.london, day)
        self.expiry_day = day == brent_expiry(self.london, self.front_month)
        self.cash_month = month_of(self.front_month, self.expiry_day)
        determination = known.determination(index, str(day))
        self.determined = determination and rounded(determination.value, index.decimals)

    def _carried(self, key, *index_ids):
        """What the latest earlier value of these indices noted under a key. Of one day's, the last named is latest."""
        index_ids = index_ids or (self.index.id,)
        earlier = {period for each in index_ids for period in self.record.periods(each) if period < str(self.day)}
        noted = (self._on(day, each).get(key) for day in sorted(earlier, reverse=True) for each in reversed(index_ids))
        return next((note for note in noted if note is not None), None)

    def _on(self, day, index_id):
        revision = self.record.standing(index_id, str(day), self.at)
        return revision.workings if revision else {}

    def _price(self, index_id):
        return self.record.value(index_id, str(self.day), self.at)

    @cached_property
    def _evidence(self):
        today = Evidence.of(self.known).timed(self.calendar.at(self.day, self.index.opens), self.cut_off)
        return today.where(lambda event: admits(self.index, event))

    def _paper(self, product, month):
        evidence = self._evidence.where(lambda event: is_paper(product, event) and event.month == month)
        if product not in (EFP, SPREAD):
            return evidence
        views = [view for view in evidence.assessments if self.closes <= view.time < self.closes + MINUTE]
        return evidence._replace(assessments=views)

    def _level(self, product, month, *carried_from):
        cargoes, carried = product in (EFP, SPREAD), self._carried((product, month), *carried_from)
        is_standard = is_full_cargo if cargoes else None
        return level(self._paper(product, month), self.closes, is_standard, carried, follows_latest=cargoes)

    def _futures(self, month):
        return futures_mark(self._paper("brent-futures", month), self.closes, up_to_close=not self.index.sampled)

    def _cargoes(self, index):
        loading = timeframe(index, self.calendar, self.day)
        return self._evidence.where(lambda event: is_of_grade(index, event) and loads_in(event, *loading))

    def _is_standard(self, event, size):
        return is_standard_cargo(self.index, event, size, *timeframe(self.index, self.calendar, self.day))

    def _as_differentials(self, base, osp):
        """The grade's evidence, each piece priced against the grade's own base."""

        def premium(event):
            if not event.basis or (self.index.kind == "osp-grade" and event.basis == "osp"):
                return 0
            if self.index.kind == "pool-grade" and event.is_against(CASH_BFOE, INDICES[CASH_BFOE].name):
                return less(self._price(CASH_BFOE), base)
            if names_base(self.index, event):
                return less(0, osp)
            other = other_grade(self.index, event)
            if other and other.base == self.index.base:  # So that nothing is rounded twice.
                return less(self._on(self.day, other.id).get("unrounded"), base)
            return other and less(self._price(other.id), base)

        def rebased(event):
            return event.but(**{f: total(getattr(event, f), premium(event)) for f in ("price", "bid", "offer")})

        usable = self._cargoes(self.index).where(lambda event: premium(event) is not None)
        return Evidence(*(list(map(rebased, kind)) for kind in usable))

    def _differential_is_kept(self, index):
        """Under which key, and by which indices. Oman's two months share theirs, by loading month."""
        twins = [other.id for other in indices("icis") if other.product == index.product]
        return ("differential", month_of(self.day, 1 + index.month) if twins[1:] else None), *twins

    def _graded(self, base, osp=0, new_osp=False):
        """A grade's own evidence; or its last differential, moved as its related grade's has moved."""
        index = self.index
        key, *keepers = self._differential_is_kept(index)
        otherwise = last = self._carried(key, *keepers)
        if new_osp or (index.kind == "osp-grade" and last is None):  # Code d outranks code e.
            otherwise = last or 0
        elif index.related:
            related_key, *keepers = self._differential_is_kept(INDICES[index.related])
            move = less(self._on(self.day, index.related).get(related_key), self._carried(related_key, *keepers))
            otherwise = total(last, move or 0)
        evidence, in_pool = self._as_differentials(base, osp), index.kind == "pool-grade"
        differential = level(evidence, self.closes, self._is_standard, otherwise, or_offer=in_pool).price
        if total(base, differential) is None:
            return None, {key: last if base is None else less(self.determined, base), "unrounded": self.determined}
        return base + differential, {key: differential, "unrounded": base + differential}

    def grade(self):
        if not self.index.base_next_month:
            return self._graded(self._price(self.index.base))
        swaps = self._on(self.day, self.index.base)
        return self._graded(less(swaps.get("unrounded"), swaps.get((SWAP_SPREAD, month_of(self.day, 2)))))

    def osp_grade(self):
        loading = month_of(self.day, 2)
        sent = self.known.references(f"osp.{self.index.id}")
        osp = max(((e.month, e.value) for e in sent if month_of(loading, -6) <= e.month <= loading), default=None)
        premium = osp and osp[1]
        price, workings = self._graded(
            total(self._price(self.index.base), premium), premium, osp != self._carried("osp")
        )
        return price, workings | {"osp": osp}

    def _cash_spread(self, month):
        """The spread that moves CFDs to the next cash month."""
        return self._level(SPREAD, month, *_ids("pool-grade"), *_ids("expiry-leg", SPREAD)).price

    def _curve(self):
        """Each CFD week's level, by its Wednesday."""
        month, carried = self._carried("curve", *_ids("pool-grade")) or (self.cash_month, {})
        latest_come = max((week for week in carried if week <= self.day), default=self.day)
        carried = {week: price for week, price in carried.items() if week >= latest_come}
        while month < self.cash_month:
            carried = {week: total(price, self._cash_spread(month)) for week, price in carried.items()}
            month = month_of(month, 1)

        def wednesday(event):
            return event.delivery[0] + (WEDNESDAY - event.delivery[0].weekday()) * DAY

        cfds = self._evidence.where(lambda event: is_paper("brent-cfd", event) and event.delivery)
        curve = {
            week: level(
                cfds.where(lambda e, week=week: wednesday(e) == week), self.closes, None, carried.get(week)
            ).price
            for week in {*carried, *(wednesday(event) for kind in cfds for event in kind)}
        }
        if self.expiry_day and any(curve[week] is None for week in carried):
            return {}
        return {week: price for week, price in curve.items() if price is not None}

    def pool_grade(self):
        curve, loading = self._curve(), days(*timeframe(self.index, self.calendar, self.day))
        offset = mean(curve_on(curve, day) for day in loading) if curve else None
        price, workings = self._graded(total(self._price(self.index.base), offset))
        workings[SPREAD, self.cash_month] = self._cash_spread(self.cash_month)
        return price, workings | {"curve": (self.cash_month, curve) if curve else None}

    def dated(self):
        price = min((price for price in map(self._price, self.index.inputs) if price is not None), default=None)
        return price, {"to_cash": less(self.determined if price is None else price, self._price(CASH_BFOE))}

    def cash_bfoe(self):
        months = self.front_month, month_of(self.front_month, 1)
        workings = {(EFP, month): self._level(EFP, month).price for month in months}
        futures = self._futures(self.cash_month).price
        price = total(futures, workings[EFP, self.cash_month])
        if price is None:
            workings[EFP, self.cash_month] = less(self.determined, futures)
        return price, workings

    def asian_dated(self):
        """Even on expiry day it keeps the front month, to which the last London session's differential was taken."""
        efp = self._level(EFP, self.front_month, CASH_BFOE).price
        to_cash = self._on(self.london.before(self.day), self.index.base).get("to_cash")
        return total(self._futures(self.front_month).price, efp, to_cash), {}

    def dubai(self):
        """The third month's cargo is the swap for the month after next, and each earlier one adds a spread."""
        index, months = self.index, [month_of(self.day, later) for later in range(5)]
        levels = {(product, month): self._level(product, month) for product in (EFS, SWAP_SPREAD) for month in months}
        # Once the month after next has expired, the EFS prices the swap beyond it, and a further spread leads back.
        spreads = [levels[SWAP_SPREAD, month] for month in months[index.month - 1 :] if month < self.front_month]
        futures, efs = self._futures(self.front_month), levels[EFS, self.front_month]
        derived = total(less(futures.price, efs.price), *(spread.price for spread in spreads))
        distances = [part.distance for part in (futures, efs, *spreads)]
        furthest = None if None in distances else max(distances)

        outrights = self._cargoes(index).where(lambda event: event.is_outright)
        price = level(outrights, self.closes, self._is_standard, derived, distance=furthest).price
        if price is None:
            following = self._on(self.day, month_after(index)).get("unrounded")
            derived = total(following, levels[SWAP_SPREAD, months[index.month - 1]].price)
            price = level(outrights, self.closes, self._is_standard, derived).price
        workings = {key: found.price for key, found in levels.items()}
        if price is None and efs.price is None:
            without_efs = total(futures.price, *(spread.price for spread in spreads))
            workings[EFS, self.front_month] = less(without_efs, self.determined)
        return price, workings | {"unrounded": self.determined if price is None else price}

    def wti(self):
        month = month_of(wti_front_month(self.day), self.index.month - 1)
        prompt = wti_prompt_month(self.calendar, self.day)
        contract, expired = max(month, prompt), month < prompt

        def settlements(known, with_prompt=True):
            sent = [event for event in known.references(self.index.settlement) if event.date == self.day]
            unnamed = [event for event in sent if not event.delivery and contract == prompt and with_prompt]
            return [event for event in sent if event.month == contract] + unnamed

        # Other indices use the prompt settlement too, so by itself it does not start this one.
        started = self.record.has_published_before(self.index.id, str(self.day), self.at)
        if not (
            settlements(self.known.unbusted().only(lambda event: event.received <= self.cut_off), started)
            or (expired and any(self._paper("wti-spread", month)))
            or any(any(self._cargoes(grade)) for grade in grades_on(self.index))
        ):
            return None, {}
        settlement = next((event.value for event in settlements(self.known)), None)
        if not expired:
            return settlement, {}
        price = total(settlement, self._level("wti-spread", month).price)
        return price, {("wti-spread", month): less(self.determined if price is None else price, settlement)}

    def _either_leg_has_evidence(self):
        legs = (EFP, month_of(self.front_month, 1)), (SPREAD, self.front_month)
        return any(self._paper(*leg).states_a_price() for leg in legs)

    def expiry_leg(self):
        product = self.index.product
        month, the_five = month_of(self.front_month, self.index.month - 1), _ids("expiry-leg", product)
        price, following = (self._level(product, month_of(month, later), *the_five).price for later in (0, 1))
        if not self._either_leg_has_evidence():
            price = None
        noted = self.determined if price is None else price
        return price, {(product, month): noted, (product, month_of(month, 1)): following}

    def expiry_cash(self):
        month = month_of(self.front_month, 1)
        if self.index.settlement:
            sent = self.known.references(self.index.settlement)
            settled = (event.value for event in sent if (event.date, event.month) == (self.day, month))
            futures = next(settled, self._price(self.index.settlement_marker))
        else:
            futures = self._futures(month).price
        return total(futures, *map(self._price, self.index.inputs)), {}

    def is_touched(self):
        """A grade is owed a value on a day that it has evidence or its base is valued."""
        if self.index.kind == "expiry-leg":
            return self._either_leg_has_evidence()
        if not self.index.kind.endswith("grade") or self.determined is not None:
            return True
        return self._price(self.index.base) is not None or any(self._cargoes(self.index))

    def figure(self):
        price, workings = getattr(self, self.index.kind.replace("-", "_"))()
        return Figure(self.determined if price is None else price, workings=workings)
