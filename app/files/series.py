"""A reference series as it is downloaded: a column of dates, and a column of figures."""

import re
from collections.abc import Sequence

from ...schemas.names import fold, quoted
from .headings import NAMED, Heading
from .options import Unreadable

_USD_PER_CAD, _CAD_PER_USD = "fx.usd-per-cad", "fx.cad-per-usd"
# Publishers' own codes, the preferred first: the Bank of Canada's, and then the Federal Reserve's.
_CODES = {
    "fxcadusd": _USD_PER_CAD,
    "fxusdcad": _CAD_PER_USD,
    "iexe0101": _CAD_PER_USD,
    "dexcaus": _CAD_PER_USD,
    "rxin.b.ca": _CAD_PER_USD,
    # As the market quotes a pair. One that means the other way round falls outside the series' range.
    **dict.fromkeys(("cad/usd", "cadusd"), _USD_PER_CAD),
    **dict.fromkeys(("usd/cad", "usdcad"), _CAD_PER_USD),
    fold(_USD_PER_CAD): _USD_PER_CAD,
    fold(_CAD_PER_USD): _CAD_PER_USD,
}
_FIGURES = ("value", "obsvalue", "settle", "settlement", "settlementprice", "settleprice", "price", "rate", "close")
_DATES = ("date", "time", "delivery")
# What publishers write for a day without a figure.
NO_FIGURE = frozenset({"", ".", "..", "-", "--", "na", "n/a", "#n/a", "nd", "null", "holiday", "bank holiday"})


def is_series_header(headings: Sequence[Heading], below: Sequence[str], series: str) -> bool:
    dated = any(each.field in _DATES and re.search(r"\d", cell) for each, cell in zip(headings, below, strict=False))
    return dated and len(headings) > 1 and bool(series or any(each.name in _CODES for each in headings))


def as_series(headings: Sequence[Heading], sample: Sequence[Sequence[str]], series: str) -> tuple[str, list[Heading]]:
    """The series that the table holds, if it holds one, and its headings as a series takes them. Raises Unreadable."""
    fields = {each.field for each in headings}
    coded = {each.name: place for place, each in enumerate(headings) if each.name in _CODES and each.field is None}
    is_of_events = {"type", "series"} & fields or {"price", "volume", "product"} <= fields
    if is_of_events or not (series or (coded and not {"price", "volume", "bid", "offer"} & fields)):
        return "", list(headings)
    chosen = [n for n, each in enumerate(headings) if each.rank == NAMED and each.field in ("value", "price")]
    codes = sorted(coded, key=lambda code: (fold(_CODES[code]) != fold(series), list(_CODES).index(code)))
    if not chosen and codes and fold(series) in ("", *_CODES):
        chosen, series = [coded[codes[0]]], _CODES[codes[0]]
    free = [n for n, each in enumerate(headings) if each.field in (None, "price", "value")]
    for name in (fold(series), *_FIGURES):
        chosen = chosen or [n for n in free if name in (headings[n].name, headings[n].field)]
    chosen = chosen or [n for n in free if any(re.fullmatch(r"[-+($]*[\d.,]+\)?", cell) for cell in sample[n])]
    if len(chosen) != 1:
        listed = ", ".join(quoted(headings[n].text or n + 1) for n in chosen[:10])
        problem = f"several columns could hold the figures ({listed})" if chosen else "no column holds figures"
        raise Unreadable(f"{problem}; name the series' column with --column HEADING=value")
    kept = (*_DATES, "", "id", "contributor", "received", "version", "currency", "unit", "price_unit", "status")
    taken = [each if each.field in kept else each._replace(field=None) for each in headings]
    taken[chosen[0]] = headings[chosen[0]]._replace(field="value")
    if not fields.intersection(_DATES) and taken[0].field is None:
        taken[0] = taken[0]._replace(field="date")
    _check_one_figure_a_day(taken, sample, chosen[0])
    return series, taken


def _check_one_figure_a_day(headings: Sequence[Heading], sample: Sequence[Sequence[str]], figures: int) -> None:
    """Of several for one day, only the last would stand."""
    keys = [sample[n] for n, each in enumerate(headings) if each.field in (*_DATES, "version", "received")]
    first: dict[tuple[str, ...], str] = {}
    for figure, *key in zip(sample[figures], *keys, strict=True):
        if figure.lower() not in NO_FIGURE and key and first.setdefault(tuple(key), figure) != figure:
            raise Unreadable(
                f"{quoted(key[0])} has several figures; choose one series' rows with --where HEADING=VALUE"
            )
