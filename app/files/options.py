"""What a sender may say about a file that the file cannot say itself."""

from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal, InvalidOperation
from typing import Any, NamedTuple

from ...schemas.names import quoted
from ..catalogue.places import DEFAULT_ZONE
from .fields import COLUMN_FIELDS, ColumnUse

CHOICES = {"decimal": ("point", "comma"), "date_order": ("dmy", "mdy", "ymd"), "repeated_time": ("first", "second")}
# The upload route's parameters, which are also the command line's options, and what each means.
PARAMETERS = {
    "product": "For rows that name none.",
    "contributor": "For rows that name none.",
    "location": "For rows that name none.",
    "timezone": "For a table's times that have no zone.",
    "encoding": "For text that is not UTF-8, UTF-16 or Windows-1252.",
    "column": "HEADING=FIELD or NUMBER=FIELD: what a column holds. With no field, it is set aside.",
    "where": "HEADING=VALUE: take only these rows. The rest are counted, and are no fault.",
    "price_scale": "Multiply prices by this, exactly: 1e-9 or 0.01, say.",
    "series": "The rows are dates and figures of this reference series.",
    "decimal": "The decimal mark, point or comma, where the file's numbers do not show it.",
    "date_order": "dmy, mdy or ymd, where the file's dates do not show it.",
    "repeated_time": "first or second: which is meant of a local time that a clock change repeats.",
    "sheet": "Of a workbook in which several hold a table, or of an archive that holds several files.",
    "profile": "Any of these options, saved as TOML. One that is also given by itself prevails.",
}


class Unreadable(ValueError):
    """A file of which nothing can be used. If its header was found, `columns` says how each was understood."""

    columns: Sequence[ColumnUse] = ()


class InvalidOption(Unreadable):
    """The fault lies in an option, and not in the file."""


class ReadOptions(NamedTuple):
    """`product`, `contributor` and `location` fill in rows that name none.

    `columns` maps a heading, or a column's number from 1, to a field. `where` holds pairs of a heading and a value.
    """

    product: str = ""
    contributor: str = ""
    timezone: str = DEFAULT_ZONE
    encoding: str | None = None
    columns: Mapping[str, str] = {}
    decimal: str | None = None
    date_order: str | None = None
    repeated_time: str | None = None
    sheet: str | None = None
    where: Sequence[tuple[str, str]] = ()
    price_scale: Decimal | None = None
    series: str = ""
    location: str = ""

    def stated(self) -> dict[str, Any]:
        """The options that are not at their defaults."""
        return {name: given for name, given in self._asdict().items() if given and given != self._field_defaults[name]}

    def overridden(self, stated: Mapping[str, Any]) -> "ReadOptions":
        """`columns` is added to, and any other option is replaced."""
        return self._replace(**{**stated, "columns": {**self.columns, **stated.get("columns", {})}})

    def to_query(self) -> dict[str, str | list[str]]:
        """As the upload route's parameters."""
        stated = self.stated()
        pairs = {"column": stated.pop("columns", {}).items(), "where": stated.pop("where", ())}
        lists = {name: list(map("=".join, given)) for name, given in pairs.items() if given}
        return {name: str(given) for name, given in stated.items()} | lists

    @classmethod
    def from_query(cls, query: Iterable[tuple[str, str]], contributor: str = "") -> "ReadOptions":
        """From each parameter's name and value. Others than ours are passed over. Raises InvalidOption."""
        given: dict[str, list[str]] = {}
        for name, text in query:
            if name in PARAMETERS:
                given.setdefault(name, []).append(text)
        options = cls(contributor=contributor)
        if "profile" in given:
            from .profile import read_profile  # which imports this module

            options = options.overridden(read_profile(given.pop("profile")[0]).stated())
        return options.overridden(dict(read_option(name, texts) for name, texts in given.items()))


def read_option(name: str, texts: Sequence[str]) -> tuple[str, Any]:
    """The field of ReadOptions that a parameter sets, and its value. Raises InvalidOption."""
    if name == "column":
        return "columns", dict(map(_mapping, texts))
    if name == "where":
        return name, tuple(map(_condition, texts))
    if name in CHOICES and texts[0] not in CHOICES[name]:
        raise InvalidOption(f"{name!r} is {quoted(texts[0])}, and must be {' or '.join(CHOICES[name])}")
    return name, _scale(texts[0]) if name == "price_scale" else texts[0]


def _mapping(text: str) -> tuple[str, str]:
    heading, equals, field = text.rpartition("=")
    if not equals or (field and field not in COLUMN_FIELDS):
        raise Unreadable(f"{quoted(text)} is not a heading and an event's field, as in ts_recv=time")
    return heading, field


def _condition(text: str) -> tuple[str, str]:
    heading, equals, value = text.partition("=")
    if not (equals and heading.strip()):
        raise InvalidOption(f"{quoted(text)} is not a heading and a value, as in action=T")
    return heading, value


def _scale(text: str) -> Decimal:
    try:
        scale = Decimal(text[:41])
        if len(text) <= 40 and scale.is_finite() and scale > 0 and abs(scale.adjusted()) <= 18:
            return scale
    except InvalidOperation:
        pass
    raise InvalidOption(f"the price scale is {quoted(text)}, and must be a number above zero, such as 1e-9")


class Notes(list[str]):
    """What the reader assumed or passed over, so that nothing is done in silence."""

    def add(self, note: str, always: bool = False) -> None:
        """A file may give cause for any number, so after twenty only those that must `always` be said are kept."""
        if note not in self and (always or len(self) < 20):
            self.append(note)
