"""A simulated week of seaborne crude, and what it should be worth, worked out apart from the engine.

It runs from Friday 24 May to Monday 3 June 2024. Monday the 27th is a holiday in London and Houston but not
Singapore; WTI rolls over that weekend, Brent expires on the 31st, and Dubai rolls on 3 June.
"""

import random
from datetime import date, timedelta
from decimal import ROUND_HALF_UP, Decimal
from fractions import Fraction

from market import at, deal, quote, tick

# Day: first Brent month, cash BFOE's month, the North Sea timeframe's last day, Dubai's front month.
DAYS = {
    "2024-05-24": (7, 7, "2024-06-27", 7),
    "2024-05-27": (7, None, None, 7),
    "2024-05-28": (7, 7, "2024-06-28", 7),
    "2024-05-29": (7, 7, "2024-06-29", 7),
    "2024-05-30": (7, 7, "2024-06-29", 7),
    "2024-05-31": (7, 8, "2024-06-29", 7),
    "2024-06-03": (8, 8, "2024-07-03", 8),
}
POOL = ["Brent", "Forties", "Oseberg", "Ekofisk", "Troll"]


def month(number):
    return f"2024-{number:02}"


def cents(number):
    return (Decimal(Fraction(number).numerator) / Fraction(number).denominator).quantize(Decimal("0.01"), ROUND_HALF_UP)


class Week:
    def __init__(self):
        self.draw, self.events, self.expected = random.Random(5), [], {}
        self.last_london = None
        for day, (first, cash_month, last_loading, dubai) in DAYS.items():
            self.singapore(day, first, dubai)
            if cash_month:
                self.london(day, first, cash_month, last_loading)
                self.houston(day)
        self.events.sort(key=lambda event: at(event["time"]))

    def price(self, around):
        return around + Decimal(self.draw.randint(-60, 60)).scaleb(-2)

    def traded(self, product, delivery, time, around=0, barrels=600_000):
        price = self.price(around)
        self.events.append(deal(product, delivery, time, str(price), barrels, contributor="broker"))
        return price

    def quoted(self, product, delivery, time):
        bid = self.price(0)
        self.events.append(
            quote(
                time,
                str(bid),
                str(bid + Decimal("0.05")),
                None,
                None,
                product=product,
                delivery=delivery,
                location=None,
            )
        )
        return bid + Decimal("0.025")

    def futures(self, number, time):
        price = self.price(82 - number)
        self.events.append(
            tick(str(price), 2, time, product="brent-futures", delivery=month(number), contributor="ice")
        )
        return price

    def referred(self, series, delivery, time, around):
        value = self.price(around)
        self.events.append(
            {
                "type": "reference",
                "series": series,
                "delivery": delivery,
                "date": time[:10],
                "time": time,
                "value": str(value),
            }
        )
        return value

    def expect(self, name, day, value):
        self.expected[f"icis-{name}", day] = cents(value)
        return cents(value)

    def singapore(self, day, first, front):
        morning, close = f"{day}T15:00:00+08:00", f"{day}T16:29:00+08:00"
        futures = {number: self.futures(number, close) for number in (first, first + 1)}
        third = futures[front] - self.quoted("brent-dubai-efs", month(front), morning)
        spreads = [self.traded("dubai-spread", month(front + ahead), morning) for ahead in (-2, -1, 0)]
        self.expect("dubai-m1", day, third + spreads[1] + spreads[0])
        self.expect(
            "espo",
            day,
            self.expect("dubai-m2", day, third + spreads[1]) + self.traded("ESPO", month(front), morning, 2, 730_000),
        )
        self.expect("oman-m2", day, third - spreads[2] + self.traded("Oman", month(front + 1), morning))
        swap = self.expect("dubai-m3", day, third)
        self.expect("oman-m1", day, swap + self.traded("Oman", month(front), morning))
        osp = self.referred("osp.icis-murban", month(4), morning, 1)
        self.expect("murban", day, swap + osp + self.traded("Murban", month(front), morning, 0, 500_000))
        if self.last_london:
            cash_month, efp, to_dated = self.last_london
            asian = self.expect("asian-dated-bfoe", day, futures[cash_month] + efp + to_dated)
            self.expect("tapis", day, asian + self.traded("Tapis", month(front), morning, 4, 400_000))

    def london(self, day, first, cash_month, last_loading):
        today, afternoon = date.fromisoformat(day), f"{day}T16:10:00+01:00"
        futures = {number: self.futures(number, f"{day}T16:29:30+01:00") for number in (first, first + 1)}
        efps = {number: self.traded("brent-efp", month(number), afternoon) for number in (first, first + 1)}
        spread = self.traded("brent-spread", month(first), afternoon)
        self.expect("brent-cash-1630", day, futures[first + 1] + efps[first + 1] + spread)
        cash = self.expect("cash-bfoe", day, futures[cash_month] + efps[cash_month])

        wednesdays = [date(2024, 5, 29) + timedelta(weeks=week) for week in range(7)]
        cfds = [
            Fraction(self.quoted("brent-cfd", f"{w - timedelta(2)}/{w + timedelta(2)}", afternoon)) for w in wednesdays
        ]
        curve = []
        for ahead in range(10, (date.fromisoformat(last_loading) - today).days + 1):
            week, days = divmod((today + timedelta(ahead) - wednesdays[0]).days, 7)
            curve.append((cfds[week] * (7 - days) + cfds[week + 1] * days) / 7)
        base, loading = Fraction(cash) + sum(curve) / len(curve), str(today + timedelta(15))
        pool = [self.expect(name.lower(), day, base + Fraction(self.traded(name, loading, afternoon))) for name in POOL]
        dated = self.expect("dated-bfoe", day, min(pool))
        self.expect("statfjord", day, dated + self.traded("Statfjord", loading, afternoon, 1, 855_000))
        self.expect("urals-nwe", day, dated + self.quoted("Urals NWE", loading, afternoon))
        self.expect("cabinda", day, dated + self.traded("Cabinda", str(today + timedelta(60)), afternoon, 1, 950_000))
        self.last_london = cash_month, efps[cash_month], dated - cash

    def houston(self, day):
        noon, settled = f"{day}T12:00:00-05:00", f"{day}T13:35:00-05:00"
        july, august = (self.referred("settlement.wti", month(number), settled, 78) for number in (7, 8))
        # June futures expired on 21 May, but June is the physical front month until the 25th.
        rolled = day > "2024-05-24"
        front = self.expect("wti-cushing-m1", day, july if rolled else july + self.traded("wti-spread", month(6), noon))
        self.expect("wti-cushing-m2", day, august if rolled else july)
        self.expect("mars", day, front + self.traded("Mars", month(7 if rolled else 6), noon, -1, 5000))
