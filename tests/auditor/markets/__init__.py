"""Seeded, simulated histories for each family of indices, crowded around the edges of its rules."""

from functools import partial

from . import brent, crude, gas, icis, interval, published, rro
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
}
FAMILIES = tuple(STORIES)


def history(family, seed):
    """Returns the events in order of receipt, a time after the last of them, and any indices of the user's own."""
    desk = Desk(f"{family}/{seed}")
    own = STORIES[family](desk) or ()
    return *desk.sent(), own


def catalogue_text(own):
    """The user's own indices, as a catalogue file."""
    lines = []
    for index in own:
        lines += ["[[index]]", 'method = "interval-vwap"']
        lines += [f"{field} = {setting!r}" for field, setting in index.items()]
    return "\n".join(lines)
