"""Rewrites a record in a sender's own spelling as a tidy one, without decoding it. Only the speed-ups can."""

from collections.abc import Mapping
from enum import IntEnum

from ..speedups import compiled

# A record's JSON with 0 for each value but its type, and how many members it has.
Outline = tuple[bytes, int]


class Treatment(IntEnum):
    """What to do with a member. One that is null or empty text is always left out."""

    KEEP = 0
    # Put quotes round any number, or round a whole one that has no sign.
    AS_FIGURE = 1
    AS_TEXT = 2
    SET_ASIDE = 3


@compiled
def rewritten(raws: list[bytes], plans: Mapping[Outline, bytes | None]) -> tuple[list[bytes], list[bytes]]:
    """For each record, a JSON object of the members that its plan keeps, and one of those that it sets aside.

    A plan is pairs of bytes: a member's place, and a Treatment. An object with no members is given as no bytes. Both
    are empty for a record that has no plan, is not a flat and valid object, or is unusual. In Python, decoding is the
    quicker way, so there every record is taken to be unusual.
    """
    return [b""] * len(raws), [b""] * len(raws)
