"""One value's evidence: a file from which an auditor works the value out again, with no access to the feed.

It is gzip, of frames: a cover, any values of earlier rules, and the partition's journal up to the value's record.
Nothing less would do. Only the whole chain leads to the signed hash, and shows that no trade has been left out.
"""

import gzip
import os
import zlib
from collections.abc import AsyncGenerator, Callable, Iterator, Sequence
from contextlib import aclosing
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
from msgspec import Raw, Struct

from ...processors.engine.earlier_values import Adopted
from ...schemas.signatures import SignedValue
from ...schemas.values import Value
from ...streams.journal.frames import END, JOURNAL, Frame, read_frames
from ...streams.journal.outputs import StoredOutput
from ...streams.journal.records import LogEntry, digest, read_header
from ...streams.journal.store import Store, read_earlier_values
from ...streams.replay.cursor import read_cursor
from ...streams.replay.readers import replayed
from ...streams.replay.replay import Replay
from ...streams.runtime.errors import CannotRun, Halted
from .remote import in_batches
from .verify import changed_fields

EVIDENCE_FORMAT = 1
_COVER, _EARLIER = "evidence", "earlier"


class Cover(Struct):
    format: int
    jws: str
    # The feed's JWK Set when the file was made. A check that relies on it proves nothing of who signed.
    keys: dict[str, Any]
    # What a replay must know in advance: the rules' versions, and any reconciliation. It is not signed.
    checkpoint: Raw


class Recalculation(NamedTuple):
    """`problem` is None if the journal gives the value. `remarks` say what was taken on trust."""

    problem: str | None
    remarks: list[str]


async def write_evidence(store: Store, signed: SignedValue, keys: dict[str, Any], path: Path) -> None:
    """The file appears only once it is whole. Raises CannotRun, Halted and OSError."""
    checkpoint, partial = (await store.checkpoint(signed.journal.partition)).rewound(), Path(f"{path}.partial")
    cover = Cover(EVIDENCE_FORMAT, signed.jws, keys, Raw(msgspec.json.encode(checkpoint)))
    try:
        # It holds every contributor's trades.
        with (
            open(partial, "wb", opener=lambda name, flags: os.open(name, flags, 0o600)) as raw,
            gzip.GzipFile("", "wb", 3, raw) as file,
        ):
            file.write(Frame(_COVER, 0, msgspec.json.encode(cover)).packed())
            for bodies in (await read_earlier_values(store)).values() if checkpoint.earlier else ():
                file.writelines(Frame(_EARLIER, 0, body).packed() for body in bodies)
            async with aclosing(_records_of(store, signed)) as entries:
                async for entry in entries:
                    file.write(Frame(JOURNAL, *entry).packed())
            file.write(Frame(END).packed())
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


async def _records_of(store: Store, signed: SignedValue) -> AsyncGenerator[LogEntry]:
    origin = signed.journal
    async with aclosing(store.read(origin.partition, 0)) as batches:
        async for entries in batches:
            for entry in entries:
                yield entry
                if read_header(entry.record).number == origin.record and digest(entry.record) == origin.hash:
                    return
    raise Halted(f"the journal lacks record {origin.record} as it was signed; run `indexfeed verify`")


class EvidenceFile:
    """As much of a store as a replay reads. Raises CannotRun for a file that cannot be read."""

    def __init__(self, path: Path) -> None:
        self._path = path
        first = next(self._frames(), None)
        try:
            if first is None or first.kind != _COVER:
                raise CannotRun(f"{path} was not made by `indexfeed evidence`")
            if (version := msgspec.json.decode(first.body, type=dict[str, object]).get("format")) != EVIDENCE_FORMAT:
                raise CannotRun(f"{path} has format {version}, which needs a later release")
            self.cover = msgspec.json.decode(first.body, type=Cover)
        except (msgspec.DecodeError, UnicodeDecodeError) as error:
            raise CannotRun(f"{path} is damaged: {error}") from None

    async def outputs(self, topics: Sequence[str]) -> AsyncGenerator[list[StoredOutput]]:
        for frame in self._frames():
            if frame.kind == JOURNAL:
                return
            if frame.kind == _EARLIER:
                yield [StoredOutput("final", "", 0, frame.body)]

    async def read(self, partition: int, offset: int) -> AsyncGenerator[list[LogEntry]]:
        for frames in in_batches(self._frames()):
            yield [LogEntry(frame.offset, frame.body) for frame in frames if frame.kind == JOURNAL]

    async def recalculate(self, signed: SignedValue, on_record: Callable[[LogEntry], None]) -> Recalculation:
        """Replays the file's records, which must end at the signed hash."""
        value, origin = signed.value, signed.journal
        checkpoint = read_cursor(bytes(self.cover.checkpoint)).rewound()
        replay, given, adopted, taken = Replay(origin.partition, checkpoint), list[Value](), list[Adopted](), 0
        try:
            async with aclosing(replayed(self, replay)) as records:
                async for entry, results in records:
                    on_record(entry)
                    given += (
                        each for each in results.official if (each.index, each.period) == (value.index, value.period)
                    )
                    adopted += (each for each in results.adopted if each.value.id == value.id)
                    taken += len(results.adopted)
        except Halted as error:
            return Recalculation(str(error), [])
        if (replay.cursor.number, replay.cursor.hash) != (origin.record, origin.hash):
            return Recalculation(f"the file's records do not end at record {origin.record}, as it was signed", [])
        remarks = [f"{taken} values of earlier rules were taken as the file gives them, and are not signed."] * bool(
            taken
        )
        same = next((each for each in given if each.id == value.id), None)
        if same and not changed_fields(signed.published, same):
            return Recalculation(None, remarks)
        if adopted:
            today, why = adopted[0].today, f"Earlier rules ({adopted[0].rules}) produced it"
        elif checkpoint.reconciled:
            today, why = given[-1] if given else None, "The file says that the feed was reconciled"
        else:
            changed = "; ".join(changed_fields(signed.published, same))[:500] if same else ""
            return Recalculation(
                f"{value.id} was signed with {changed}" if same else "the journal does not give it", []
            )
        if today is None or today.figures != value.figures:
            return Recalculation(f"{why}, and this release does not give its figures from the journal.", remarks)
        return Recalculation(None, [*remarks, f"{why}, so only its price, volume and count were compared."])

    def _frames(self) -> Iterator[Frame]:
        try:
            with gzip.open(self._path) as file:
                yield from read_frames(file, str(self._path))
        except (OSError, EOFError, zlib.error) as error:
            raise CannotRun(f"cannot read {self._path}: {getattr(error, 'strerror', None) or error}") from None
