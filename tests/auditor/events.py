"""An event with its numbers, times and names read."""

from copy import copy
from datetime import UTC, date, datetime, time
from fractions import Fraction

from .calendars import whole_month
from .catalogue import SHORT_NAMES, fold, name, series_name

NAMES = ("contributor", "product", "location", "pipeline", "basis")
NUMBERS = ("price", "volume", "bid", "bid_volume", "offer", "offer_volume", "value")
AS_SENT = ("type", "id", "version", "kind", "calendar", "term", "index", "period")
REVIEWS = ("exclude", "reinstate")
NO_BASIS = ("", "fixed", "flat", "outright")


def read_delivery(text):
    """The first and last days."""
    if len(text) == len("2024-05"):
        return whole_month(date.fromisoformat(f"{text}-01"))
    first, _, last = text.partition("/")
    return date.fromisoformat(first), date.fromisoformat(last or first)


def _moment(text):
    return datetime.fromisoformat(str(text)).astimezone(UTC)


class Event:
    """A field that was not sent is None, or for a name, empty."""

    def __init__(self, sent):
        def read(field, reader):
            return None if sent.get(field) in (None, "") else reader(str(sent[field]))

        for field in AS_SENT:
            setattr(self, field, sent.get(field))
        for field in NAMES:
            setattr(self, field, name(field, sent.get(field) or ""))
        for field in NUMBERS:
            setattr(self, field, read(field, Fraction))
        self.time = _moment(sent["time"])
        self.received = read("received", _moment) or self.time
        self.flags = sent.get("flags") or ()
        self.series = read("series", series_name)
        self.delivery = read("delivery", read_delivery)
        self.date = read("date", date.fromisoformat)
        self.at = read("at", time.fromisoformat)
        self.usual = read("usual", time.fromisoformat)
        self.last_date = read("last_date", date.fromisoformat)
        # ICIS tells WTI from WTI CMA, which the pipeline indices take for one basis.
        self.basis_as_spelled = fold(sent.get("basis") or "")

        # A review names a quote or an assessment by its time, and a reference by its series.
        quoted_at, assessed_at = read("quoted_at", _moment), read("assessed_at", _moment)
        self.names_time = quoted_at or assessed_at
        named = "reference" if self.series else "quote" if quoted_at else "assessment" if assessed_at else None
        self.subject = named or self.type
        self.reviews_contributor = self.type in REVIEWS and not (named or self.id)

        # A WAP short name is its grade at its place, unless the event names another place.
        implied = SHORT_NAMES.get(self.product, {})
        if all(getattr(self, field) in ("", implied[field]) for field in implied.keys() - {"product"}):
            vars(self).update(implied)

    def but(self, **fields):
        """The same event with other figures."""
        other = copy(self)
        vars(other).update(fields)
        return other

    @property
    def is_outright(self):
        return self.basis in NO_BASIS

    def is_against(self, *bases):
        """Whether a differential names one of these as its basis, or none."""
        return not self.basis or self.basis_as_spelled in map(fold, bases)

    @property
    def month(self):
        """The delivery month, if the delivery is exactly one."""
        whole = self.delivery and self.delivery[0].day == 1 and self.delivery == whole_month(self.delivery[0])
        return self.delivery[0] if whole else None
