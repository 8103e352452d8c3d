"""Seeded, simulated histories for each family of indices, crowded around the edges of its rules."""

from datetime import date
from functools import partial

from . import brent, crude, fixing, formula, gas, icis, interval, published, rro
from .desk import Desk

STORIES = {
    "own": interval.story,
    "ice-crude": partial(crude.story, family="ice-crude"),
    "wap": partial(crude.story, family="wap"),
    "ngx-crude": partial(crude.story, family="ngx-crude"),
    "gas": gas.story,
    "published": published.story,
    "rro": rro.story,
    "brent": brent.story,
    "icis": icis.story,
    "fixing": fixing.story,
    "formula": formula.story,
}
FAMILIES = tuple(STORIES)


def history(family, seed):
    """Returns the events in order of receipt, a time after the last of them, and any indices of the user's own."""
    desk = Desk(f"{family}/{seed}")
    own = STORIES[family](desk) or ()
    return *desk.sent(), own


def _toml(setting):
    if isinstance(setting, dict):
        return "{" + ", ".join(f"{key!r} = {_toml(one)}" for key, one in setting.items()) + "}"
    if isinstance(setting, list):
        return "[" + ", ".join(map(_toml, setting)) + "]"
    return str(setting).lower() if isinstance(setting, bool | date) else repr(setting)


def catalogue_text(own):
    """The user's own indices and calendars, as a catalogue file."""
    lines = []
    for definition in own:
        settings = dict(definition) if "zone" in definition else {"method": "interval-vwap"} | definition
        lines.append(f"[calendar.{settings.pop('id')}]" if "zone" in settings else "[[index]]")
        lines += [f"{field} = {_toml(setting)}" for field, setting in settings.items()]
    return "\n".join(lines)
