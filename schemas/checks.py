"""What a well-typed event must also satisfy, whatever the catalogue says."""

from collections.abc import Sequence
from datetime import date, datetime
from decimal import Decimal, InvalidOperation
from functools import lru_cache

from .definitions import FLAGS
from .events import (
    Amend,
    Assessment,
    Cancel,
    CatalogueEvent,
    Deal,
    Determination,
    Event,
    Notice,
    ProductEvent,
    Quote,
    Reference,
    Refuse,
    Review,
    SignOff,
    Trade,
)
from .names import did_you_mean, quoted
from .outcomes import Fault, Rejected
from .times import EVENT_YEARS, delivery_days, delivery_month, first_day, month_of

MAX_DIGITS = 40

_ZERO = Decimal(0)
_NEED_AN_ID = (Trade, Amend, Cancel)


def check(event: Event) -> None:
    """Raise Rejected if the event breaks a rule."""
    _check_identity_and_times(event)
    if isinstance(event, ProductEvent):
        if isinstance(event, Deal):
            check_number("price", str(event.price))
            check_number("volume", str(event.volume), True)
        else:
            _check_figures(event)
        check_terms(event.delivery, event.flags)
    elif isinstance(event, Reference):
        _check_reference(event)
    elif isinstance(event, Notice):
        _check_notice(event)
    elif isinstance(event, Determination):
        check_number("value", str(event.value))
    elif isinstance(event, SignOff):
        _check_verdict(event)
    elif isinstance(event, CatalogueEvent):
        if event.effective_from and event.effective_from.year not in EVENT_YEARS:
            raise _out_of_range("effective_from", event.effective_from)
    elif isinstance(event, Review):
        _check_review(event)


def _check_identity_and_times(event: Event) -> None:
    if event.time.year not in EVENT_YEARS:
        raise _out_of_range("time", event.time)
    if event.received is not None and event.received.year not in EVENT_YEARS:
        raise _out_of_range("received", event.received)
    if event.version is not None and not 0 <= event.version < 2**63:
        raise Rejected(Fault.INVALID_FIELD, "'version' must be a whole number from 0 to 2^63 - 1")
    if isinstance(event, _NEED_AN_ID):
        _require(event, "id")


def check_all(events: Sequence[Event]) -> None:
    """As `check` on each. Programs written for the first release may call this."""
    for event in events:
        check(event)


def check_terms(delivery: str, flags: Sequence[str]) -> None:
    if delivery and not delivery_days(delivery):
        raise _bad_delivery(delivery)
    for flag in flags:
        if flag not in FLAGS:
            raise Rejected(Fault.UNKNOWN_FLAG, f"no flag {quoted(flag)}{did_you_mean(flag, FLAGS)}")


def _check_figures(event: ProductEvent) -> None:
    if isinstance(event, Quote):
        if event.bid is not None:
            check_number("bid", str(event.bid))
        if event.offer is not None:
            check_number("offer", str(event.offer))
        # A withdrawn side may well carry a size of zero.
        if event.bid_volume is not None:
            check_number("bid_volume", str(event.bid_volume), event.bid is not None)
        if event.offer_volume is not None:
            check_number("offer_volume", str(event.offer_volume), event.offer is not None)
    elif isinstance(event, Assessment):
        check_number("price", str(event.price))
    elif isinstance(event, Cancel):
        for field, number in (("price", event.price), ("volume", event.volume)):
            if number is not None:
                check_number(field, str(number))


def _check_reference(event: Reference) -> None:
    _require(event, "series")
    check_number("value", str(event.value))
    if event.date is None and not event.delivery:
        raise Rejected(Fault.MISSING_FIELD, "a reference needs 'date' or 'delivery'")
    if event.date and event.date.year not in EVENT_YEARS:
        raise _out_of_range("date", event.date)
    if event.delivery and not delivery_month(event.delivery):
        days = delivery_days(event.delivery)
        if not days:
            raise _bad_delivery(event.delivery)
        if (days[1] - days[0]).days > 27:
            raise Rejected(Fault.INVALID_DELIVERY, "a reference is for one month, or for at most 28 days")


def _check_verdict(event: SignOff) -> None:
    for field, number in (("value", event.value), ("volume", event.volume)):
        if number is not None:
            check_number(field, str(number))
    if event.trades is not None and not 0 <= event.trades < 2**63:
        raise Rejected(Fault.INVALID_FIELD, "'trades' must be a whole number from 0 to 2^63 - 1")
    if isinstance(event, Refuse):
        if not event.reason.strip():
            raise Rejected(Fault.MISSING_FIELD, "a refusal needs a 'reason'")
        if bool(event.change) == bool(event.index or event.period):
            raise Rejected(Fault.INVALID_FIELD, "a refusal names either an 'index' and 'period', or a 'change'")


def _check_review(event: Review) -> None:
    if not event.series:
        _require(event, "product" if event.is_of_one_event else "contributor")
    elif not (event.id or event.date or event.delivery):
        raise Rejected(Fault.MISSING_FIELD, "name the reference by its 'id', or by its 'date' and 'delivery'")
    if (event.series or event.quoted_at or event.assessed_at) and event.delivery and not delivery_days(event.delivery):
        raise _bad_delivery(event.delivery)
    for field, time in (("quoted_at", event.quoted_at), ("assessed_at", event.assessed_at)):
        if time and time.year not in EVENT_YEARS:
            raise _out_of_range(field, time)


def _check_notice(event: Notice) -> None:
    if event.date.year not in EVENT_YEARS:
        raise _out_of_range("date", event.date)
    if event.kind in ("nos", "bid-week"):
        _require(event, "delivery")
        month = delivery_month(event.delivery)
        if not month:
            raise Rejected(Fault.INVALID_DELIVERY, f"{quoted(event.delivery)} is not a month such as 2024-05")
        before, what, last = month_of(first_day(month), -1), "the NOS date", event.date
        if event.kind == "bid-week":
            _require(event, "last_date")
            what, last = "Bid Week", event.last_date or last
        for day in (day for day in (event.date, last) if day.isoformat()[:7] != before):
            raise Rejected(Fault.INVALID_FIELD, f"{what} for {month} must lie in {before}, not on {day}")
        if last < event.date:
            raise Rejected(Fault.INVALID_FIELD, "'last_date' is before 'date'")
        return
    if event.kind == "weekend-product":
        _require(event, "term")
        days = delivery_days(event.delivery)
        if not days:
            raise _bad_delivery(event.delivery)
        if (days[0] - event.date).days < (event.term == "day-ahead") or (days[1] - event.date).days > 10:
            detail = f"a {event.term} product traded on {event.date} cannot deliver on {event.delivery}"
            raise Rejected(Fault.INVALID_DELIVERY, detail)
        return
    _require(event, "calendar")
    for field in {"close": ("at",), "sampling-time": ("usual", "at")}.get(event.kind, ()):
        time = getattr(event, field)
        if time is None or time.tzinfo:
            raise Rejected(Fault.INVALID_FIELD, f"a {event.kind} notice needs {field!r}, a local time such as 12:00")


def check_figure(field: str, figure: Decimal) -> None:
    """As `check` does with a deal's price or volume."""
    check_number(field, str(figure), field == "volume")


# Prices and sizes repeat. Equal numbers may differ in length, so it is the spelling that is remembered.
@lru_cache(maxsize=2**16)
def check_number(field: str, spelling: str, positive: bool = False) -> None:
    try:
        number = Decimal(spelling)
    except InvalidOperation:
        raise Rejected(Fault.INVALID_NUMBER, f"{field!r} is {quoted(spelling)}, not a number") from None
    if not number.is_finite():
        raise Rejected(Fault.INVALID_NUMBER, f"{field!r} is {quoted(number)}, not a finite number")
    if not -19 < number.adjusted() < 18 or len(str(number)) > MAX_DIGITS:
        raise Rejected(
            Fault.INVALID_NUMBER,
            f"{field!r} is {quoted(number)}: a number has at most {MAX_DIGITS} characters, "
            "and a size from 1e-18 to under 1e18",
        )
    if positive and number <= _ZERO:
        raise Rejected(Fault.VOLUME_NOT_POSITIVE, f"{field!r} is {number}; it must be above zero")


def _require(event: object, field: str) -> None:
    if not getattr(event, field):
        raise Rejected(Fault.MISSING_FIELD, f"{field!r} is missing")


def _out_of_range(field: str, when: date | datetime) -> Rejected:
    years = f"{EVENT_YEARS[0]} to {EVENT_YEARS[-1]}"
    return Rejected(Fault.INVALID_TIME, f"{field!r} is {when.isoformat()}, outside the years {years}")


def _bad_delivery(delivery: str) -> Rejected:
    return Rejected(
        Fault.INVALID_DELIVERY, f"'delivery' is {quoted(delivery)}; write 2024-05, 2024-05-07 or 2024-05-04/2024-05-06"
    )
