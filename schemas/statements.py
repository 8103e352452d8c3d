"""A definition's own part of its methodology statement, and the small pieces of English that it is written with."""

from collections.abc import Iterable, Sequence
from datetime import time
from typing import NamedTuple

_UNITS = {"s": "second", "m": "minute", "h": "hour", "d": "day"}


class Wording(NamedTuple):
    """Each item of a sequence is a paragraph, and empty ones are dropped.

    What the fields of every index mean, such as its rounding and approval, is added for it.
    """

    summary: str
    what_counts: Sequence[str] = ()
    calculation: Sequence[str] = ()
    too_little_data: Sequence[str] = ()
    # When a period closes, and anything else about its deadlines that is the method's own.
    close: Sequence[str] = ()
    # In place of the usual paragraph on `final_after` and `correction_days`.
    deadlines: str = ""
    # The published methodology that it implements, and whose that is.
    guide: str = ""
    publisher: str = ""


def joined(items: Iterable[object], word: str = "and") -> str:
    """`a, b and c`."""
    *most, last = [*map(str, items)] or [""]
    return f"{', '.join(most)} {word} {last}" if most else last


def counted(number: int, noun: str) -> str:
    """`1 trade`, `2 trades`."""
    return f"{number:,} {noun}{'s' * (number != 1)}"


def ordinal(number: int) -> str:
    ending = "th" if number % 100 in (11, 12, 13) else {1: "st", 2: "nd", 3: "rd"}.get(number % 10, "th")
    return f"{number}{ending}"


def length_of_time(duration: str) -> str:
    """`5m` is `5 minutes`."""
    return counted(int(duration[:-1]), _UNITS[duration[-1]])


def time_of_day(clock: time) -> str:
    return clock.isoformat("auto" if clock.second or clock.microsecond else "minutes")


def sentences(*parts: str) -> str:
    """One paragraph of those that are not empty."""
    return " ".join(filter(None, parts))
