"""A file's rows as events, whether it is JSON Lines, JSON or a table."""

from collections import Counter
from collections.abc import Iterator, Mapping
from decimal import Decimal
from hashlib import blake2b
from typing import Any, NamedTuple

import msgspec
from msgspec.structs import replace

from ..processors.arithmetic import plain
from ..schemas.events import Deal, Event
from ..schemas.names import fold
from ..schemas.outcomes import Rejected
from ..schemas.parsing import encode, from_fields, parse, read_object
from ..schemas.times import instant
from .places import DEFAULT_ZONE, zone
from .tables import Table
from .text import Unreadable, as_utf8, decode

_NEEDS_PRODUCT = ("trade", "amend", "cancel", "tick", "quote", "assessment")
_PLACEHOLDER = "\0"


class ReadOptions(NamedTuple):
    """`product` and `contributor` fill in rows that name none. `columns` maps a heading to a field."""

    product: str = ""
    contributor: str = ""
    timezone: str = DEFAULT_ZONE
    encoding: str | None = None
    columns: Mapping[str, str] = {}


class Row(NamedTuple):
    # As an editor numbers it.
    number: int
    event: Event | Rejected
    # The event's JSON, or what was sent if that is rejected; None for a rejected row of a table.
    raw: bytes | None


class Rows:
    """Raises Unreadable at once for a file of which nothing can be used."""

    def __init__(self, data: bytes, options: ReadOptions, json_lines: bool = False) -> None:
        self._data = as_utf8(data, options.encoding)
        self._defaults = {name: given for name in ("product", "contributor") if (given := getattr(options, name))}
        self._seen: Counter[bytes] = Counter()
        self._table: Table | None = None
        start = self._data[:4096].lstrip()
        if start and not (json_lines or start.startswith((b"{", b"["))):
            text = decode(self._data, "save the file as UTF-8, or name its encoding with --encoding (cp1252, say)")
            try:
                local = zone(options.timezone)
            except ValueError as error:
                raise Unreadable(str(error)) from None
            self._table = Table(text, local, options.columns, given=self._defaults)

    @property
    def ignored_columns(self) -> list[str]:
        return self._table.ignored if self._table else []

    def __iter__(self) -> Iterator[Row]:
        if self._table:
            for number, fields in self._table:
                try:
                    if isinstance(fields, Rejected):
                        raise fields
                    yield self._completed(number, fields)
                except Rejected as fault:
                    yield Row(number, fault, None)
            return
        for number, raw in self._json_rows():
            try:
                if self._defaults or b'"id"' not in raw:
                    yield self._completed(number, read_object(raw))
                else:
                    yield Row(number, *parse(raw))
            except Rejected as fault:
                yield Row(number, fault, raw)

    def _json_rows(self) -> Iterator[tuple[int, bytes]]:
        data = self._data
        try:
            whole = bytes(msgspec.json.decode(data, type=msgspec.Raw)).strip()
            items = msgspec.json.decode(whole, type=list[msgspec.Raw]) if whole[:1] == b"[" else [whole]
        except (msgspec.DecodeError, RecursionError):
            yield from ((number, line) for number, line in enumerate(data.splitlines(), 1) if line.strip())
            return
        number, position = 1, 0
        for item in map(bytes, items):
            start = data.index(item, position)
            number += data.count(b"\n", position, start)
            yield number, item
            number, position = number + item.count(b"\n"), start + len(item)

    def _completed(self, number: int, fields: dict[str, Any]) -> Row:
        kind = fold(str(fields.get("type"))[:20])
        if kind in _NEEDS_PRODUCT:
            fields |= {name: given for name, given in self._defaults.items() if not fields.get(name)}
        nameless = kind in ("trade", "tick") and fields.get("id") in (None, "")
        event = from_fields(fields | {"id": _PLACEHOLDER} if nameless else fields)
        if nameless and isinstance(event, Deal):
            event = replace(event, id=self._id_for(event))
        return Row(number, event, encode(event))

    def _id_for(self, deal: Deal) -> str:
        """The same for the same row of any file, so that sending it again counts nothing twice.

        Identical rows in one file are separate trades, numbered in turn. This recipe can never
        change: a file sent before an upgrade may be sent again after it.
        """
        names = map(fold, (deal.contributor, deal.product, deal.location, deal.pipeline, deal.basis))
        numbers: tuple[Decimal, ...] = (plain(deal.price), plain(deal.volume))
        terms = (instant(deal.time), *names, deal.delivery, *numbers, sorted(deal.flags), deal.buyer, deal.seller)
        content = blake2b(encode(terms), digest_size=10).digest()
        self._seen[content] += 1
        return f"row-{content.hex()}-{self._seen[content]}"
