"""Simulated pipeline crude."""

from collections.abc import Iterator
from datetime import date, time
from typing import NamedTuple

from msgspec.structs import replace

from ...schemas.events import Event, Reference, Trade
from ...schemas.times import Instant, month_of, utc
from .traders import Traders


class SimulatedGrade(NamedTuple):
    product: str
    location: str
    pipeline: str
    cents: int
    trades_a_day: int
    basis: str = ""


WCS = SimulatedGrade("WCS", "Hardisty", "Husky", -1325, 16)
_GRADES = (
    WCS,
    SimulatedGrade("SW", "Edmonton", "Peace", -310, 8),
    SimulatedGrade("SYN", "Edmonton", "Alberta Oil Sands", 145, 6),
    SimulatedGrade("C5", "Edmonton", "Fort Sask", -190, 6),
    SimulatedGrade("CLK", "Edmonton", "Cold Lake", 55, 3, "WCS 1a"),
    SimulatedGrade("WCS", "Cushing", "Keystone", -610, 6),
    SimulatedGrade("AWB", "Hardisty", "", -1450, 3),
)


def nos_date(traders: Traders, day: date) -> date:
    return traders.calendar("alberta").on_or_after(day.replace(day=16))


def trading_day(traders: Traders, day: date) -> Iterator[Event]:
    calendar = traders.calendar("alberta")
    if calendar.is_business_day(day) and day < nos_date(traders, day):
        for grade in _GRADES:
            for at in traders.times(calendar.at(day, time(7)), 8 * 60, grade.trades_a_day):
                yield trade(traders, grade, day, at)
        for at in traders.times(calendar.at(day, time(7)), 8 * 60, 5):
            yield replace(trade(traders, WCS, day, at), contributor="ngx")
    if traders.calendar("us-exchange").is_business_day(day):
        settled = utc(calendar.at(day, time(12, 35)))
        yield Reference(time=settled, series="settlement.wti", date=day, value=traders.price("wti", 7750, 30))


def trade(traders: Traders, grade: SimulatedGrade, day: date, at: Instant) -> Trade:
    return Trade(
        id=traders.id(),
        contributor=traders.random.choice(["calrock"] if grade.location == "Cushing" else ["calrock", "one-exchange"]),
        time=utc(at),
        product=grade.product,
        location=grade.location,
        pipeline=grade.pipeline,
        basis=grade.basis,
        delivery=month_of(day, 1),
        price=traders.price(grade, grade.cents),
        volume=traders.volume(500),
    )
