"""How names are compared."""

import re
from collections.abc import Iterable
from difflib import get_close_matches
from functools import lru_cache
from unicodedata import normalize

_SPACING = re.compile(r"[\s_\0\u200b\ufeff\u2010-\u2015-]+")


@lru_cache(maxsize=8192)
def fold(name: str) -> str:
    """`Fort Sask`, `fort-sask` and `FORTSASK` are one name."""
    return _SPACING.sub("", normalize("NFKC", name)).casefold()


def nearest(name: str, known: Iterable[str], likeness: float = 0.75) -> str | None:
    """The known name that `name` is probably a misspelling of."""
    spelled = {fold(candidate): candidate for candidate in known}
    matches = get_close_matches(fold(name[:100]), spelled, n=1, cutoff=likeness)
    return spelled[matches[0]] if matches else None


def did_you_mean(name: str, known: Iterable[str]) -> str:
    match = nearest(name, known)
    return f"; did you mean {match!r}?" if match else ""


def quoted(value: object) -> str:
    """A sender's text, safe for a log line or a terminal."""
    text = str(value)
    return repr(text if len(text) <= 80 else text[:80] + "…")


def printable(text: str) -> str:
    """Users' text must not be able to drive a terminal."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)
