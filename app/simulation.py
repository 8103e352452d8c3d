"""A simulated crude market on a fast clock. Every price and trade here is invented."""

import random
from collections.abc import Iterator
from datetime import date, time
from decimal import Decimal
from itertools import count
from typing import NamedTuple

from ..processors.calendars import Calendar
from ..processors.facts import Facts
from ..schemas.catalogue import Catalogue
from ..schemas.events import Amend, Clock, Event, Notice, Trade
from ..schemas.times import HOUR, MINUTE, Instant, month_of, month_start, utc


class Grade(NamedTuple):
    product: str
    location: str
    pipeline: str
    cents: int
    # How often it trades, against the others.
    weight: int
    basis: str = ""


GRADES = (
    Grade("WCS", "Hardisty", "Husky", -1325, 6),
    Grade("SW", "Edmonton", "Peace", -310, 3),
    Grade("SYN", "Edmonton", "Alberta Oil Sands", 145, 2),
    Grade("C5", "Edmonton", "Fort Sask", -190, 2),
    Grade("CLK", "Edmonton", "Cold Lake", 55, 1, "WCS 1a"),
    Grade("WCS", "Cushing", "Keystone", -610, 2),
    Grade("AWB", "Hardisty", "", -1450, 1),
)


class Step(NamedTuple):
    events: list[Event]
    # Real seconds to wait afterwards.
    pause: float
    remark: str = ""


class SimulatedMarket:
    """Month after month: trading, the close, then a broker's amendment and the correction that it causes."""

    def __init__(self, catalogue: Catalogue, first_month: date, seed: int = 1) -> None:
        self._calendar = Calendar("alberta", catalogue.calendars["alberta"], Facts({}))
        self._first_month = first_month
        self._random = random.Random(seed)
        self._cents = {grade: grade.cents for grade in GRADES}
        self._ids = count(1)

    def __iter__(self) -> Iterator[Step]:
        for months in range(240):
            yield from self._month(month_start(self._first_month, months))

    def _month(self, first: date) -> Iterator[Step]:
        calendar, delivery = self._calendar, month_of(first, 1)
        nos = calendar.on_or_after(first.replace(day=16))
        days = calendar.business_days(first, calendar.shift(nos, -1))
        opening = calendar.at(days[0], time(6))
        notice = Notice(time=utc(opening), kind="nos", delivery=delivery, date=nos, operator="simulated")
        yield _step([notice], opening, 0, f"Trading opens for {delivery} delivery; the period ends on {days[-1]}.")
        for day in days:
            for half_hours in range(1, 17):
                now = calendar.at(day, time(7)) + half_hours * 30 * MINUTE
                grades = self._random.choices(GRADES, [grade.weight for grade in GRADES], k=3)
                yield _step([self._trade(grade, delivery, now) for grade in grades], now, 0.16)
        close = calendar.at(days[-1], time(15))
        slip = self._trade(GRADES[0], delivery, close, cents=-200, volume=20_000)
        yield _step([slip], close, 1)
        yield _step([], close + 5 * MINUTE, 10, "15:05 Mountain Time on the last day: the Canadian indices are final.")
        mended = {name: getattr(slip, name) for name in slip.__struct_fields__}
        mended |= {"price": slip.price + 2, "received": utc(close + HOUR)}
        remark = f"A broker amends WCS trade {slip.id}, reported $2 too low: WCS 1a and CLK EDM are corrected."
        yield _step([Amend(**mended)], close + HOUR + MINUTE, 12, remark)
        yield _step([], calendar.at(first.replace(day=26)), 5, "The 25th has passed: the US indices are final.")

    def _trade(self, grade: Grade, delivery: str, now: Instant, cents: int = 0, volume: int = 0) -> Trade:
        self._cents[grade] += self._random.randint(-6, 6) + round((grade.cents - self._cents[grade]) / 40)
        brokers = ["calrock"] if grade.location == "Cushing" else ["calrock", "one-exchange"]
        return Trade(
            id=f"SIM-{next(self._ids)}",
            contributor=self._random.choice(brokers),
            time=utc(now - self._random.randint(1, 29) * MINUTE),
            product=grade.product,
            location=grade.location,
            pipeline=grade.pipeline,
            basis=grade.basis,
            delivery=delivery,
            price=Decimal(self._cents[grade] + cents).scaleb(-2),
            volume=Decimal(volume or self._random.randint(1, 10) * 500),
        )


def _step(events: list[Event], now: Instant, pause: float, remark: str = "") -> Step:
    return Step([*events, Clock(time=utc(now))], pause, remark)
