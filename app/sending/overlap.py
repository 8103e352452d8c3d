"""Finds an earlier file that a new one mostly repeats, but which has rows that the new one lacks.

That is how a corrected file looks when it is sent without `--replaces`. Only a warning rests on this, so a row is
known by a 32-bit checksum, which is quick to make and small enough to keep in the receipt.
"""

import re
import sqlite3
import struct
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from typing import NamedTuple
from zlib import crc32

from ...streams.views.trail_view import TrailView

# A file's sample is its lowest fingerprints, so two files with many rows in common have like samples.
_KEPT_IN_SAMPLE, _LOOKED_UP = 16, 64
_FILES_COMPARED = 3
# A spreadsheet that has opened a file saves -13.50 as -13.5.
_TRAILING_ZEROS = re.compile(rb'\.\d*0"')


class Overlap(NamedTuple):
    receipt: str
    rows: int
    lacking: int

    @property
    def warning(self) -> str:
        return (
            f"it repeats {self.rows - self.lacking:,} of the {self.rows:,} rows of receipt {self.receipt}, and lacks "
            f"{self.lacking:,}, which the feed still holds; if this is the corrected form of that file, "
            f"send it with --replaces {self.receipt}"
        )


class Superseded(NamedTuple):
    """Rows that a replacement took back or changed. Sent plainly they are duplicates, and restore nothing."""

    receipt: str
    rows: int

    @property
    def warning(self) -> str:
        return (
            f"a replacement has cancelled or changed {self.rows:,} of its rows, and sending them again does not "
            f"restore them; to go back to this form of the file, send it with --replaces {self.receipt}"
        )


class Fingerprints:
    """Of one file's accepted rows."""

    def __init__(self) -> None:
        self._blocks: list[bytes] = []
        self._lowest: list[int] = []
        self._count = 0

    def add(self, found: Sequence[int]) -> bytes:
        """Returns them as a part of a receipt stores them."""
        limit = self._lowest[-1] if len(self._lowest) == _LOOKED_UP else 2**32
        self._lowest = sorted({*self._lowest, *(each for each in found if each < limit)})[:_LOOKED_UP]
        self._count += len(found)
        self._blocks.append(struct.pack(f"<{len(found)}I", *found))
        return self._blocks[-1]

    @property
    def sample(self) -> list[int]:
        """A single row cannot be both repeated and lacking."""
        return self._lowest[:_KEPT_IN_SAMPLE] if self._count > 1 else []

    def overlap(self, trail: TrailView, sender: str) -> Iterator[Overlap | Superseded | None]:
        """At most one. None comes between two steps of the work, where the caller may pause."""
        for id in trail.receipts_sampling(sender, self._lowest, _FILES_COMPARED):
            # A temporary database keeps the memory bounded. A full disk costs only the warning.
            with closing(sqlite3.connect("")) as db, suppress(sqlite3.OperationalError):
                db.execute("CREATE TABLE lacking (fingerprint INTEGER PRIMARY KEY)")
                earlier, unmatched = 0, dict.fromkeys(self._blocks)
                for part in trail.receipt_parts(id):
                    earlier += len(part.fingerprints) // 4
                    if unmatched.pop(part.fingerprints, True):
                        yield from _each(db, "INSERT OR IGNORE INTO lacking VALUES (?)", part.fingerprints)
                    yield None
                lacking = db.total_changes
                for block in unmatched if lacking else ():
                    yield from _each(db, "DELETE FROM lacking WHERE fingerprint = ?", block)
                lacking -= db.total_changes - lacking
                if lacking and _is_most(earlier - lacking, earlier, self._count):
                    yield Overlap(id, earlier, lacking)
                    return
        sampled = trail.receipts_sampling(sender, self._lowest, _FILES_COMPARED, standing=False)
        for original in dict.fromkeys(map(trail.original, sampled)):
            versions = sorted(trail.versions(original), key=trail.is_superseded, reverse=True)
            if not trail.is_superseded(versions[0]):
                continue
            with closing(sqlite3.connect("")) as db, suppress(sqlite3.OperationalError):
                db.execute("CREATE TABLE gone (fingerprint INTEGER PRIMARY KEY)")
                add, remove = "INSERT OR IGNORE INTO gone VALUES (?)", "DELETE FROM gone WHERE fingerprint = ?"
                for id in versions:
                    for part in trail.receipt_parts(id):
                        yield from _each(db, add if trail.is_superseded(id) else remove, part.fingerprints)
                before = db.total_changes
                for block in self._blocks:
                    yield from _each(db, remove, block)
                if db.total_changes > before:
                    yield Superseded(versions[-1], db.total_changes - before)
                    return


def _is_most(shared: int, earlier: int, later: int) -> bool:
    """Half of both files will do, since a file of two rows may have one mended."""
    return 2 * shared >= max(earlier, later) or (shared > 1 and 2 * shared > min(earlier, later))


def _each(db: sqlite3.Connection, sql: str, block: bytes) -> Iterator[None]:
    for start in range(0, len(block), 2000):
        db.executemany(sql, struct.iter_unpack("<I", block[start : start + 2000]))
        yield None


def fingerprints_of(raws: Sequence[bytes]) -> list[int]:
    # JSON never holds a zero byte.
    return list(map(crc32, _TRAILING_ZEROS.sub(_trimmed, b"\0".join(raws)).split(b"\0"))) if raws else []


def _trimmed(fraction: re.Match[bytes]) -> bytes:
    return fraction[0].rstrip(b'0"').rstrip(b".") + b'"'
