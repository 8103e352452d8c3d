"""Ids for trades that bear none."""

from collections.abc import Sequence
from decimal import Decimal
from functools import lru_cache
from hashlib import blake2b
from typing import Any, NamedTuple

from msgspec.structs import force_setattr

from ...processors.interface.arithmetic import plain
from ...schemas.events import Cancel, Deal
from ...schemas.names import fold
from ...schemas.parsing import encode
from ...schemas.times import instants
from .options import Notes

_DIGEST = blake2b(digest_size=10)


class Naming(NamedTuple):
    """What an id is made of, besides a trade's time, figures and parties. Many rows share one."""

    names: tuple[str, ...]
    flags: list[str]
    is_cancelled: bool

    @classmethod
    def of(cls, deal: Deal, delivery: str, is_cancelled: bool) -> "Naming":
        """`delivery` is as the first release read it."""
        names = map(fold, (deal.contributor, deal.product, deal.location, deal.pipeline, deal.basis))
        return cls((*names, delivery), sorted(deal.flags), is_cancelled)


class RowIds:
    """An id is the same for the same row of any file, so that sending it again counts nothing twice.

    Identical rows in one file are separate trades, numbered in turn. This recipe can never
    change: a file sent before an upgrade may be sent again after it.
    """

    def __init__(self, notes: Notes) -> None:
        self._notes, self._seen, self._plain = notes, dict[bytes, int](), lru_cache(2**15)(_spelled)

    def named(self, events: Sequence[Any], namings: Sequence[Naming | None]) -> list[Any]:
        """The events, of which each that has a Naming is given its id. Nothing else may have seen those yet."""
        places = [place for place, naming in enumerate(namings) if naming]
        seen, plain, named, new_digest = self._seen, self._plain, list(events), _DIGEST.copy
        for place, at in zip(places, instants([events[place].time for place in places]), strict=True):
            event, (names, flags, is_cancelled) = events[place], namings[place]  # pyright: ignore
            terms = at, *names, plain(event.price), plain(event.volume), flags, event.buyer, event.seller
            (digest := new_digest()).update(encode(terms))
            content = digest.digest()
            count = seen[content] = seen.get(content, 0) + 1
            force_setattr(event, "id", f"row-{content.hex()}-{count}")
            if is_cancelled:
                named[place] = cancel_of(event)
                if count > 1:
                    self._notes.add("a cancelled row repeats an earlier row, which counts: without ids they are two")
        return named


def _spelled(figure: Decimal) -> str:
    return str(plain(figure))


def cancel_of(event: Any) -> Cancel:
    kept = ("time", "received", "version", "id", "contributor", "product", "location", "pipeline", "delivery")
    return Cancel(**{field: getattr(event, field) for field in kept})
