"""A running feed as a store, read over HTTP with an auditor's key."""

from collections.abc import AsyncGenerator, Iterator, Sequence
from typing import Any, TypeVar

import msgspec
from msgspec import Raw, Struct

from ...schemas.values import Value
from ...streams.journal.frames import Frame, read_frames
from ...streams.journal.outputs import StoredOutput
from ...streams.journal.records import FeedSettings, Head, LogEntry, digest, read_feed_settings
from ...streams.replay.cursor import Cursor, read_cursor
from ...streams.runtime.errors import CannotRun, Halted
from ..client import Client

JOURNAL_STATE_FORMAT = 1
T = TypeVar("T")
_BATCH_BYTES, _PAGE = 1_000_000, 10_000


class JournalState(Struct):
    """What `GET /v1/journal` gives. The settings and checkpoints are as they are stored."""

    format: int
    settings: Raw
    checkpoints: list[Raw]
    heads: list[Head | None]


class RemoteStore:
    """The service keeps no snapshot, so any node can answer any request. Order stands in for one.

    The outputs are read after the checkpoints, so they hold all that those count. The journal is read after the
    outputs, so it gives them all. It blocks while it reads, which suits a command that does nothing else.
    Any method may raise ServiceError.
    """

    def __init__(self, client: Client) -> None:
        self._client = client
        # By digest, the id of each value that the API serves and that the outputs have yet to show.
        self.unmatched: dict[str, str] = {}
        self._state = self._read_state()

    async def freeze(self) -> None:
        """Also notes what subscribers are served. That comes from a node's own index, and not from the log."""
        after, more = None, True
        while more:
            with self._client.open("/v1/changes", {"after": after, "limit": _PAGE}) as answer:
                page = _decoded(answer.read(), list[Raw])
                after, more = answer.headers["Position"], "Link" in answer.headers
                self.unmatched |= {digest(bytes(body)): _decoded(bytes(body), Value).id or "" for body in page}
        self._state = self._read_state()

    async def feed_settings(self) -> FeedSettings:
        return read_feed_settings(bytes(self._state.settings))

    async def checkpoint(self, partition: int) -> Cursor:
        return read_cursor(bytes(self._state.checkpoints[partition]))

    async def head(self, partition: int) -> Head | None:
        return self._state.heads[partition]

    async def outputs(self, topics: Sequence[str]) -> AsyncGenerator[list[StoredOutput]]:
        for frames in self._batches("/v1/outputs", topic=list(topics)):
            for frame in frames if self.unmatched else ():
                self.unmatched.pop(digest(frame.body), None)
            yield [StoredOutput(kind, "", offset, body) for kind, offset, body in frames]

    async def read(self, partition: int, offset: int) -> AsyncGenerator[list[LogEntry]]:
        for frames in self._batches(f"/v1/journal/{partition}", offset=offset):
            yield [LogEntry(frame.offset, frame.body) for frame in frames]

    def _read_state(self) -> JournalState:
        state = self._client.get("/v1/journal", JournalState)
        if state.format != JOURNAL_STATE_FORMAT:
            raise CannotRun(f"the service gives its journal in format {state.format}, which needs a later release")
        if not read_feed_settings(bytes(state.settings)).partitions == len(state.checkpoints) == len(state.heads) > 0:
            raise CannotRun("the service does not list every partition")
        return state

    def _batches(self, path: str, **query: Any) -> Iterator[list[Frame]]:
        with self._client.open(path, query) as answer:
            yield from in_batches(read_frames(answer, "the service"))


def in_batches(frames: Iterator[Frame]) -> Iterator[list[Frame]]:
    batch, size = list[Frame](), 0
    try:
        for frame in frames:
            batch.append(frame)
            # An empty frame costs memory too.
            if (size := size + len(frame.body) + 100) > _BATCH_BYTES:
                yield batch
                batch, size = [], 0
    except Halted:
        yield batch  # a fault in these comes first
        raise
    yield batch


def _decoded(body: bytes, model: type[T]) -> T:
    try:
        return msgspec.json.decode(body, type=model)
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise Halted(f"the service gives a value that is damaged: {error}") from None
