"""Finds where a trade is packed, in about 20 bytes for each. A dict of their ids would take over 110."""

from collections.abc import Container
from struct import Struct

from ...speedups import compiled

_pack_hash, _ENTRY = Struct("<q").pack, Struct("<qq")
_pack_entry, _SIZE = _ENTRY.pack, _ENTRY.size
# The entries that a slot holds, on average, before the table doubles.
_FULL = 12


@compiled
class IdIndex:
    """A hash table whose slots are byte strings of entries. An entry is a key's hash, and a number of the caller's.

    It keeps no keys, so it may name a place that holds another key, and the caller must look. Nothing else depends on
    the hashes, which differ from one process to the next.
    """

    def __init__(self) -> None:
        self._slots, self._mask = [bytearray()], 0
        # After a doubling, slots n and n + half are one object until `grow` splits them. It has come so far.
        self._split = 0
        self._count = 0

    def add_if_new(self, key: object, place: int) -> bool:
        """False, and nothing is added, if the key may be here already."""
        slot = self._slots[(code := hash(key)) & self._mask]
        # `in` would first try the bytes as a number, which costs several times the search.
        if slot.find(_pack_hash(code)) >= 0:
            return False
        slot += _pack_entry(code, place)
        return True

    def add(self, key: object, place: int) -> None:
        self._slots[(code := hash(key)) & self._mask].extend(_pack_entry(code, place))

    def places(self, key: object) -> list[int]:
        slot = self._slots[(code := hash(key)) & self._mask]
        if slot.find(_pack_hash(code)) < 0:
            return []
        return [place for found, place in _ENTRY.iter_unpack(slot) if found == code]

    def grow(self, added: int) -> None:
        """After so many have been added. It splits a few slots at a time, so that no trade waits for a large table."""
        self._count += added
        slots = self._slots
        for _ in range(1 + 2 * added // _FULL):
            if self._split == (half := len(slots) // 2):
                if self._count <= _FULL * len(slots):
                    return
                half, self._split, self._mask = len(slots), 0, 2 * len(slots) - 1
                slots *= 2
            slot, (byte, bit) = slots[self._split], divmod(half.bit_length() - 1, 8)
            entries = [slot[start : start + _SIZE] for start in range(0, len(slot), _SIZE)]
            slots[self._split] = bytearray().join([each for each in entries if not each[byte] >> bit & 1])
            slots[self._split + half] = bytearray().join([each for each in entries if each[byte] >> bit & 1])
            self._split += 1

    def keep(self, groups: Container[int], size: int) -> None:
        """Forgets each entry unless its place, divided by `size`, is among `groups`."""
        self._count = 0
        for slot in self._slots[: len(self._slots) // 2 + self._split or 1]:
            slot[:] = b"".join([_pack_entry(*each) for each in _ENTRY.iter_unpack(slot) if each[1] // size in groups])
            self._count += len(slot) // _SIZE
