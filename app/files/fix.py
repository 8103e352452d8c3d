"""A log of FIX messages, as a table of the trade capture reports (35=AE) in it."""

import re
from collections import Counter
from collections.abc import Collection, Iterator
from functools import partial
from itertools import islice

from ...schemas.names import fold, quoted
from ...schemas.outcomes import Fault, Rejected
from .options import Notes
from .sheets import CellBlock, Sheet
from .text import LONGEST_LINE, Text

_HEADER = [
    "type",
    "id",
    "time",
    "received",
    "product",
    "delivery",
    "price",
    "volume",
    "currency",
    "price_unit",
    "flags",
]
_START = re.compile(r"(?<!\d)(?=8=FIXT?\.\d)|(?<=10=\d{3})(?=8=FIXT?\.\d)")
_TIMESTAMP = re.compile(r"(\d{4})(\d\d)(\d\d)-(\d\d:\d\d:\d\d(?:\.\d{1,6})?)\d*Z?")
_NEW, _CANCEL, _REPLACE = "trade", "cancel", "amend"
# What a report does, by each of the three tags that venues use to say so. Any other value is not understood.
_ACTS = {
    ("487", "TradeReportTransType"): {
        **dict.fromkeys("0N", _NEW),
        **dict.fromkeys("14C", _CANCEL),
        **dict.fromkeys("2R", _REPLACE),
    },
    ("856", "TradeReportType"): {"0": _NEW, "2": _NEW, "5": _REPLACE, "6": _CANCEL, "7": _CANCEL},
    ("150", "ExecType"): {
        **dict.fromkeys("012F", _NEW),
        **dict.fromkeys("4H", _CANCEL),
        **dict.fromkeys("5G", _REPLACE),
    },
}
# Tags whose other values make a report something else than an ordinary trade at a price for each unit.
_ORDINARY = {
    ("939", "TrdRptStatus"): ("0",),
    ("751", "TradeReportRejectReason"): ("0",),
    ("573", "MatchStatus"): ("0",),
    ("423", "PriceType"): ("2",),
    ("828", "TrdType"): ("0",),
    ("829", "TrdSubType"): (),
    ("855", "SecondaryTrdType"): ("0",),
}
# Those that are read, and those of the session.
_KNOWN_TAGS = {
    *("8", "9", "10", "34", "35", "49", "52", "56", "15", "17", "19", "31", "32", "48", "55", "60", "167", "200"),
    *("442", "571", "572", "916", "917", "996", "1003", "1126", "1191"),
    *(tag for tag, _ in (*_ACTS, *_ORDINARY)),
}
_MOST_UNUSED = 60


def trade_captures(text: Text, delimiter: str, notes: Notes, aside: Collection[str] = ()) -> Sheet:
    """A row's number is its message's place in the file. `aside` names tags that are not to be judged."""
    return Sheet("", "", partial(_blocks, text, delimiter, notes, set(map(fold, aside))))


def _blocks(text: Text, delimiter: str, notes: Notes, aside: Collection[str]) -> Iterator[CellBlock]:
    yield CellBlock([0], [_HEADER])
    # A log that was edited for privacy has no right checksum. In any other, a wrong one means damage.
    is_checked = any(map(_sum_is_right, islice(_messages(text, delimiter), 100)))
    if not is_checked:
        notes.add("the messages' checksums are all wrong, so damage to one would not be seen")
    rows = _Reports(notes, is_checked, aside).rows(_messages(text, delimiter))
    while some := list(islice(rows, 1000)):
        yield CellBlock([number for number, _ in some], [row for _, row in some])


def _messages(text: Text, delimiter: str) -> Iterator[str]:
    held = ""
    for block in text.blocks():
        *whole, held = _START.split(held[:LONGEST_LINE] + block)
        yield from (message.replace(delimiter, "\x01") for message in whole if message.startswith("8=FIX"))
    if held.startswith("8=FIX"):
        yield held.replace(delimiter, "\x01")


def _sum_is_right(message: str) -> bool:
    body, _, rest = message.rpartition("\x0110=")
    return any(rest[:3] == f"{(sum(body.encode(code, 'replace')) + 1) % 256:03}" for code in ("utf-8", "cp1252"))


class _Reports:
    """A cancel or a replacement names the report before it, and is traced back to the trade's first."""

    def __init__(self, notes: Notes, is_checked: bool, aside: Collection[str]) -> None:
        self._ordinary = [(*key, values) for key, values in _ORDINARY.items() if fold(key[1]) not in aside]
        self._seen = _KNOWN_TAGS - {tag for tag, name in _ORDINARY if fold(name) in aside}
        self._unused: list[int] = []
        self._notes, self._is_checked = notes, is_checked
        # By any of its ids: a trade's own id, and its symbol.
        self._trades: dict[str, tuple[str, str]] = {}
        self._last_changed: dict[str, str] = {}

    def rows(self, messages: Iterator[str]) -> Iterator[tuple[int, list[str] | Rejected]]:
        others = Counter[str]()
        for number, message in enumerate(messages, 1):
            # Of a tag that a group repeats, the first.
            tags = {tag: text for tag, _, text in (field.partition("=") for field in reversed(message.split("\x01")))}
            try:
                if "10" not in tags:
                    raise Rejected(Fault.MALFORMED_ROW, "the message is cut short: it has no CheckSum (10)")
                if self._is_checked and not _sum_is_right(message):
                    raise Rejected(Fault.MALFORMED_ROW, "the message is damaged: its CheckSum (10) is wrong")
                if tags.get("35") == "AE":
                    yield number, self._row(tags)
                else:
                    others[tags.get("35", "")[:2]] += 1
            except Rejected as fault:
                yield number, fault
        if "8" in others and not self._trades:
            detail = "the file has execution reports (35=8), and no trade capture report (35=AE), which alone is read"
            yield others.total(), Rejected(Fault.UNKNOWN_TYPE, detail)
        if self._unused:
            self._notes.add(f"tags ignored: {', '.join(map(str, sorted(self._unused)))}", always=True)
        if others:
            kinds = ", ".join(f"{count} of 35={kind}" for kind, count in others.most_common(8))
            self._notes.add(f"messages that are no trade capture reports were passed over: {kinds}")

    def _row(self, tags: dict[str, str]) -> list[str]:
        act = _act(tags)
        if tags.get("442") == "3" or tags.get("167") in ("MLEG", "OPT", "OOF") or "201" in tags:
            raise Rejected(Fault.INVALID_FIELD, "the report is of an option or a whole spread, not of the product")
        if len(self._unused) < _MOST_UNUSED and (new := tags.keys() - self._seen):
            found = sorted(tag for tag in new if re.fullmatch("[0-9]{1,6}", tag))[:_MOST_UNUSED]
            self._seen.update(found)
            self._unused += map(int, found)
        for tag, name, values in self._ordinary:
            # A cancel stands whatever kind of trade it takes back, unless it was itself rejected.
            if tag in tags and tags[tag] not in values and (act != _CANCEL or tag in ("939", "751")):
                detail = f"{name} ({tag}) is {quoted(tags[tag])}, so the report may be of no ordinary trade that stands"
                raise Rejected(Fault.INVALID_FIELD, f"{detail}; to count such reports, give --column {name}=")
        own = [tags[tag] for tag in ("1003", "571", "17") if tags.get(tag)]
        trade, symbol = next(iter(own), ""), tags.get("55", "").replace("[N/A]", "") or tags.get("48", "")
        time, received = _time(tags.get("60", "")), ""
        if act != _NEW:
            earlier = [tags[tag] for tag in ("1126", "572", "19") if tags.get(tag)]
            known = next((self._trades[name] for name in (*earlier, *own) if name in self._trades), None)
            trade = known[0] if known else tags.get("1126") or tags.get("1003") or next(iter(earlier), trade)
            symbol = symbol or (known[1] if known else "")
            if not known:
                self._notes.add(
                    "a cancel or a replacement names a report that is not in this file; "
                    "it reaches its trade only if that was the trade's first report, or both bear a TradeID (1003)"
                )
            # A replacement may move the trade's time back, and must still follow what it replaces.
            sent = _time(tags.get("52", ""))
            received = self._last_changed[trade] = max(time, sent, self._last_changed.get(trade, ""))
            time = time or sent * (act == _CANCEL)
        self._trades.update(dict.fromkeys(own, (trade, symbol)))
        delivery = tags.get("200", "")
        if "916" in tags and "917" in tags:
            delivery = f"{tags['916']} to {tags['917']}"
        figures = [
            tags.get(tag, "") * (act != _CANCEL) for tag in ("31", "32", "15", "1191" if "1191" in tags else "996")
        ]
        return [act, trade, time, received, symbol, delivery, *figures, "spread-leg" * (tags.get("442") == "2")]


def _act(tags: dict[str, str]) -> str:
    acts = set[str]()
    for (tag, name), meanings in _ACTS.items():
        if tag in tags:
            if tags[tag] not in meanings:
                detail = f"{name} ({tag}) is {quoted(tags[tag])}, which is no trade, cancel or replacement"
                raise Rejected(Fault.INVALID_FIELD, detail)
            acts.add(meanings[tags[tag]])
    return _CANCEL if _CANCEL in acts else _REPLACE if _REPLACE in acts else _NEW


def _time(text: str) -> str:
    """FIX's times are in UTC. They are spelled so that they sort."""
    if match := _TIMESTAMP.fullmatch(text):
        year, month, day, clock = match.groups()
        return f"{year}-{month}-{day}T{(clock if '.' in clock else clock + '.').ljust(15, '0')}Z"
    return text
