"""Dates and times as people write them: `02-Apr-24 9:15 AM`, `15/04/2024`, `1712068205.19`."""

import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from copy import copy
from datetime import UTC, date, datetime, timedelta, timezone
from decimal import Decimal
from functools import cache, partial
from unicodedata import normalize

from msgspec import convert

from ...schemas.events import Time
from ...schemas.names import quoted
from ...schemas.outcomes import Fault, Rejected
from ...schemas.parsing import read_plain_times, read_time
from ...schemas.times import utc
from .options import CHOICES, Notes, ReadOptions
from .zones import StatedZone, stated_zone

_MONTHS = "january february march april may june july august september october november december"
MONTH_OF = {name[:length]: n for n, name in enumerate(_MONTHS.split(), 1) for length in (3, 9)} | {"sept": 9}
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_NUMERIC = re.compile(r"(\d{4}|\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d?)", re.A)
_WORDED = (
    re.compile(r"(?P<d>\d\d?)(?:st|nd|rd|th|\.)?[-/ ]?(?P<m>[a-z]+)\.?,?[-/ ]?(?P<y>\d{4}|\d\d)", re.A),
    re.compile(r"(?P<m>[a-z]+)\.?[-/ ](?P<d>\d\d?)(?:st|nd|rd|th)?,?[-/ ](?P<y>\d{4}|\d\d)", re.A),
    re.compile(r"(?P<y>\d{4})[-/ ](?P<m>[a-z]+)[-/ ](?P<d>\d\d?)", re.A),
    re.compile(r"(?P<y>\d{4})(?P<m>\d\d)(?P<d>\d\d)", re.A),
)
_TIME = re.compile(
    r"(?:(.+?)(?:,? |t| at |(?<=^\d{8})-))?(\d\d?)(?::(\d\d)(?::(\d\d)(?:[.,](\d+))?)?|(?= ?[ap]\.?m))"
    r" ?(?:([ap])\.?m\.?)?"
    r" ?(?:(?:utc|gmt)?([-+])(\d\d?):?(\d\d)?|([a-z]{1,4}))?",
    re.A,
)
_SERIAL = re.compile(r"[2-7]\d{4}(?:[.,]\d+)?", re.A)
_SERIAL_ZERO = datetime(1899, 12, 30, tzinfo=UTC)
_COMPACT = re.compile(r"((?:19|20)\d{6})[t ]?(\d\d)(\d\d)(\d\d(?:\.\d+)?)?(z?)", re.A)
_SINCE_1970 = re.compile(r"\d{9,19}(?:\.\d{1,12})?|\d\.\d{1,20}e\+?\d\d?", re.A)
_WITHOUT_HOURS = re.compile(r"(?:.*[ T])?\d\d?:\d\d[.,]\d+", re.A)
_SUFFIX = re.compile(r"\D*$")
# How many of a file's cells are looked at, at the least, before one order of day and month is taken as settled.
_LEAST_SURVEYED = 20_000


class Dates:
    """A file's dates. Whether the day or the month comes first is learnt from all of them.

    `survey` gives them all, and is called only if some cell needs it. With no `zone`, a time must bear its own.
    """

    def __init__(
        self, options: ReadOptions, zone: StatedZone | None, survey: Callable[[], Iterable[Sequence[str]]], notes: Notes
    ) -> None:
        self._options, self._notes, self._orders = options, notes, cache(partial(_possible_orders, survey))
        self.zone, self._abbreviation = zone or (None, "")
        # By a time's text up to its hour, and what follows its seconds: the start of that hour, as RFC 3339 in UTC.
        self._hours: dict[tuple[str, str], str] = {}

    def in_zone(self, zone: StatedZone) -> "Dates":
        other = copy(self)
        (other.zone, other._abbreviation), other._hours = zone, {}
        return other

    def start_of(self, day: date) -> datetime:
        return _in_utc("date", datetime.combine(day, datetime.min.time(), self.zone or UTC))

    def day(self, field: str, cell: str) -> date:
        found = self.whole_day(field, tidy(cell))
        if found is None:
            raise Rejected(Fault.INVALID_TIME, f"{field!r} is {quoted(cell)}, not a date such as 2024-04-02")
        return found

    def time(self, field: str, cell: str) -> datetime:
        if _WITHOUT_HOURS.fullmatch(cell):
            detail = f"{field!r} is {quoted(cell)}: a spreadsheet has kept the minutes and seconds, and lost the hour"
            raise Rejected(Fault.INVALID_TIME, f"{detail}; export it again, formatted as hh:mm:ss.000")
        try:
            time = read_time(field, cell)
        except Rejected:
            time = self._written_time(field, tidy(cell))
            if time is None:
                raise
        return time if time.tzinfo or self.zone is None else self._local(field, time)

    def times(self, field: str, cells: Sequence[str]) -> list[datetime | None]:
        """As `time` on each, with None for one that it rejects."""
        found = read_plain_times(cells) or self._by_the_hour(field, cells) or _whole_since_1970(cells)
        return [*found] if found else [self._time_or_none(field, cell) for cell in cells]

    def _time_or_none(self, field: str, cell: str) -> datetime | None:
        try:
            return self.time(field, cell)
        except Rejected:
            return None

    def _by_the_hour(self, field: str, cells: Sequence[str]) -> list[datetime] | None:
        """Many times share an hour, which is read once. msgspec then reads the minutes and seconds."""
        suffix, hour = _SUFFIX.search(cells[0][-8:]), cells[0].partition(":")[0]
        if cut := len(suffix[0]) if suffix else 0:
            parts = [(*cell[:-cut].partition(":")[::2], cell[-cut:]) for cell in cells]
            hours = {(hour, end): self._hour(field, hour, end) for hour, _, end in parts}
            texts = [hours[hour, end] + rest for hour, rest, end in parts]
        elif (joined := "\n" + "\n".join(cells)).count(f"\n{hour}:") == joined.count("\n") == len(cells):
            texts = joined.replace(f"\n{hour}:", "\n" + self._hour(field, hour, "")).split("\n")[1:]
        else:
            split = [cell.partition(":") for cell in cells]
            starts = {hour: self._hour(field, hour, "") for hour in {each[0] for each in split}}
            texts = [starts[hour] + rest for hour, _, rest in split]
        longest = max(map(len, texts))
        if longest > len("2024-04-02T09:15:00.000000"):
            return None
        ending = ":00Z" if longest == len("2024-04-02T09:15") else "Z"
        with suppress(ValueError):
            return convert([text + ending for text in texts], list[Time])
        return None

    def _hour(self, field: str, hour: str, suffix: str) -> str:
        """No time at all, unless the whole of the local hour is one hour of UTC."""
        if (found := self._hours.get((hour, suffix))) is None:
            ends = (f"{hour}{rest}{suffix}" for rest in (":00:00", ":59:59"))
            first, last = (self._time_or_none(field, end) if re.search(r"\D\d\d?$", hour) else None for end in ends)
            found = "?"
            if first and last and first.utcoffset() == timedelta() and (last - first).total_seconds() == 3599:
                found = f"{first.isoformat()[:13]}:" if first.minute == first.microsecond == 0 else found
            if len(self._hours) > 2**15:
                self._hours.clear()
            self._hours[hour, suffix] = found
        return found

    def whole_day(self, field: str, text: str) -> date | None:
        """Spreadsheets export a date as its midnight."""
        timed = _TIME.fullmatch(text)
        at_midnight = timed and timed[1] and not any(int(part or 0) for part in timed.groups()[1:5])
        return self._day(field, timed[1] if timed and at_midnight else text)

    def _written_time(self, field: str, text: str) -> datetime | None:
        if (compact := _COMPACT.fullmatch(text)) and self._day(field, compact[1]):
            text = "{} {}:{}:{}{}".format(*compact.groups("00"))
        elif _SINCE_1970.fullmatch(text):
            return _since_1970(field, text)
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
        if (stated := stated_zone(name)) and not stated.abbreviation:
            return self.in_zone(stated)._local(field, time)
        for fold in (0, 1):
            local = time.replace(tzinfo=self.zone, fold=fold)
            if local.tzname() == name:
                return _in_utc(field, local)
        raise Rejected(
            Fault.AMBIGUOUS_TIME,
            f"{field!r} is {time} {name}, which is not that day's time in --timezone; give the zone, or an offset",
        )

    def _local(self, field: str, time: datetime) -> datetime:
        if self._abbreviation:
            for local in (time.replace(tzinfo=self.zone, fold=fold) for fold in (0, 1)):
                if local.tzname() == self._abbreviation:
                    return _in_utc(field, local)
            raise Rejected(
                Fault.AMBIGUOUS_TIME,
                f"{field!r} is {time} {self._abbreviation}, which was not in force that day; if the local clock is "
                "meant, give its zone with --timezone, and --column HEADING=time",
            )
        first, second = time.replace(tzinfo=self.zone), time.replace(tzinfo=self.zone, fold=1)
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
            return worded and date_of(worded["y"], worded["m"], worded["d"])
        if text[:4].isdecimal():
            return days["ymd"]
        if self._options.date_order:
            return days.get(self._options.date_order)
        possible = set(days.values())
        if len(possible) == 1 and not self._orders.cache_info().currsize:
            return possible.pop()
        if self._orders() and not self._orders() & days.keys():
            detail = f"{field!r} is {quoted(text)}, whose day and month are not in the order of the file's other dates"
            raise Rejected(Fault.AMBIGUOUS_TIME, f"{detail}; give --date-order dmy, mdy or ymd")
        possible = {days[order] for order in self._orders() & days.keys()} or possible
        if len(possible) == 1:
            return possible.pop()
        raise Rejected(
            Fault.AMBIGUOUS_TIME,
            f"{field!r} is {quoted(text)}, which could be {' or '.join(sorted(map(str, possible)))}; "
            "give --date-order dmy, mdy or ymd",
        )

    def _from_serial(self, text: str) -> datetime:
        self._notes.add("dates written as numbers were read as a spreadsheet's days since 1900")
        return _SERIAL_ZERO + timedelta(milliseconds=round(Decimal(text.replace(",", ".")) * 86_400_000))


def _possible_orders(survey: Callable[[], Iterable[Sequence[str]]]) -> set[str]:
    """Those in which every date of the file makes sense. In a long file, once only one does, it is settled."""
    texts, dates, count = set[str](), list[dict[str, date]](), 0
    orders = set(CHOICES["date_order"])
    for cells in survey():
        starts = {cell.partition(":")[0] for cell in cells}
        new = {found[0] for cell in starts for found in _NUMERIC.finditer(cell[:100])} - texts
        more = [days for text in new if not text[:4].isdecimal() and (days := _by_order(text))]
        texts, dates, count = texts | new if new else texts, dates + more if more else dates, count + len(cells)
        orders = orders.intersection(*more)
        if len(orders) <= 1 and count >= _LEAST_SURVEYED:
            break
    if all("." in text for text in texts) and "dmy" in orders:
        orders.discard("mdy")  # no one who parts dates with points puts the month first
    # 15/04/24 and 02/04/24 are not thirteen years apart.
    near = {order for order in orders if len({days[order].year for days in dates}) == 1}
    return orders - {"ymd"} if near and "ymd" not in near else orders


def _since_1970(field: str, text: str) -> datetime | None:
    """In seconds, or thousandths, millionths or billionths of one: whichever gives a date from 1973 on."""
    number = Decimal(text)
    scale = (number.adjusted() - 8) // 3 * 3
    if not 0 <= scale <= 9 or number.adjusted() - scale > 9:
        return None
    if int(number.as_tuple().exponent) > scale:
        detail = f"{field!r} is {quoted(text)}: a spreadsheet has rounded it; export it again, as text"
        raise Rejected(Fault.INVALID_TIME, detail)
    above, below = number.as_integer_ratio()
    return utc(above * 10**6 // (below * 10**scale))


def _whole_since_1970(cells: Sequence[str]) -> list[datetime] | None:
    lengths, text = set(map(len, cells)), "".join(cells)
    if len(lengths) == 1 and (digits := lengths.pop()) in (10, 13, 16, 19) and text.isascii() and text.isdecimal():
        return [utc(int(cell) * 10 ** (19 - digits) // 1000) for cell in cells]
    return None


def _in_utc(field: str, time: datetime) -> datetime:
    try:
        return time.astimezone(UTC)
    except OverflowError:
        raise Rejected(Fault.INVALID_TIME, f"{field!r} is {time}, which is out of range") from None


def tidy(cell: str) -> str:
    return _WEEKDAY.sub("", " ".join(normalize("NFKC", cell[:100]).replace("–", "-").lower().split()))


def _by_order(text: str) -> dict[str, date]:
    match = _NUMERIC.fullmatch(text)
    if match is None:
        return {}
    parts = match.group(1, 3, 4)
    days = {order: date_of(*(parts[order.index(part)] for part in "ymd")) for order in CHOICES["date_order"]}
    return {order: day for order, day in days.items() if day}


def date_of(year: str, month: str, day: str) -> date | None:
    century = 0 if len(year) == 4 else 1900 if int(year) > 70 else 2000
    try:
        return date(century + int(year), int(MONTH_OF.get(month, month)), int(day)) if len(year) > 1 else None
    except ValueError:
        return None
