"""Time zones as a heading or a cell names them: `UTC`, `ET`, `Central Time`, `UTC-6`, `America/Chicago`."""

import re
from datetime import timedelta, timezone, tzinfo
from functools import lru_cache
from typing import NamedTuple

from ...schemas.names import fold
from ..catalogue.places import zone

# What follows the zone's clock all year, and then what names its winter or its summer time.
_NAMES = {
    "UTC": ("utc gmt z zulu", ""),
    "America/New_York": ("et ept eastern useastern", "est edt"),
    "America/Chicago": ("ct cpt central uscentral", "cst cdt"),
    "America/Edmonton": ("mt mpt mountain", "mst mdt"),
    "America/Los_Angeles": ("pt ppt pacific uspacific", "pst pdt"),
    "Europe/London": ("", "bst"),
    "Europe/Berlin": ("cet/cest", "cet cest"),
    "Asia/Singapore": ("sgt", ""),
    "Asia/Hong_Kong": ("hkt", ""),
    "Asia/Tokyo": ("jst", ""),
}
_ALL_YEAR = {name: place for place, (names, _) in _NAMES.items() for name in names.split()}
_SEASONAL = {name: place for place, (_, names) in _NAMES.items() for name in names.split()}
_OFFSET = re.compile(r"(?:utc|gmt)? ?([-+−]) ?(0?\d|1[0-4])(?::?([0-5]\d))?", re.A)


class StatedZone(NamedTuple):
    zone: tzinfo
    # Such as EST, which people write all year: it holds only on the days when it is the zone's own.
    abbreviation: str = ""


@lru_cache(maxsize=256)
def stated_zone(text: str) -> StatedZone | None:
    text = text[:60].strip()
    name = fold(text).removesuffix("time").removesuffix("prevailing").replace("us/", "us")
    if offset := _OFFSET.fullmatch(text.lower()):
        shift = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return StatedZone(timezone(shift if offset[1] == "+" else -shift))
    if name in _ALL_YEAR:
        return StatedZone(zone(_ALL_YEAR[name]))
    if name in _SEASONAL:
        return StatedZone(zone(_SEASONAL[name]), name.upper())
    try:
        return StatedZone(zone(text)) if re.fullmatch(r"[A-Z]\w+/[A-Z][\w/+-]+", text) else None
    except ValueError:
        return None
