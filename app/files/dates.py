"""Dates, times and delivery periods as people write them: `02-Apr-24 9:15 AM`, `15/04/2024`, `May-24`."""

import re
from collections.abc import Callable, Iterable
from datetime import UTC, date, datetime, timedelta, timezone
from decimal import Decimal
from functools import cached_property
from unicodedata import normalize
from zoneinfo import ZoneInfo

from ...schemas.names import quoted
from ...schemas.outcomes import Fault, Rejected
from ...schemas.parsing import read_time
from ...schemas.times import delivery_days, utc
from .options import CHOICES, Notes, ReadOptions

_MONTHS = "january february march april may june july august september october november december"
_MONTH_OF = {name[:length]: n for n, name in enumerate(_MONTHS.split(), 1) for length in (3, 9)} | {"sept": 9}
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_NUMERIC = re.compile(r"(\d{4}|\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d?)", re.A)
_WORDED = (
    re.compile(r"(?P<d>\d\d?)(?:st|nd|rd|th|\.)?[-/ ]?(?P<m>[a-z]+)\.?,?[-/ ]?(?P<y>\d{4}|\d\d)", re.A),
    re.compile(r"(?P<m>[a-z]+)\.?[-/ ](?P<d>\d\d?)(?:st|nd|rd|th)?,?[-/ ](?P<y>\d{4}|\d\d)", re.A),
    re.compile(r"(?P<y>\d{4})[-/ ](?P<m>[a-z]+)[-/ ](?P<d>\d\d?)", re.A),
    re.compile(r"(?P<y>\d{4})(?P<m>\d\d)(?P<d>\d\d)", re.A),
)
_MONTH = (
    re.compile(r"(?P<m>[a-z]+)\.?,?[-/ ]?'?(?P<y>\d{4}|\d\d)", re.A),
    re.compile(r"(?P<y>\d{4})[-/. ]?(?P<m>[a-z]+|\d\d?)", re.A),
    re.compile(r"(?P<m>\d\d?)[-/.](?P<y>\d{4})", re.A),
)
_TIME = re.compile(
    r"(?:(.+?)(?:,? |t| at ))?(\d\d?)(?::(\d\d)(?::(\d\d)(?:[.,](\d+))?)?|(?= ?[ap]\.?m)) ?(?:([ap])\.?m\.?)?"
    r" ?(?:(?:utc|gmt)?([-+])(\d\d?):?(\d\d)?|([a-z]{1,4}))?",
    re.A,
)
_SERIAL = re.compile(r"[2-7]\d{4}(?:[.,]\d+)?", re.A)
_SERIAL_ZERO = datetime(1899, 12, 30, tzinfo=UTC)
_EPOCH_UNITS = {10: 10**9, 13: 10**6, 16: 10**3, 19: 1}


class Dates:
    """A file's dates. Whether the day or the month comes first is learnt from all of them.

    `survey` gives them all, and is called only if some cell needs it. With no `zone`, a time must bear its own.
    """

    def __init__(
        self, options: ReadOptions, zone: ZoneInfo | None, survey: Callable[[], Iterable[str]], notes: Notes
    ) -> None:
        self._options, self._zone, self._survey, self._notes = options, zone, survey, notes

    def day(self, field: str, cell: str) -> date:
        found = self._whole_day(field, _tidy(cell))
        if found is None:
            raise Rejected(Fault.INVALID_TIME, f"{field!r} is {quoted(cell)}, not a date such as 2024-04-02")
        return found

    def time(self, field: str, cell: str) -> datetime:
        try:
            time = read_time(field, cell)
        except Rejected:
            time = self._written_time(field, _tidy(cell))
            if time is None:
                raise
        return time if time.tzinfo or self._zone is None else self._local(field, time)

    def delivery(self, cell: str) -> str:
        """As the contract writes it, or else unchanged, for the event's own check to refuse."""
        text = _tidy(cell)
        if delivery_days(text):
            return text
        for form in _MONTH:
            if (match := form.fullmatch(text)) and (first := _date(match["y"], match["m"], "1")):
                return first.isoformat()[:7]
        ends = [self._whole_day("delivery", end) for end in re.split(" to | - ", text, maxsplit=1)]
        return "/".join(map(str, ends)) if all(ends) else cell

    def _whole_day(self, field: str, text: str) -> date | None:
        """Spreadsheets export a date as its midnight."""
        timed = _TIME.fullmatch(text)
        at_midnight = timed and timed[1] and not any(int(part or 0) for part in timed.groups()[1:5])
        return self._day(field, timed[1] if timed and at_midnight else text)

    def _written_time(self, field: str, text: str) -> datetime | None:
        if text.isdecimal() and len(text) in _EPOCH_UNITS:
            return utc(int(text) * _EPOCH_UNITS[len(text)] // 1000)
        if _SERIAL.fullmatch(text) and not text.isdecimal():
            return self._from_serial(text).replace(tzinfo=None)
        match = _TIME.fullmatch(text)
        day = self._day(field, match[1]) if match and match[1] else None
        if match is None or day is None:
            return None
        _, hour, minute, second, fraction, half, sign, hours_off, minutes_off, named = match.groups("")
        if half and not 1 <= int(hour) <= 12:
            return None
        clock = (int(hour) % 12 + 12 * (half == "p") if half else int(hour), int(minute or 0), int(second or 0))
        try:
            offset = timedelta(hours=int(hours_off or 0), minutes=int(minutes_off or 0))
            zone = timezone(-offset if sign == "-" else offset) if sign or named in ("z", "utc", "gmt") else None
            time = datetime(day.year, day.month, day.day, *clock, int(fraction[:6].ljust(6, "0")), tzinfo=zone)
        except ValueError:
            return None
        return self._abbreviated(field, time, named.upper()) if named and not zone else time

    def _abbreviated(self, field: str, time: datetime, name: str) -> datetime:
        """Abbreviations are not unique, and MST is often written all year, so only --timezone's own will do."""
        for fold in (0, 1):
            local = time.replace(tzinfo=self._zone, fold=fold)
            if local.tzname() == name:
                return _in_utc(field, local)
        raise Rejected(
            Fault.AMBIGUOUS_TIME,
            f"{field!r} is {time} {name}, which is not that day's time in --timezone; give the zone, or an offset",
        )

    def _local(self, field: str, time: datetime) -> datetime:
        first, second = time.replace(tzinfo=self._zone), time.replace(tzinfo=self._zone, fold=1)
        before, after = first.utcoffset() or timedelta(), second.utcoffset() or timedelta()
        if before < after:
            raise Rejected(Fault.AMBIGUOUS_TIME, f"{field!r} is {time}, which the clock change skips; check --timezone")
        if before > after and not self._options.repeated_time:
            raise Rejected(
                Fault.AMBIGUOUS_TIME,
                f"{field!r} is {time}, which the clock change repeats; give --repeated-time first or second",
            )
        return _in_utc(field, second if self._options.repeated_time == "second" else first)

    def _day(self, field: str, text: str) -> date | None:
        if _SERIAL.fullmatch(text) and text.isdecimal():
            return self._from_serial(text).date()
        days = _by_order(text)
        if not days:
            worded = next(filter(None, (form.fullmatch(text) for form in _WORDED)), None)
            return worded and _date(worded["y"], worded["m"], worded["d"])
        if text[:4].isdecimal():
            return days["ymd"]
        if self._options.date_order:
            return days.get(self._options.date_order)
        possible = {days.get(order) for order in self._orders} - {None} or set(days.values())
        if len(possible) == 1 and (self._orders or len(set(days.values())) == 1):
            return possible.pop()
        raise Rejected(
            Fault.AMBIGUOUS_TIME,
            f"{field!r} is {quoted(text)}, which could be {' or '.join(sorted(map(str, possible)))}; "
            "give --date-order dmy, mdy or ymd",
        )

    @cached_property
    def _orders(self) -> set[str]:
        """Those in which every date of the file makes sense."""
        texts = {found[0] for cell in self._survey() for found in _NUMERIC.finditer(cell[:100])}
        dates = [days for text in texts if not text[:4].isdecimal() and (days := _by_order(text))]
        orders = {order for order in CHOICES["date_order"] if all(order in days for days in dates)}
        if all("." in text for text in texts) and "dmy" in orders:
            orders.discard("mdy")  # no one who parts dates with points puts the month first
        # 15/04/24 and 02/04/24 are not thirteen years apart.
        near = {order for order in orders if len({days[order].year for days in dates}) == 1}
        return orders - {"ymd"} if near and "ymd" not in near else orders

    def _from_serial(self, text: str) -> datetime:
        self._notes.add("dates written as numbers were read as a spreadsheet's days since 1900")
        return _SERIAL_ZERO + timedelta(milliseconds=round(Decimal(text.replace(",", ".")) * 86_400_000))


def _in_utc(field: str, time: datetime) -> datetime:
    try:
        return time.astimezone(UTC)
    except OverflowError:
        raise Rejected(Fault.INVALID_TIME, f"{field!r} is {time}, which is out of range") from None


def _tidy(cell: str) -> str:
    return _WEEKDAY.sub("", " ".join(normalize("NFKC", cell[:100]).replace("–", "-").lower().split()))


def _by_order(text: str) -> dict[str, date]:
    match = _NUMERIC.fullmatch(text)
    if match is None:
        return {}
    parts = match.group(1, 3, 4)
    days = {order: _date(*(parts[order.index(part)] for part in "ymd")) for order in CHOICES["date_order"]}
    return {order: day for order, day in days.items() if day}


def _date(year: str, month: str, day: str) -> date | None:
    century = 0 if len(year) == 4 else 1900 if int(year) > 70 else 2000
    try:
        return date(century + int(year), int(_MONTH_OF.get(month, month)), int(day)) if len(year) > 1 else None
    except ValueError:
        return None
