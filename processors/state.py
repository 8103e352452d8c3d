"""The engine's stored state: a map of small fields, of which only the changed ones are written."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import msgspec

STATE_FORMAT = 7

StateKey = tuple[str | int, ...]

# What has changed since the last save. An object is encoded as it stands at the save; None deletes.
Changes = dict[StateKey, Any]

# Stored fields by the first part of their key, each with the rest of its key.
Saved = Mapping[str, list[tuple[list[Any], bytes]]]

pack = msgspec.msgpack.Encoder().encode


def take(changes: Changes) -> dict[bytes, bytes | None]:
    fields = {msgspec.json.encode(key): None if item is None else pack(item) for key, item in changes.items()}
    changes.clear()
    return fields


def sort(fields: Mapping[bytes, bytes]) -> Saved:
    saved: defaultdict[str, list[tuple[list[Any], bytes]]] = defaultdict(list)
    for field, packed in fields.items():
        kind, *key = msgspec.json.decode(field)
        saved[kind].append((key, packed))
    return saved
