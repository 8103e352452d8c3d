"""One value's evidence: a file from which an auditor works the value out again, with no access to the feed.

It is gzip, of frames: a cover, any values of earlier rules, and the partition's journal up to the value's record.
Nothing less would do. Only the whole chain leads to the signed hash, and shows that no trade has been left out.
If the partition began to mirror a market that had a past, the other partition's records up to then follow.
"""

import gzip
import os
import zlib
from collections.abc import AsyncGenerator, Callable, Iterator, Sequence
from contextlib import aclosing, suppress
from pathlib import Path
from typing import Any, NamedTuple, cast

import msgspec
from msgspec import Raw, Struct

from ...processors.engine.earlier_values import Adopted
from ...schemas.signatures import Origin, SignedValue
from ...schemas.values import Value
from ...streams.journal.frames import END, JOURNAL, Frame, read_frames
from ...streams.journal.outputs import StoredOutput
from ...streams.journal.records import Head, LogEntry, digest, read_header
from ...streams.journal.store import Store, read_earlier_values
from ...streams.replay.cursor import Cursor, read_cursor
from ...streams.replay.readers import replayed
from ...streams.replay.replay import Replay
from ...streams.runtime.errors import CannotRun, Halted
from .remote import in_batches
from .verify import changed_fields

EVIDENCE_FORMAT = 1
# The offset of a frame of the last kind is the partition whose records follow.
_COVER, _EARLIER, _PARTITION = "evidence", "earlier", "partition"


class Cover(Struct):
    format: int
    jws: str
    # The feed's JWK Set when the file was made. A check that relies on it proves nothing of who signed.
    keys: dict[str, Any]
    # What each partition's replay must know in advance: the rules' versions, and any reconciliation. It is not signed.
    checkpoints: list[Raw]


class Recalculation(NamedTuple):
    """`problem` is None if the journal gives the value. `remarks` say what was taken on trust."""

    problem: str | None
    remarks: list[str]


async def write_evidence(store: Store, signed: SignedValue, keys: dict[str, Any], path: Path) -> None:
    """The file appears only once it is whole. Raises CannotRun, Halted and OSError."""
    feed_settings, origin, partial = await store.feed_settings(), signed.journal, Path(f"{path}.partial")
    assert feed_settings
    checkpoints = [(await store.checkpoint(partition)).rewound() for partition in range(feed_settings.partitions)]
    cover = Cover(EVIDENCE_FORMAT, signed.jws, keys, [Raw(msgspec.json.encode(each)) for each in checkpoints])
    others = await _mirrored(store, origin) if len(checkpoints) > 1 else {}
    ends = {origin.partition: Head(origin.record, origin.hash)} | others
    try:
        # It holds every contributor's trades.
        with (
            open(partial, "wb", opener=lambda name, flags: os.open(name, flags, 0o600)) as raw,
            gzip.GzipFile("", "wb", 3, raw) as file,
        ):
            file.write(Frame(_COVER, 0, msgspec.json.encode(cover)).packed())
            if any(checkpoints[partition].earlier for partition in ends):
                for bodies in (await read_earlier_values(store)).values():
                    file.writelines(Frame(_EARLIER, 0, body).packed() for body in bodies)
            for partition, end in ends.items():
                file.write(Frame(_PARTITION, partition).packed())
                async with aclosing(_records_up_to(store, partition, end)) as entries:
                    async for entry in entries:
                        file.write(Frame(JOURNAL, *entry).packed())
            file.write(Frame(END).packed())
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


class _Watched:
    """A store that notes the last record which it gave of each partition."""

    def __init__(self, store: Store) -> None:
        self._store, self._last = store, dict[int, LogEntry]()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._store, name)

    async def read(self, partition: int, offset: int) -> AsyncGenerator[list[LogEntry]]:
        async with aclosing(self._store.read(partition, offset)) as batches:
            async for entries in batches:
                for entry in entries:
                    self._last[partition] = max(entry, self._last.get(partition, entry))
                    yield [entry]

    def ends_beside(self, own: int) -> dict[int, Head]:
        others = ((partition, entry.record) for partition, entry in self._last.items() if partition != own)
        return {partition: Head(read_header(record).number, digest(record)) for partition, record in others}


async def _mirrored(store: Store, origin: Origin) -> dict[int, Head]:
    """How far a replay reads other partitions, for the past of markets that this one mirrors."""
    watched, replay = _Watched(store), Replay(origin.partition, (await store.checkpoint(origin.partition)).rewound())
    # A journal that does not replay is evidence too.
    with suppress(Halted):
        async with aclosing(replayed(cast(Store, watched), replay)) as records:
            async for _ in records:
                if replay.cursor.number == origin.record:
                    break
    return watched.ends_beside(origin.partition)


async def _records_up_to(store: Store, partition: int, end: Head) -> AsyncGenerator[LogEntry]:
    async with aclosing(store.read(partition, 0)) as batches:
        async for entries in batches:
            for entry in entries:
                yield entry
                if digest(entry.record) == end.hash:
                    return
    raise Halted(f"partition {partition} lacks record {end.number} as it was signed; run `indexfeed verify`")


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
        for frames in in_batches(self._records(partition)):
            yield [LogEntry(frame.offset, frame.body) for frame in frames]

    async def checkpoint(self, partition: int) -> Cursor:
        if partition >= len(self.cover.checkpoints):
            raise CannotRun(f"{self._path} is damaged: it says nothing of partition {partition}")
        return read_cursor(bytes(self.cover.checkpoints[partition])).rewound()

    async def recalculate(self, signed: SignedValue, on_record: Callable[[LogEntry], None]) -> Recalculation:
        """Replays the file's records, which must end at the signed hash."""
        value, origin = signed.value, signed.journal
        checkpoint, watched = await self.checkpoint(origin.partition), _Watched(cast(Store, self))
        replay, given, adopted, taken = Replay(origin.partition, checkpoint), list[Value](), list[Adopted](), 0
        try:
            async with aclosing(replayed(cast(Store, watched), replay)) as records:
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
        remarks += (
            f"It also rests on {end.number} records of partition {partition}, which the signature does not cover. "
            f"Check them against the feed with --head {end.hash}"
            for partition, end in watched.ends_beside(origin.partition).items()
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

    def _records(self, partition: int) -> Iterator[Frame]:
        within = None
        for frame in self._frames():
            if frame.kind == _PARTITION:
                within = frame.offset
            elif frame.kind == JOURNAL and within == partition:
                yield frame

    def _frames(self) -> Iterator[Frame]:
        try:
            with gzip.open(self._path) as file:
                yield from read_frames(file, str(self._path))
        except (OSError, EOFError, zlib.error) as error:
            raise CannotRun(f"cannot read {self._path}: {getattr(error, 'strerror', None) or error}") from None
