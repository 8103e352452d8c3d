"""Three business days of seaborne crude, in one or two of ICIS's regions."""

from datetime import date, time

from ..calendars import DAY, MINUTE, month_of, whole_month
from ..catalogue import INDICES, indices
from ..futures import brent_expiry, brent_front_month, wti_front_month
from ..icis_evidence import timeframe
from .desk import SECOND, span

# Runs over Brent's and WTI's expiries, Easter, month ends before longer and shorter months, and a Singapore holiday.
FIRST_DAYS = ["2024-05-14", "2024-05-20", "2024-05-22", "2024-05-30", "2024-03-27", "2025-01-29", "2024-02-28"]
FIRST_DAYS += [
    "2024-12-23",
    "2024-12-27",
    "2024-09-19",
    "2026-10-29",
    "2024-06-21",
    "2024-05-29",
    "2024-05-31",
    "2024-09-27",
]
BROKERS = ["pvm", "pvm", "icap", "tullett"]
BASES = {"dated": "Dated Brent", "asian-dated": "Dated", "cash-bfoe": "Dated BFOE", "wti": "WTI", "dubai": "Dubai"}
ON_BRENT = [{}, *({"basis": basis} for basis in ("Brent", "brent-futures", "BFOE", "Dated", "WTI", "Dubai"))]
ON_DUBAI = [{}, *({"basis": basis} for basis in ("Dubai", "brent-futures", "WTI", "Oman"))]
TIDY, THIN, BUSY = (1, 2), (0, 0, 1, 1, 2), (0, 1, 3, 5)


def _depth(index):
    return 1 + _depth(INDICES[index.related]) if index.related else 0


class Session:
    """One day at one close. On a tidy day every market has standard evidence before the close."""

    def __init__(self, desk, index_id, day, activity):
        index = INDICES[index_id]
        self.desk, self.day, self.calendar, self.activity = desk, day, desk.calendar(index.calendar), activity
        self.close, self.cut_off = self.calendar.close(day, index.closes), self.calendar.at(day, index.cut_off)
        self.front_month = brent_front_month(desk.calendar("london"), day)

    def _irregular(self, chance):
        return self.activity != TIDY and self.desk.percent(chance)

    def _moment(self):
        desk, close = self.desk, self.close
        if self._irregular(25):
            return desk.during(close, desk.choice([close + 40 * MINUTE, self.cut_off]), 15)
        return desk.during(close - desk.choice([30, 90, 420]) * MINUTE, close - SECOND * (self.activity == TIDY), 20)

    def market(self, product, deliveries, sizes=(700_000,), middle=0, variants=({},)):
        """Several brokers' deals and quotes, and now and then an assessment. The first size and delivery are usual."""
        desk, quoted = self.desk, self.desk.choice(deliveries)
        for moment in dict.fromkeys(self._moment() for _ in range(desk.choice(self.activity))):
            terms = {"contributor": desk.choice(BROKERS), "product": desk.spelling(product, "product")}
            terms |= {"delivery": deliveries[0]} | (desk.choice(variants) if self._irregular(40) else {})
            price = desk.price(middle, "0.6", desk.choice([2, 2, 3]))
            if self.activity == TIDY:
                desk.trade(moment, [self.cut_off], late=0, mishaps=0, price=price, volume=sizes[0], **terms)
                continue
            terms |= {"delivery": desk.choice([quoted, quoted, desk.choice(deliveries)]), "flags": desk.flags()}
            if desk.percent(40):
                desk.trade(moment, [self.cut_off], late=8, mishaps=15, price=price, volume=desk.choice(sizes), **terms)
            else:
                sides, restated = (desk.sides(middle, [None, *sizes]) for _ in range(2))
                desk.restate("quote", moment, [self.cut_off], restated, 8, **terms, **sides)
        if desk.percent(8):
            moment = desk.choice([desk.near(self.close), desk.near(self.cut_off), self.close + 10 * MINUTE])
            view = {"contributor": "icis", "product": product, "delivery": deliveries[0], "price": desk.price(middle)}
            desk.restate("assessment", moment, [self.cut_off], {"price": middle}, doubted=20, **view)

    def paper(self, product, month, **settings):
        self.market(product, [f"{month:%Y-%m}"], **settings)

    def cargo_paper(self, product, month, **settings):
        self.paper(product, month, sizes=[700_000, 600_000, 100_000], variants=ON_BRENT, **settings)

    def futures(self, month):
        desk, terms = self.desk, {"contributor": "ice", "product": "brent-futures", "delivery": f"{month:%Y-%m}"}
        moment = desk.during(self.close - 5 * MINUTE, self.close, 40 * self._irregular(30))
        terms["basis"] = desk.basis("WTI", "Brent", "flat", chance=30 * self._irregular(30))
        desk.trade(moment, [self.cut_off], "tick", 0, 30 * self._irregular(20), price=desk.price(82), volume=2, **terms)
        for _ in range(desk.randint(1, 2) if self._irregular(35) else 0):
            terms["contributor"] = desk.choice(["ice", "pvm"])
            desk.restate("quote", self._moment(), [self.cut_off], {}, 8, 0, **terms, **desk.sides(82, [10]))

    def grade(self, index, others=()):
        first, last = timeframe(index, self.calendar, self.day)
        loadings = [(first, first + 2 * DAY), (last - 2 * DAY, last)] * 4
        loadings += [(first - DAY, first + DAY), (last, last + DAY), (first - 2 * DAY, first - DAY), (last + DAY,) * 2]
        deliveries = [span(*loading) for loading in loadings]
        if (first, last) == whole_month(month_of(first)):
            deliveries = [f"{first:%Y-%m}"] * 8 + deliveries[6:]
        usual = [size * (15 if index.cargo_unit == "tonnes" else 2) // 2 for size in index.cargo] or [1000]
        places = [index.port.split(", ")[0], index.country, index.region, "Rotterdam", "Ningbo"]
        variants = [{"location": self.desk.spelling(place, "location")} for place in self.desk.sample(places, 2)]
        variants += [{"basis": basis} for basis in (BASES[INDICES[index.base].kind], "Posting")]
        variants += [{"location": "CIF basis Rotterdam"}] * (3 if index.terms.startswith("CIF") else 1)
        variants += [{"basis": "Cash BFOE"}] * 2 * (index.kind == "pool-grade")
        variants += [{"basis": "OSP"}] * (index.kind == "osp-grade")
        # Spreads run one way through the grades, as relations do, so that they make no ring.
        below = [other for other in others if (_depth(other), other.id) < (_depth(index), index.id)]
        variants += [{"basis": other.product} for other in below if index.product != "Oman"] * 3
        sizes = [*usual * 3, usual[0] // 2, usual[-1] * 2]
        self.market(index.product, [*deliveries, None], sizes, variants=variants)

    def grades(self, chosen):
        chosen = list(chosen)
        for index in chosen:
            self.grade(index, chosen)


def _london(desk, day, chosen, activity):
    session = Session(desk, "icis-cash-bfoe", day, activity)
    front, second = session.front_month, month_of(session.front_month, 1)
    expiry = brent_expiry(session.calendar, front)
    session.futures(second if day == expiry else front)
    session.cargo_paper("brent-efp", second if day == expiry else front)
    monday = day - day.weekday() * DAY
    for week in desk.sample(range(7), desk.choice([1, 3] if activity == TIDY else [0, 1, 1, 2])):
        session.market("brent-cfd", [span(monday + 7 * week * DAY, monday + (7 * week + 4) * DAY)], variants=ON_BRENT)
    if desk.percent(70 if session.calendar.after(day) >= expiry else 25):
        session.cargo_paper("brent-spread", front)
        if day == expiry:
            session.futures(front)
            session.cargo_paper("brent-efp", month_of(second, 1))
            session.cargo_paper("brent-spread", second)
        else:
            session.futures(second)
            session.cargo_paper("brent-efp", second)
        if desk.percent(50):
            settled = {"series": "settlement.brent", "date": day, "delivery": f"{second:%Y-%m}"}
            desk.send("reference", desk.near(session.cut_off + 5 * MINUTE), value=desk.price(82), **settled)
    session.grades(index for index in chosen if index.calendar == "london")


def _singapore(desk, day, chosen, activity):
    session = Session(desk, "icis-dubai-m1", day, activity)
    front = session.front_month
    if desk.percent(90):
        session.futures(front)
    if desk.percent(65):
        session.paper("brent-dubai-efs", front, middle=2, variants=ON_DUBAI)
    elif activity == TIDY:
        made = desk.choice([session.cut_off - 10 * MINUTE, desk.late([session.cut_off])])
        desk.determine(f"icis-dubai-m{desk.randint(1, 3)}", str(day), made, desk.price(80))
    if desk.percent(30):
        session.paper("brent-dubai-efs", month_of(front, 1), middle=2)
    for later in range(desk.choice([3, 3, 4])):
        session.paper("dubai-spread", month_of(day, later), variants=ON_DUBAI)
    outright = {
        "middle": 80,
        "sizes": [25_000, 500_000, 10_000],
        "variants": [{"location": "Fateh"}, {"basis": "Oman"}, {"basis": "fixed"}],
    }
    for later in desk.sample([2, 3, 4], desk.choice([0, 1, 1, 2])):
        session.paper("Dubai", month_of(day, later), **outright)
    session.grades(index for index in chosen if index.calendar == "singapore")
    for index in chosen:
        if index.kind == "osp-grade" and desk.percent(80 if activity == TIDY else 30):
            month = month_of(day, desk.choice([-1, -1, 0, 2, 3, -4, -5]))
            osp = {"series": f"osp.{index.id}", "delivery": f"{month:%Y-%m}", "value": desk.price(1)}
            deadlines = [session.cut_off, session.cut_off + DAY]
            desk.restate("reference", session.close - 120 * MINUTE, deadlines, {"value": 1}, **osp)


def _houston(desk, day, chosen, activity):
    session = Session(desk, "icis-wti-cushing-m1", day, activity)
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


def _determine(desk, index, day, last_cut_off):
    """A grade or its base. The grade trades that day, so that a missing value is pending and not untouched."""
    session = Session(desk, index.id, day, TIDY)
    session.grade(index)
    cut_off = session.cut_off
    made = desk.choice([cut_off - 10 * MINUTE, desk.late([cut_off]), desk.late([cut_off, last_cut_off])])
    desk.determine(desk.choice([index.id, index.base]), str(day), made, desk.price(82))


def _chosen(desk, places):
    grades = [index for index in indices("icis") if index.kind.endswith("grade") and index.calendar in places]
    chosen = desk.sample(grades, 2)
    if "london" in places:
        chosen += [INDICES["icis-forties"], *desk.sample([index for index in grades if index.kind == "pool-grade"], 1)]
    if "singapore" in places:
        chosen += [INDICES[desk.choice(["icis-oman-m2", "icis-das", "icis-minas"])]]
    chosen += [INDICES[index.related] for index in chosen if index.related]
    return list({index.id: index for index in chosen}.values())


def story(desk):
    sessions = {"london": _london, "singapore": _singapore, "houston": _houston}
    places = desk.choice([["london"], ["london"], ["london", "singapore"], ["singapore"], ["houston"]])
    chosen, first = _chosen(desk, places), date.fromisoformat(desk.choice(FIRST_DAYS))
    for place in places:
        calendar = desk.calendar(place)
        dates = [calendar.after(first - DAY, count) for count in (1, 2, 3)]
        if desk.percent(20):
            desk.announce("close", desk.choice(dates), calendar=place, at=time(12, 30).isoformat("minutes"))
        for day in dates:
            activity = desk.choice([TIDY] * 3 + [BUSY] if day == dates[0] else [TIDY, THIN, THIN, BUSY, BUSY])
            sessions[place](desk, day, chosen, activity)
        here = [index for index in chosen if index.calendar == place]
        cut_offs = [calendar.at(day, here[0].cut_off) for day in dates]
        if desk.percent(15):
            desk.review(desk.late(cut_offs), cut_offs, contributor="pvm", product=here[0].product)
        for index in desk.sample(here, min(len(here), desk.choice([0, 0, 1, 2]))):
            _determine(desk, index, desk.choice(dates), cut_offs[-1])
        desk.ends = calendar.end(dates[-1] + DAY)
