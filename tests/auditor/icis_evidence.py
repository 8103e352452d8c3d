"""What ICIS may take as evidence of a grade: its loading days, size, place and basis (docs/icis.md)."""

from fractions import Fraction
from functools import cache

from .calendars import DAY, month_end, month_of, whole_month
from .catalogue import INDICES, fold, indices, name, names
from .futures import wti_front_month

DATED = ("Dated", "Dated Brent", "Dated BFOE")
# What else the market calls each kind of base.
BASE_NAMES = {"dated": DATED, "asian-dated": (*DATED, "Asian Dated"), "cash-bfoe": DATED}
BASE_NAMES |= {"wti": ("WTI",), "dubai": ("Dubai",)}
FUTURES = ("brent-futures", "ICE Brent", "ICE Brent Futures")
BRENT = ("Brent", *FUTURES, "BFOE", "Cash BFOE")
# What each differential on paper may name as its basis.
PAPER_BASES = dict.fromkeys(("brent-efp", "brent-spread", "brent-cfd"), (*BRENT, *DATED))
PAPER_BASES |= dict.fromkeys(("brent-dubai-efs", "dubai-spread"), ("Dubai", *FUTURES)) | {"wti-spread": ("WTI",)}
DUBAI_PARTIAL = 25_000


def _north_sea(calendar, day):
    """The four exceptions of the guide's North Sea section."""
    this_month_end, next_month_end = month_end(day), month_end(month_of(day, 1))
    latest = next_month_end - DAY
    if calendar.after(day) > this_month_end and next_month_end.day > this_month_end.day:
        return day + 10 * DAY, latest
    idle = calendar.after(day) - day - DAY
    return day + 10 * DAY, min(this_month_end + day.day * DAY + idle, latest)


def timeframe(index, calendar, day):
    """The first and last loading days that are assessed."""
    if index.timeframe == "north-sea":
        return _north_sea(calendar, day)
    if index.timeframe == "days":
        return tuple(day + ahead * DAY for ahead in index.days_ahead)
    return whole_month(wti_front_month(day) if index.timeframe == "wti" else month_of(day, 1 + index.month))


def loads_in(event, first, last):
    return not event.delivery or (event.delivery[0] <= last and first <= event.delivery[1])


@cache
def _places(index_id):
    index = INDICES[index_id]
    sold_to = index.terms.removeprefix("CIF ") if index.terms.startswith("CIF ") else ""
    # The guide's tables spell that place "CIF basis Rotterdam".
    delivered = [sold_to, index.terms, f"CIF basis {sold_to}"] if sold_to else []
    return names("location", ["", index.port, *index.port.split(", "), *delivered, index.country, index.region])


def is_paper(product, event):
    on_its_basis = event.is_against(*PAPER_BASES[product]) if product in PAPER_BASES else event.is_outright
    return event.product == name("product", product) and on_its_basis


def is_of_grade(index, event):
    if event.product == name("product", index.located_product):
        return event.location == name("location", index.location)
    return event.product == name("product", index.product) and event.location in _places(index.id)


def names_base(index, event):
    base = INDICES[index.base]
    return event.basis_as_spelled in map(fold, (base.id, base.name, *BASE_NAMES[base.kind]))


def other_grade(index, event):
    """The grade to which an event is a spread, if this grade may rest on it."""
    if not event.basis or names_base(index, event):
        return None
    for other in indices("icis"):
        if (
            (other.kind.endswith("grade") or other.kind == "dubai")
            and name("product", other.product) == name("product", event.basis_as_spelled)
            and other.product != index.product
            and (other.calendar, other.closes) == (index.calendar, index.closes)
            and (index.kind != "pool-grade" or other.kind == "pool-grade")
        ):
            return other
    return None


def is_standard_cargo(index, event, size, first, last):
    if event.delivery and not first <= event.delivery[0] <= event.delivery[1] <= last:
        return False
    if size is not None and index.kind == "dubai":
        return size % DUBAI_PARTIAL == 0
    if size is None or not index.cargo:
        return True
    least, most = index.cargo[0], index.cargo[-1]
    if index.cargo_unit == "tonnes":
        # API gravity gives the density against water's, and a cubic metre is 6.2898 barrels.
        barrels_a_tonne = (Fraction(index.api) + Fraction("131.5")) / Fraction("141.5") * Fraction("6.2898")
        least, most = least * barrels_a_tonne * Fraction("0.95"), most * barrels_a_tonne * Fraction("1.05")
    return least <= size <= most


def is_full_cargo(event, size):
    return size is None or size % 600_000 == 0 or size % 700_000 == 0


def curve_on(curve, day):
    """The CFD curve is straight between its Wednesdays, and level beyond them."""
    earlier, later = [point for point in curve if point <= day], [point for point in curve if point >= day]
    left, right = max(earlier, default=min(curve)), min(later, default=max(curve))
    if left == right:
        return curve[left]
    return curve[left] + (curve[right] - curve[left]) * Fraction((day - left).days, (right - left).days)
