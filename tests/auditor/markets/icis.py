"""Three business days of seaborne crude, in one or two of ICIS's regions."""

from datetime import date, time
from decimal import Decimal

from ..calendars import DAY, MINUTE, month_of, whole_month
from ..catalogue import INDICES, indices
from ..futures import brent_expiry, brent_front_month, wti_front_month
from ..icis_evidence import timeframe
from .desk import span

# Runs over Brent's and WTI's expiries, Easter, month ends before longer and shorter months, and a Singapore holiday.
FIRST_DAYS = ["2024-05-14", "2024-05-20", "2024-05-22", "2024-05-30", "2024-03-27", "2025-01-29", "2024-02-28"]
FIRST_DAYS += ["2024-12-23", "2024-12-27", "2024-09-19", "2026-10-29", "2024-06-21"]


class Session:
    """One day at one close."""

    def __init__(self, desk, index_id, day):
        index = INDICES[index_id]
        self.desk, self.day, self.calendar = desk, day, desk.calendar(index.calendar)
        self.close, self.cut_off = self.calendar.close(day, index.closes), self.calendar.at(day, index.cut_off)
        self.front_month = brent_front_month(desk.calendar("london"), day)

    def _moments(self, count, hours=7):
        moments = (self.desk.during(self.close - hours * 60 * MINUTE, self.close, 15) for _ in range(count))
        return list(dict.fromkeys(moments))

    def _quote(self, moment, middle, size, narrow=False, **terms):
        desk = self.desk
        bid = desk.price(middle)
        offer = bid + Decimal(
            desk.choice(["0.05", "0.11", "0.30", "1.00", "0", *([] if narrow else ["1.01", "-0.10"])])
        )
        sides = [{"bid": bid, "bid_volume": size}, {"offer": offer, "offer_volume": size}]
        standing = desk.choice([sides[0] | sides[1]] * 5 + [{}, *([] if narrow else sides)])
        desk.restate(
            "quote", moment, [self.cut_off], {"bid": offer} if "bid" in standing else {}, 8, **terms, **standing
        )

    def market(self, product, deliveries, sizes=(700_000,), middle=0, activity=(0, 1, 2, 3), narrow=False):
        """Some deals, quotes for one of the deliveries, and now and then an assessment."""
        desk, quoted = self.desk, self.desk.choice(deliveries)
        for moment in self._moments(desk.choice(activity)):
            terms = {"product": desk.spelling(product), "delivery": desk.choice(deliveries), "flags": desk.flags()}
            if desk.percent(60):
                figures = {"price": desk.price(middle, decimals=desk.choice([2, 2, 3])), "volume": desk.choice(sizes)}
                desk.trade(moment, [self.cut_off], late=8, mishaps=15, contributor="pvm", **terms, **figures)
            else:
                # EFPs are quoted for full cargoes only.
                size = 700_000 if product == "brent-efp" else desk.choice(sizes)
                self._quote(moment, middle, size, narrow, contributor="pvm", **terms | {"delivery": quoted})
        if desk.percent(10):
            moment = desk.choice([desk.near(self.close), desk.near(self.cut_off), self.close + 10 * MINUTE])
            view = {"contributor": "icis", "product": product, "delivery": deliveries[0], "price": desk.price(middle)}
            desk.restate("assessment", moment, [self.cut_off], {"price": middle}, **view)

    def paper(self, product, month, **settings):
        self.market(product, [f"{month:%Y-%m}"], **{"activity": (0, 1, 2, 2)} | settings)

    def futures(self, month):
        desk, terms = self.desk, {"contributor": "ice", "product": "brent-futures", "delivery": f"{month:%Y-%m}"}
        moment = desk.during(self.close - 5 * MINUTE, self.close, 15)
        desk.trade(moment, [self.cut_off], "tick", 3, 8, price=desk.price(82), volume=2, **terms)
        if desk.percent(40):
            self._quote(self._moments(1, hours=1)[0], 82, 10, **terms)

    def grade(self, index, activity=(0, 1, 2, 3)):
        first, last = timeframe(index, self.calendar, self.day)
        loadings = [(first, first + 2 * DAY), (last - 2 * DAY, last)] * 3
        loadings += [(first - DAY, first + DAY), (last, last + DAY), (first - 2 * DAY, first - DAY), (last + DAY,) * 2]
        deliveries = [span(*loading) for loading in loadings]
        if (first, last) == whole_month(month_of(first)):
            deliveries = [f"{first:%Y-%m}"] * 6 + deliveries[4:]
        usual = [size * (15 if index.cargo_unit == "tonnes" else 2) // 2 for size in index.cargo] or [1000]
        sizes = [*usual * 3, usual[0] // 2, usual[-1] * 2]
        # A grade that others follow is quoted narrowly, so that a quote never moves it without deciding it.
        followed = any(other.related == index.id for other in indices("icis"))
        self.market(index.product, [*deliveries, None], sizes, activity=activity, narrow=followed)

    def grades(self, chosen):
        for index in chosen:
            self.grade(index)


def _london(desk, day, chosen, opening):
    session = Session(desk, "icis-cash-bfoe", day)
    front = session.front_month
    forward = month_of(front, 1) if day == brent_expiry(session.calendar, front) else front
    busy = {"activity": (2, 3)} if opening else {}
    session.futures(forward)
    session.paper("brent-efp", forward, sizes=[700_000, 600_000, 100_000], **busy)
    monday = day - day.weekday() * DAY
    for week in desk.sample(range(1, 7), desk.choice([1, 3] if opening else [0, 0, 2])):
        session.market("brent-cfd", [span(monday + 7 * week * DAY, monday + (7 * week + 4) * DAY)], activity=(1, 2))
    session.grade(INDICES["icis-forties"], **busy)
    session.grades(index for index in chosen if index.calendar == "london")
    if desk.percent(30):
        session.futures(month_of(front, 1))
        session.paper("brent-efp", month_of(front, 1))
        session.paper("brent-spread", front)
        if desk.percent(50):
            settled = {"series": "settlement.brent", "date": day, "delivery": f"{month_of(front, 1):%Y-%m}"}
            desk.send("reference", desk.near(session.cut_off), value=desk.price(82), **settled)


def _singapore(desk, day, chosen, opening):
    session = Session(desk, "icis-dubai-m1", day)
    busy = {"activity": (2, 3)} if opening else {}
    session.futures(session.front_month)
    if day == brent_expiry(desk.calendar("london"), session.front_month):
        session.futures(month_of(session.front_month, 1))
    session.paper("brent-dubai-efs", session.front_month, middle=2, **busy)
    for later in range(3):
        session.paper("dubai-spread", month_of(day, later), **busy)
    session.paper("Dubai", month_of(day, desk.randint(2, 4)), middle=80, activity=(0, 0, 1))
    session.grades(index for index in chosen if index.calendar == "singapore")
    for index in chosen:
        if index.kind == "osp-grade" and desk.percent(80 if opening else 20):
            month = month_of(day, desk.choice([-1, -1, 0, 2, 3, -4, -5]))
            osp = {"series": f"osp.{index.id}", "delivery": f"{month:%Y-%m}", "value": desk.price(1)}
            desk.restate(
                "reference", session.close - 120 * MINUTE, [session.cut_off, session.cut_off + DAY], {"value": 1}, **osp
            )


def _houston(desk, day, chosen, opening):
    session = Session(desk, "icis-wti-cushing-m1", day)
    front = wti_front_month(day)
    for later in range(2):
        if desk.percent(92):
            contract = None if desk.percent(20) else f"{month_of(front, later):%Y-%m}"
            settled = {"series": "settlement.wti", "date": day, "delivery": contract}
            # Only its restatement is ever late.
            deadlines = [session.cut_off, session.cut_off + 120 * MINUTE]
            desk.restate("reference", session.close, deadlines, {"value": 78}, late=0, value=desk.price(78), **settled)
    session.paper("wti-spread", front)
    session.grades(index for index in chosen if index.calendar == "houston")


def story(desk):
    sessions = {"london": _london, "singapore": _singapore, "houston": _houston}
    places = desk.choice([["london"], ["london"], ["london", "singapore"], ["singapore"], ["houston"]])
    grades = [index for index in indices("icis") if index.kind.endswith("grade") and index.calendar in places]
    chosen = desk.sample([index for index in grades if index.id != "icis-forties"], 3)
    chosen += [INDICES[index.related] for index in chosen if index.related not in ("", "icis-forties")]
    chosen = list({index.id: index for index in chosen}.values())
    first = date.fromisoformat(desk.choice(FIRST_DAYS))
    for place in places:
        calendar = desk.calendar(place)
        dates = [calendar.after(first - DAY, count) for count in (1, 2, 3)]
        if desk.percent(20):
            desk.announce("close", desk.choice(dates), calendar=place, at=time(12, 30).isoformat("minutes"))
        for day in dates:
            sessions[place](desk, day, chosen, opening=day == dates[0])
        cut_offs = [calendar.at(day, time(17)) for day in dates]
        if desk.percent(15):
            desk.review(desk.late(cut_offs), cut_offs, contributor="pvm", product=chosen[0].product)
        if desk.percent(25) and chosen[0].calendar == place:
            desk.determine(chosen[0].id, str(desk.choice(dates)), desk.late(cut_offs), desk.price(82))
        desk.ends = calendar.end(dates[-1] + DAY)
