"""The built-in indices, read from the catalogue's TOML files, and the way that names are matched."""

import re
import tomllib
from datetime import time, timedelta
from fractions import Fraction
from functools import cache
from pathlib import Path
from types import SimpleNamespace

FOLDER = Path(__file__).parents[2] / "processors"
FILES = [
    tomllib.loads(path.read_text(encoding="utf-8")) for path in sorted(FOLDER.rglob("*.toml"), key=lambda p: p.name)
]

# What a definition means by leaving a field out (docs/catalogue.md).
USUAL = {"decimals": 4, "calendar": "alberta", "contributors": [], "excluded_flags": []}
USUAL |= {"final_after": "5m", "correction_days": 1, "reinstate_until": "deadline", "bust_within": ""}
TERMS = {"location": "", "delivery": "", "expiry": None, "expiries": {}}
TERMS |= {"min_volume": 0, "min_trades": 1, "min_contributors": 1, "min_total_volume": 0}
USUAL_FOR = {
    "interval-vwap": TERMS | {"final_after": "5s"},
    "fixing": TERMS
    | {"dated_by": "end", "basis": "", "average": "volume", "partitions": 1, "fallbacks": []}
    | {"outlier_percent": 0, "outlier_distance": 0, "max_contributor_percent": 100},
    "period-average": {"period": "month", "days": "business", "final_after": "0s"},
    "formula": {"inputs": {}, "series": {}, "series_calendar": "", "period": "", "final_after": "0s"},
    "crude-vwap": {"points": [{}], "pipeline_required": False, "own_product": "", "basis": "WTI CMA", "added_to": ""}
    | {"average": "volume", "no_volume": "settlement", "period": "before-nos", "all_day": False, "last_days": 0}
    | {"min_daily_volume": 0, "correction_days": 2, "period_calendar": ""},
    "gas": {"product": "gas", "average": "rows", "weekend": "none", "daily": False, "cut_off": None}
    | {"in_us_dollars": False, "exchange_rate": ""},
    "reference-average": {"series": [], "monthly_figure": False, "half_cent_up": False, "expires_days_before": 0},
    "reference-daily": {},
    "rro": {"decimals": 2, "opens": "07:00"},
    "brent-marker": {"decimals": 2, "calendar": "london", "final_after": "5s", "window": "1m"},
    "brent-index": {"decimals": 2, "calendar": "london"},
    "icis": {"decimals": 2, "calendar": "london", "kind": "grade", "product": "", "located_product": ""}
    | {"opens": "00:00", "closes": "16:30", "cut_off": "19:30", "sampled": False, "month": 1, "timeframe": "days"}
    | {"base": "", "base_next_month": False, "related": "", "inputs": [], "settlement_marker": ""}
    | {"cargo": [], "cargo_unit": "bbl", "settlement": "", "location": "", "country": "", "port": "", "terms": ""},
}
PAPER = ["brent-futures", "brent-efp", "brent-spread", "brent-cash", "brent-cfd", "brent-dubai-efs", "dubai-spread"]


def fold(spelling):
    return re.sub(r"[\s_-]", "", spelling).casefold()


ALIASES = {
    (field, fold(alias)): fold(meant)
    for file in FILES
    for field, aliases in file.get("aliases", {}).items()
    for alias, meant in aliases.items()
}
CALENDARS = {title: place for file in FILES for title, place in file.get("calendar", {}).items()}


@cache
def name(field, spelling):
    """One spelling for all the ways to write a product, location, pipeline, basis or contributor."""
    folded = fold(spelling)
    if field == "pipeline" and (field, folded) not in ALIASES:
        folded = folded.removesuffix("pipeline") or folded
    return ALIASES.get((field, folded), folded)


def names(field, spellings):
    return {name(field, spelling) for spelling in spellings}


def series_name(spelling):
    """A posting's series ends in its poster, who has several names."""
    *parts, last = fold(spelling).split(".", 2)
    return ".".join([*parts, name("poster", last) if parts[:1] == ["posting"] else last])


RANGES = {
    series_name(series): (Fraction(str(stated["low"])), Fraction(str(stated["high"])))
    for file in FILES
    for series, stated in file.get("series", {}).items()
}


def duration(text):
    return timedelta(**{{"s": "seconds", "m": "minutes", "h": "hours", "d": "days"}[text[-1]]: int(text[:-1])})


def define(settings):
    index = SimpleNamespace(**USUAL | USUAL_FOR[settings["method"]] | settings, settings=settings)
    index.final_after = duration(index.final_after)
    index.contributors = names("contributor", index.contributors)
    for field in ("opens", "closes", "cut_off", "at"):
        if getattr(index, field, None):
            setattr(index, field, time.fromisoformat(getattr(index, field)))
    return index


def _built_in():
    stated = {}
    for file in FILES:
        for index in file.get("index", []):
            stated[index["id"]] = file["defaults"] | stated.get(index.get("like"), {}) | index
    return {title: define(settings) for title, settings in stated.items()}


INDICES = _built_in()


def indices(method):
    return [index for index in INDICES.values() if index.method == method]


def products(index):
    """Every product that a definition names."""
    single = [getattr(index, field, "") for field in ("product", "own_product", "located_product")]
    return names("product", filter(None, [*single, *getattr(index, "products", [])]))


MARKETS = {product: index.market for index in INDICES.values() for product in products(index)}
MARKETS |= dict.fromkeys(names("product", PAPER), "crude")


def _short_names():
    """What each WAP short name, such as CLK (Edm), says of a trade."""
    for index in indices("crude-vwap"):
        if index.own_product:
            (point,) = index.points
            terms = {"product": index.products[0], "location": point.get("location")}
            terms["pipeline"] = point.get("pipelines", [None])[0]
            yield name("product", index.own_product), {key: name(key, word) for key, word in terms.items() if word}


SHORT_NAMES = dict(_short_names())


def market(product):
    """A trade's id is unique only within its market, and a user's own product is a market by itself."""
    return MARKETS.get(product, product)


def admits(index, event):
    """Whether the index takes such an event from this contributor, with these flags."""
    if event.type == "tick" and index.method in ("crude-vwap", "gas", "rro"):
        return False
    listed = not index.contributors or event.contributor in index.contributors
    return listed and not set(event.flags) & set(index.excluded_flags)
