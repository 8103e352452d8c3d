"""A backup: a folder of files that holds a feed's journal, checkpoints, official values, receipts and public keys.

Each file is gzip. Within it, each message is its length in decimal on one line, then its bytes and a
newline. The manifest, written last, gives each file's SHA-256.
"""

import gzip
import hashlib
import os
import zlib
from collections.abc import AsyncGenerator, AsyncIterable, Iterator, Sequence
from contextlib import aclosing
from datetime import UTC, datetime
from pathlib import Path

import msgspec
from msgspec import Struct

from ...schemas.values import decode_value
from ...streams.journal.outputs import OFFICIAL_TOPICS, PUBLIC_KEYS, StoredOutput
from ...streams.journal.records import FeedSettings, Head, LogEntry, digest, read_feed_settings, read_header
from ...streams.journal.store import Store
from ...streams.replay.cursor import Cursor, read_cursor
from ...streams.runtime.errors import CannotRun

BACKUP_FORMAT = 1
TOPICS = (*OFFICIAL_TOPICS, "receipts")
_MANIFEST = "manifest.json"
_BATCH_BYTES = 4_000_000


class Manifest(Struct):
    format: int
    taken: datetime
    heads: list[Head]
    official_values: int
    sha256: dict[str, str]


async def back_up(store: Store, folder: Path) -> Manifest:
    """Copies one consistent snapshot of the store. The service may be running."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise CannotRun(f"{folder} is not empty; give a new folder")
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    await store.freeze()
    feed_settings = await store.feed_settings()
    assert feed_settings
    manifest = Manifest(BACKUP_FORMAT, datetime.now(UTC), [], 0, {})
    checkpoints = [await store.checkpoint(partition) for partition in range(feed_settings.partitions)]

    async def small(*items: object) -> AsyncGenerator[bytes]:
        for item in items:
            yield msgspec.json.encode(item)

    async def lasting(topic: str) -> AsyncGenerator[bytes]:
        async with aclosing(store.outputs([topic])) as batches:
            async for outputs in batches:
                for output in outputs:
                    if topic not in OFFICIAL_TOPICS or decode_value(output.body).official:
                        manifest.official_values += topic in OFFICIAL_TOPICS
                        yield output.body

    async def records(partition: int) -> AsyncGenerator[bytes]:
        last = b""
        async with aclosing(store.read(partition, 0)) as batches:
            async for entries in batches:
                for _, last in entries:
                    yield last
        manifest.heads.append(Head(read_header(last).number, digest(last)))

    parts = {"charter": small(feed_settings), "checkpoints": small(*checkpoints)} | {
        name: lasting(name) for name in (*TOPICS, PUBLIC_KEYS)
    }
    for name, messages in (parts | {f"journal-{n}": records(n) for n in range(feed_settings.partitions)}).items():
        manifest.sha256[f"{name}.gz"] = await _write(folder / f"{name}.gz", messages)
    if manifest.official_values != (
        published := sum(each.official + each.ahead_totals.official for each in checkpoints)
    ):
        raise CannotRun(f"{published} official values were published, but {manifest.official_values} are still kept")
    with (folder / _MANIFEST).open("wb") as file:
        file.write(msgspec.json.format(msgspec.json.encode(manifest)) + b"\n")
        file.flush()
        os.fsync(file.fileno())
    return manifest


class Backup:
    """A backup as a store. Raises CannotRun at once if any file is missing, cut short or altered."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        try:
            text = (folder / _MANIFEST).read_bytes()
            if (version := msgspec.json.decode(text, type=dict[str, object]).get("format")) != BACKUP_FORMAT:
                raise CannotRun(f"the backup {folder} has format {version}, which needs a later release")
            self.manifest = msgspec.json.decode(text, type=Manifest)
            journals = (f"journal-{n}" for n in range(len(self.manifest.heads)))
            # A release that did not sign kept no public keys.
            has_keys = f"{PUBLIC_KEYS}.gz" in self.manifest.sha256
            self._topics = (*TOPICS, PUBLIC_KEYS) if has_keys else TOPICS
            for name in (f"{part}.gz" for part in ("charter", "checkpoints", *self._topics, *journals)):
                if _hash(folder / name) != self.manifest.sha256.get(name):
                    raise CannotRun(f"{folder / name} has been cut short or altered since the backup was taken")
        except OSError as error:
            raise CannotRun(f"the backup is not whole: {error.filename}: {error.strerror}") from None
        except (msgspec.DecodeError, UnicodeDecodeError) as error:
            raise CannotRun(f"{folder / _MANIFEST} is damaged: {error}") from None
        self._feed_settings = read_feed_settings(b"".join(self._messages("charter")))
        self._checkpoints = list(map(read_cursor, self._messages("checkpoints")))
        if not self._feed_settings.partitions == len(self._checkpoints) == len(self.manifest.heads):
            raise CannotRun(f"{folder / _MANIFEST} does not list every partition")

    async def freeze(self) -> None:
        """It never changes."""

    async def feed_settings(self) -> FeedSettings:
        return self._feed_settings

    async def checkpoint(self, partition: int) -> Cursor:
        return self._checkpoints[partition]

    async def head(self, partition: int) -> Head:
        return self.manifest.heads[partition]

    async def outputs(self, topics: Sequence[str]) -> AsyncGenerator[list[StoredOutput]]:
        for topic in (topic for topic in topics if topic in self._topics):
            for batch in self._batches(topic):
                yield [StoredOutput(topic, "", *entry) for entry in batch]

    async def read(self, partition: int, offset: int) -> AsyncGenerator[list[LogEntry]]:
        for batch in self._batches(f"journal-{partition}"):
            yield [entry for entry in batch if entry.offset >= offset]

    def _batches(self, name: str) -> Iterator[list[LogEntry]]:
        batch, size = [], 0
        for offset, message in enumerate(self._messages(name)):
            batch.append(LogEntry(offset, message))
            if (size := size + len(message)) > _BATCH_BYTES:
                yield batch
                batch, size = [], 0
        yield batch

    def _messages(self, name: str) -> Iterator[bytes]:
        try:
            with gzip.open(self._folder / f"{name}.gz") as file:
                while length := file.readline(9):
                    yield file.read(max(0, int(length)) + 1)[:-1]
        except (OSError, EOFError, ValueError, zlib.error) as error:
            raise CannotRun(f"{self._folder / name}.gz is damaged: {error}") from None


async def _write(path: Path, messages: AsyncIterable[bytes]) -> str:
    with path.open("wb") as raw:
        with gzip.open(raw, "wb", compresslevel=3) as file:
            async for message in messages:
                file.write(b"%d\n%s\n" % (len(message), message))
        raw.flush()
        os.fsync(raw.fileno())
    return _hash(path)


def _hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
