"""The demo's fast clock: it hurries through most days, and lingers where something happens."""

from collections import deque
from collections.abc import Iterator, Sequence
from datetime import date, time
from decimal import Decimal
from types import ModuleType
from typing import NamedTuple

from msgspec.structs import asdict, replace

from ...processors.catalogue.calendars import ONE_DAY
from ...processors.engine.admission import stated_receipt
from ...processors.methodologies.brent.expiry import Expiries
from ...schemas.catalogue import Catalogue
from ...schemas.events import Amend, Clock, Event, Notice
from ...schemas.times import MINUTE, Instant, month_end, month_of, month_start, utc
from . import brent, crude, gas, power, seaborne
from .traders import Traders

_MARKETS = (crude, gas, power, brent, seaborne)


class Step(NamedTuple):
    events: list[Event]
    # Real seconds to wait afterwards.
    pause: float
    remark: str = ""


class _Stop(NamedTuple):
    at: Instant
    pause: float
    remark: str = ""


def month_events(traders: Traders, first: date, markets: Sequence[ModuleType] = _MARKETS) -> list[Event]:
    """The markets' events for one calendar month, in order of receipt."""
    opening = utc(traders.calendar("london").at(first))
    nos = crude.nos_date(traders, first)
    events: list[Event] = [
        Notice(time=opening, kind="nos", delivery=month_of(first, 1), date=nos, operator="simulated")
    ]
    for day in (first + ONE_DAY * n for n in range(month_end(first).day)):
        for market in markets:
            events += market.trading_day(traders, day)
    return sorted(events, key=stated_receipt)


def story(catalogue: Catalogue, first_month: date, seed: int = 1) -> Iterator[Step]:
    traders = Traders(catalogue, seed)
    for months in range(240):
        first = month_start(first_month, months)
        mistake, stops = _month(traders, first)
        waiting = deque(sorted([*month_events(traders, first), *mistake], key=stated_receipt))
        for stop in stops:
            yield Step(_until(waiting, stop.at), stop.pause, stop.remark)


def desk_story(catalogue: Catalogue, first: date, seed: int = 1) -> Iterator[Step]:
    """The crude market up to its close, with one price mistyped. Then a minute passes every 3 seconds."""
    traders = Traders(catalogue, seed)
    alberta = traders.calendar("alberta")
    last = alberta.shift(crude.nos_date(traders, first), -1)
    close, end = alberta.at(last, time(15)), traders.calendar("london").at(month_start(first, 1))
    # The broker has left out the minus sign.
    slip = crude.trade(traders, crude.WCS, last, close - 10 * MINUTE)
    slip = replace(slip, id="SIM-TYPO", contributor="calrock", price=Decimal("13.25"), volume=Decimal(5000))
    waiting = deque(sorted([*month_events(traders, first, [crude]), slip], key=stated_receipt))
    remark = "The crude indices have closed. WCS 1a waits for approval, and one of its trades is flagged."
    for at in range(close + 5 * MINUTE, end, MINUTE):
        yield Step(_until(waiting, at), 3, remark)
        remark = ""


def _until(waiting: deque[Event], at: Instant) -> list[Event]:
    """Takes the events received by then, and adds the clock."""
    due: list[Event] = []
    while waiting and stated_receipt(waiting[0]) <= at:
        due.append(waiting.popleft())
    return [*due, Clock(time=utc(at))]


def _month(traders: Traders, first: date) -> tuple[list[Event], list[_Stop]]:
    alberta, london = traders.calendar("alberta"), traders.calendar("london")
    last = alberta.shift(crude.nos_date(traders, first), -1)
    close = alberta.at(last, time(15))
    true = replace(crude.trade(traders, crude.WCS, last, close - MINUTE), volume=Decimal(20_000))
    mistake = [replace(true, price=true.price - 2), replace(Amend(**asdict(true)), received=utc(close + 30 * MINUTE))]

    stops = [_Stop(london.at(first), 0, f"Crude trades for {month_of(first, 1)} delivery until {last}.")]
    expiry = Expiries(london).expiry(month_of(first, 2))
    for day in alberta.business_days(first, expiry - ONE_DAY):
        hours = range(8, 16) if day <= last else (10, 15)
        stops += [_Stop(alberta.at(day, time(hour)), 0.3) for hour in hours]
    stops += [_Stop(london.at(expiry, time(hour, 31)), 2) for hour in (10, 12, 14, 16)]
    stops += [
        _Stop(close + 5 * MINUTE, 10, "15:05 Mountain Time on the last day: the Canadian crude indices are final."),
        _Stop(
            close + 31 * MINUTE,
            10,
            f"A broker amends {true.id}, reported $2 too low: WCS 1a and CLK EDM are corrected.",
        ),
        _Stop(london.at(expiry, time(9)), 1, "Brent futures expire today. Each sampling point is fixed in turn."),
        _Stop(london.at(expiry, time(19, 35)), 8, "19:35 in London: the Brent Index is final."),
        _Stop(london.at(month_start(first, 1)) - 1, 0),
    ]
    return mistake, sorted(stops)
