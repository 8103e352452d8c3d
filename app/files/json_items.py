"""The objects of a JSON file, whether they stand one to a line, in an array, or one after another."""

import json
import re
from collections.abc import Iterator

from ...schemas.outcomes import Fault, Rejected
from .text import LONGEST_LINE, Text

_ARRAY = re.compile(r'\s*(?:\{\s*"\w+"\s*:\s*)?\[\s*(?=[{\]]|$)')
_SPREAD_OBJECT = re.compile(r'\s*\{[^\r\n}]*[\r\n]\s*["}]')
_SOMETHING = re.compile(r"[^\s,]")
_CLOSING = re.compile(r"]?\s*}?\s*")


def items(text: Text) -> Iterator[tuple[int, bytes | Rejected]]:
    """Each one's first line and its bytes, which may be no JSON at all."""
    start = text.start()
    array = _ARRAY.match(start)
    found = _spread(text, array.end() if array else 0) if array or _SPREAD_OBJECT.match(start) else _lines(text)
    for number, item in found:
        yield number, item if isinstance(item, Rejected) else item.encode(errors="surrogateescape")


def _lines(text: Text) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(text.lines(), 1):
        line = line.strip()
        if line and not line.startswith("```"):
            yield number, line.removesuffix(",")


def _spread(text: Text, place: int) -> Iterator[tuple[int, str | Rejected]]:
    end_of = json.JSONDecoder(parse_float=str, parse_int=str).raw_decode
    with text.open() as file:
        held = file.read(2 * LONGEST_LINE)
        number, counted, ended, closed = 1, 0, False, not place
        while True:
            if len(held) - place < LONGEST_LINE and not ended:
                more = file.read(LONGEST_LINE)
                number += held.count("\n", counted, place)
                held, place, counted, ended = held[place:] + more, 0, 0, not more
            place = found.start() if (found := _SOMETHING.search(held, place)) else len(held)
            number, counted = number + held.count("\n", counted, place), place
            if _CLOSING.fullmatch(held, place) and (closed or place < len(held)):
                return
            try:
                end = end_of(held, place)[1]
            except (ValueError, RecursionError):
                # Nothing marks where the next object begins, so this is also the last.
                yield (
                    number,
                    Rejected(Fault.INVALID_JSON, "the JSON is broken or cut short here; no more of it was read"),
                )
                return
            yield number, held[place:end]
            place = end
