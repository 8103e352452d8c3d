"""What a sender may say about a file that the file cannot say itself."""

from collections.abc import Mapping
from typing import NamedTuple

from ..catalogue.places import DEFAULT_ZONE

CHOICES = {"decimal": ("point", "comma"), "date_order": ("dmy", "mdy", "ymd"), "repeated_time": ("first", "second")}


class Unreadable(ValueError):
    """A file of which nothing can be used."""


class ReadOptions(NamedTuple):
    """`product` and `contributor` fill in rows that name none. `columns` maps a heading to a field."""

    product: str = ""
    contributor: str = ""
    timezone: str = DEFAULT_ZONE
    encoding: str | None = None
    columns: Mapping[str, str] = {}
    decimal: str | None = None
    date_order: str | None = None
    repeated_time: str | None = None
    sheet: str | None = None


class Notes(list[str]):
    """What the reader assumed or passed over, so that nothing is done in silence."""

    def add(self, note: str) -> None:
        if note not in self and len(self) < 20:
            self.append(note)
