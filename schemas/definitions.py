"""Index definitions: what a catalogue file may say of an index, for each method."""

import re
from datetime import time
from decimal import Decimal
from typing import Annotated, Literal

from msgspec import Meta, Struct

from .names import did_you_mean
from .times import DAY, MINUTE, delivery_month, duration

FLAGS = (
    *("bilateral", "linked", "time-trade", "strip", "spread-leg", "location-spread-leg", "implied"),
    *("off-screen", "phone", "affiliate", "sleeve", "not-firm", "unconfirmed"),
)

Days = Annotated[int, Meta(ge=0, le=20)]
Decimals = Annotated[int, Meta(ge=0, le=12)]
Name = Annotated[str, Meta(pattern=r"[^\s_-]", max_length=200)]


class CatalogueError(ValueError):
    """A catalogue that cannot be used."""


class DefinitionError(CatalogueError):
    """A mistake in one field of one index."""

    def __init__(self, index: str, field: str, problem: str) -> None:
        super().__init__(f"index {index!r}, field {field!r}: {problem}")
        self.index = index


class DefinitionCycle(CatalogueError):
    """Indices that read each other. The mistake could be in any of the `links`."""

    def __init__(self, links: list[DefinitionError]) -> None:
        super().__init__(str(links[0]))
        self.links = links


class Definition(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, tag_field="method"):
    """What every index states, whatever its method."""

    id: Annotated[str, Meta(pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]*\Z", max_length=100)]
    name: str = ""
    family: str = "own"
    methodology: str = ""
    market: str = ""
    unit: str = ""
    decimals: Decimals = 4
    calendar: str = "alberta"
    contributors: tuple[Name, ...] = ()
    indicator: bool = False
    excluded_flags: tuple[str, ...] = ()
    final_after: str = "5m"
    correction_days: Days = 1
    # Until when an excluded trade can be reinstated: its period's deadline, or the next business day's open.
    reinstate_until: Literal["deadline", "next-open"] = "deadline"
    needs_approval: bool = False
    # A trade is flagged when it lies further from the market than both of these.
    review_percent: Decimal = Decimal(10)
    review_distance: Decimal = Decimal("0.5")

    def check(self) -> None:
        """Raise DefinitionError for what the field types alone cannot catch."""
        self._duration("final_after")
        for flag in set(self.excluded_flags) - set(FLAGS):
            raise DefinitionError(self.id, "excluded_flags", f"no flag {flag!r}{did_you_mean(flag, FLAGS)}")
        for field in self.__struct_fields__:
            setting = getattr(self, field)
            for item in setting if isinstance(setting, tuple) else (setting,):
                if isinstance(item, time) and item.tzinfo:
                    raise DefinitionError(self.id, field, "times are local to the calendar; give no offset")
                if isinstance(item, Decimal) and not (item.is_finite() and 0 <= item < 10**12):
                    raise DefinitionError(self.id, field, "must be a number from 0 to 1e12")
        opens, closes = getattr(self, "opens", None), getattr(self, "closes", None)
        if opens and closes and closes <= opens:
            raise DefinitionError(self.id, "closes", "must be later than 'opens'")

    def _duration(self, field: str) -> int:
        try:
            length = duration(getattr(self, field))
        except ValueError as error:
            raise DefinitionError(self.id, field, str(error)) from None
        if length > DAY:
            raise DefinitionError(self.id, field, "must be at most one day")
        return length


class DeliveryPoint(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Where a grade must be delivered to count. An empty setting admits anything."""

    location: str = ""
    pipelines: tuple[Name, ...] = ()
    except_pipelines: tuple[Name, ...] = ()


class CrudeDefinition(Definition, tag="crude-vwap", frozen=True, kw_only=True):
    """A pipeline crude's volume-weighted average over the trading period before its delivery month."""

    methodology: str = "crude-vwap/1"
    unit: str = "USD/bbl"
    products: Annotated[tuple[Name, ...], Meta(min_length=1)]
    points: Annotated[tuple[DeliveryPoint, ...], Meta(min_length=1)] = (DeliveryPoint(),)
    pipeline_required: bool = False
    own_product: str = ""
    basis: Name = "WTI CMA"
    added_to: str = ""
    average: Literal["volume", "daily"] = "volume"
    daily_divisor: Literal["traded-days", "period-days"] = "traded-days"
    no_volume: Literal["settlement", "pending"] = "settlement"
    period: Literal["before-nos", "trade-month"] = "before-nos"
    # Whose holidays move the ends of a trade month, if not the index's own calendar's.
    period_calendar: str = ""
    ends_on_nos: bool = False
    assumed_nos_day: Annotated[int, Meta(ge=8, le=28)] = 20
    opens: time = time(7)
    closes: time = time(15)
    # No hours of its own: trades count all day, and the usual deadlines run from midnight.
    all_day: bool = False
    # Only this many business days at the end of the period; 0 for all.
    last_days: Days = 0
    # A day below this needs an assessed price, in a daily average.
    min_daily_volume: Decimal = Decimal(0)
    late_days: Days = 2
    correction_days: Days = 2
    # A bilateral trade can be busted only this long after it was done, and after that day's close. Empty for no limit.
    bust_within: str = ""
    bust_after_close: str = ""

    def check(self) -> None:
        super().check()
        for field in ("bust_within", "bust_after_close"):
            if getattr(self, field):
                self._duration(field)


class IntervalDefinition(Definition, tag="interval-vwap", frozen=True, kw_only=True):
    """The volume-weighted average of a product's trades and ticks in each fixed interval."""

    methodology: str = "interval-vwap/1"
    final_after: str = "5s"
    product: Name
    interval: str

    def check(self) -> None:
        super().check()
        length = self._duration("interval")
        if length == 0 or DAY % length:
            raise DefinitionError(self.id, "interval", "must divide a day evenly, as 30s, 1m or 4h do")


class RroDefinition(Definition, tag="rro", frozen=True, kw_only=True):
    """Posted spreads weighted by time, combined with trades: by day, and by delivery month."""

    methodology: str = "rro/1"
    unit: str = "CAD/MWh"
    decimals: Decimals = 2
    product: Name
    location: str = ""
    opens: time = time(7)
    closes: time = time(16)
    max_spread: Decimal
    min_volume: Decimal = Decimal(5)
    min_minutes: Annotated[int, Meta(ge=0, le=1440)] = 60
    post_cap: Decimal = Decimal(25)
    trade_cap: Decimal = Decimal(100)
    calendar_days_before: Annotated[int, Meta(ge=1, le=90)] = 45
    trading_days_between: Days = 6


class MarkerDefinition(Definition, tag="brent-marker", frozen=True, kw_only=True):
    """The volume-weighted average of second-month Brent futures just before a sampling time."""

    methodology: str = "brent-marker/1"
    unit: str = "USD/bbl"
    decimals: Decimals = 2
    calendar: str = "london"
    final_after: str = "5s"
    product: Name = "brent-futures"
    at: time
    window: str = "1m"

    def check(self) -> None:
        super().check()
        if not 0 < self._duration("window") <= (self.at.hour * 60 + self.at.minute) * MINUTE:
            raise DefinitionError(self.id, "window", "must be longer than zero, and begin on the same day")


class BrentDefinition(Definition, tag="brent-index", frozen=True, kw_only=True):
    """The mean of cash Brent at the sampling times of a futures contract's expiry day."""

    methodology: str = "brent-index/1"
    unit: str = "USD/bbl"
    decimals: Decimals = 2
    calendar: str = "london"
    markers: Annotated[tuple[str, ...], Meta(min_length=1)]
    # Whose assessments count; with none, anyone's.
    assessors: tuple[Name, ...] = ()
    # For each marker, the ICIS indices whose method gives the EFP and spread when no assessment is submitted.
    stand_ins: tuple[tuple[str, str], ...] = ()
    efp_product: Name = "brent-efp"
    spread_product: Name = "brent-spread"
    cash_product: Name = "brent-cash"
    differential_window: str = "30m"
    cargo_window: str = "5m"
    cargo_barrels: Annotated[int, Meta(gt=0)] = 600_000
    # Delivery month to the size in force from then on.
    cargo_barrels_from: dict[str, Annotated[int, Meta(gt=0)]] = {}

    def check(self) -> None:
        super().check()
        self._duration("differential_window")
        self._duration("cargo_window")
        if self.stand_ins and len(self.stand_ins) != len(self.markers):
            raise DefinitionError(self.id, "stand_ins", "needs one pair for each marker")
        for month in self.cargo_barrels_from:
            if delivery_month(month) != month:
                raise DefinitionError(self.id, "cargo_barrels_from", f"{month!r} is not a month such as 2023-06")


class GasDefinition(Definition, tag="gas", frozen=True, kw_only=True):
    """An average of one hub's rows: its products, each on one trade date."""

    methodology: str = "gas/1"
    product: Name = "gas"
    location: Name
    term: Literal["same-day", "yesterday", "day-ahead", "month-ahead", "bidweek"]
    # Rows weighted by volume, rows weighted alike, or all the trades at once.
    average: Literal["volume", "rows", "trades"] = "rows"
    weekend: Literal["none", "added", "once", "non-business-days", "every-day"] = "none"
    # With `non-business-days`: where no Weekend# traded, the Saturday-to-Sunday product stands in.
    weekend_fallback: bool = True
    # Also publish each delivery day.
    daily: bool = False
    cut_off: time | None = None
    exchange_rate: str = ""
    # The days on which the rate is published, if not the index's own business days.
    rate_calendar: str = ""
    in_us_dollars: bool = False

    def check(self) -> None:
        super().check()
        monthly = self.term in ("month-ahead", "bidweek")
        for field, wrong, problem in (
            ("weekend", self.weekend != "none" and self.term != "same-day", "only a same-day index has a Weekend#"),
            ("daily", self.daily and monthly, f"a {self.term} index has no days"),
            ("average", self.average == "trades" and not monthly, "'trades' is for month-ahead and bidweek"),
            ("exchange_rate", self.in_us_dollars and not self.exchange_rate, "is needed to convert to US dollars"),
        ):
            if wrong:
                raise DefinitionError(self.id, field, problem)


class ReferenceAverageDefinition(Definition, tag="reference-average", frozen=True, kw_only=True):
    """A month's average of another publisher's prices."""

    methodology: str = "reference-average/1"
    # Several are averaged. With none, the series has the index's id.
    series: tuple[Name, ...] = ()
    over: Literal["flow-days", "trading-days", "trade-month", "month"]
    # A figure for the whole month, if one is sent, stands for its days.
    monthly_figure: bool = False
    half_cent_up: bool = False
    # A futures contract's last day, in business days before its month. A figure dated earlier is not its last.
    expires_days_before: Days = 0


class ReferenceDailyDefinition(Definition, tag="reference-daily", frozen=True, kw_only=True):
    """Each day's settlement price, as published."""

    methodology: str = "reference-daily/1"
    series: Name


class IcisDefinition(Definition, tag="icis", frozen=True, kw_only=True):
    """A value at a close, decided by an order of evidence."""

    methodology: str = "icis/1"
    unit: str = "USD/bbl"
    decimals: Decimals = 2
    calendar: str = "london"
    kind: Literal[
        "grade",
        "osp-grade",
        "pool-grade",
        "dated",
        "cash-bfoe",
        "asian-dated",
        "dubai",
        "wti",
        "expiry-leg",
        "expiry-cash",
    ] = "grade"
    region: str = ""
    product: str = ""
    # A product of which only one location is this grade, as WTI at Midland.
    located_product: str = ""
    location: str = ""
    opens: time = time(0)
    closes: time = time(16, 30)
    # The close is one of Brent's sampling times, and moves with those rather than with an early close.
    sampled: bool = False
    cut_off: time = time(19, 30)
    # The indices that it reads.
    base: str = ""
    base_next_month: bool = False
    related: str = ""
    inputs: tuple[str, ...] = ()
    settlement_marker: str = ""
    timeframe: Literal["north-sea", "days", "month", "wti"] = "days"
    days_ahead: tuple[Annotated[int, Meta(ge=0, le=365)], Annotated[int, Meta(ge=0, le=365)]] = (10, 25)
    # First, second or third month.
    month: Annotated[int, Meta(ge=1, le=3)] = 1
    # Whose assessments count; with none, anyone's.
    assessors: tuple[Name, ...] = ()
    # Evidence from this long before the close is evidence at the close.
    closing_window: str = "30m"
    widest_quote: Decimal = Decimal(1)
    half_range: Decimal = Decimal("0.01")
    stale_after: str = "5m"
    # The paper markets' names.
    futures: Name = "brent-futures"
    futures_calendar: str = "london"
    efp: Name = "brent-efp"
    spread: Name = "brent-spread"
    cfd: Name = "brent-cfd"
    efs: Name = "brent-dubai-efs"
    swap_spread: Name = "dubai-spread"
    settlement: str = ""
    # The grade's specification. Its places and cargo size, and for tonnes the API gravity, decide what counts.
    country: str = ""
    api: str = ""
    sulphur: str = ""
    port: str = ""
    terms: str = ""
    cargo: Annotated[tuple[Annotated[int, Meta(gt=0)], ...], Meta(max_length=2)] = ()
    cargo_unit: Literal["bbl", "tonnes"] = "bbl"

    def check(self) -> None:
        super().check()
        self._duration("stale_after")
        self._duration("closing_window")
        grade = ("product", "base")
        needs = {
            "grade": grade,
            "osp-grade": grade,
            "pool-grade": grade,
            "dated": ("inputs",),
            "expiry-cash": ("inputs",),
        }
        needs |= {
            "asian-dated": ("base",),
            "dubai": ("product",),
            "wti": ("product", "settlement"),
            "expiry-leg": ("product",),
        }
        for field in (*needs.get(self.kind, ()), *(("cargo",) if self.cargo_unit == "tonnes" else ())):
            if not getattr(self, field):
                raise DefinitionError(self.id, field, "is missing")
        if self.cargo_unit == "tonnes" and not re.fullmatch(r"\d{1,2}(\.\d{1,4})?", self.api, re.ASCII):
            raise DefinitionError(self.id, "api", "must be one number, to turn tonnes into barrels")


IndexDefinition = (
    IcisDefinition
    | CrudeDefinition
    | IntervalDefinition
    | RroDefinition
    | MarkerDefinition
    | BrentDefinition
    | GasDefinition
    | ReferenceAverageDefinition
    | ReferenceDailyDefinition
)
