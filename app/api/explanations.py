"""Has explanations worked out in child processes, and keeps them for their later pages."""

import asyncio
import secrets
import time
from contextlib import aclosing
from dataclasses import dataclass, field

from ...processors.catalogue.missing import MissingPlugin
from ...schemas.values import Value
from ...streams.views.read_model import ReadModel
from ..audit.explain import NotIndexed
from ..audit.pages import LISTS, EntryBlock, RecordsWanted, Summary, explain_packed
from .router import Call, Problem
from .subprocesses import Child, packed
from .turns import Slots

_TRAIL_WAIT_SECONDS = 3
# A period with more trades than this is large.
_LARGE = 20_000
_SMALL_AT_ONCE, _LARGE_AT_ONCE = 4, 1
_KEPT_BYTES = 128 * 2**20
_BLOCK_OVERHEAD, _OWNER_OVERHEAD, _SUMMARY_BYTES, _VALUE_BYTES = 300, 100, 50_000, 2000


@dataclass
class Snapshot:
    """One explanation, as it was when it was worked out."""

    summary: Summary
    blocks: dict[str, list[EntryBlock]]
    size: int
    # When the work began, and the read model's version then.
    begun: float
    version: int
    # A costly answer is reused for ten times as long as it took, so that asking again and again cannot fill a core.
    reused_until: float
    id: str = field(default_factory=lambda: secrets.token_hex(8))


class Explanations:
    """A key has one small and one large period explained at a time. Memory allows few large ones at once."""

    def __init__(self) -> None:
        self._slots = {False: Slots(1, _SMALL_AT_ONCE), True: Slots(1, _LARGE_AT_ONCE)}
        # By id, the least recently used first.
        self._kept: dict[str, Snapshot] = {}
        self._latest: dict[tuple[str, str, int], str] = {}
        self._size = 0

    async def of(self, call: Call, value: Value, snapshot: str = "") -> Snapshot:
        """The value's explanation. If `snapshot` is the id of a cached one of the same period, that is returned."""
        read_model, asked = call.whole_read_model, time.monotonic()
        found = self._kept.get(snapshot)
        if not (found and _subject(found.summary.explanation.value)[:2] == _subject(value)[:2]):
            found = self._current(value, read_model, asked)
        if not found:
            async with self._slots[value.trades > _LARGE].one_for(call.key.id):
                await call.pause()
                found = self._current(value, read_model, asked) or await _once_indexed(call, read_model, value)
                self._latest[_subject(value)] = found.id
        self._keep(found)
        return found

    def _current(self, value: Value, read_model: ReadModel, asked: float) -> Snapshot | None:
        found = self._kept.get(self._latest.get(_subject(value), ""))
        if found is None or asked < found.reused_until:
            return found
        unchanged = found.version == read_model.version or found.begun >= asked
        return found if unchanged and found.summary.explanation.value == value else None

    def _keep(self, snapshot: Snapshot) -> None:
        if not self._kept.pop(snapshot.id, None):
            self._size += snapshot.size
        self._kept[snapshot.id] = snapshot
        while self._size > _KEPT_BYTES and len(self._kept) > 1:
            oldest = self._kept.pop(next(iter(self._kept)))
            self._size -= oldest.size
            if self._latest.get(subject := _subject(oldest.summary.explanation.value)) == oldest.id:
                del self._latest[subject]


def _subject(value: Value) -> tuple[str, str, int]:
    return value.index, value.period, value.revision if value.official else 0


async def send_records(call: Call, child: Child, wanted: RecordsWanted) -> None:
    async with aclosing(call.feed.journal_at(*wanted)) as entries:
        async for entry in entries:
            await call.node.turns.pause(call.queue)
            await child.send(entry)
    await child.send(None)


async def _once_indexed(call: Call, read_model: ReadModel, value: Value) -> Snapshot:
    """Waits a little for the value's trail, which on Kafka comes by another topic and may be later."""
    give_up = None
    while True:
        try:
            return await _work_out(call, read_model, value)
        except MissingPlugin as error:
            raise Problem(501, "plug-in-missing", str(error)) from None
        except NotIndexed:
            give_up = give_up or time.monotonic() + _TRAIL_WAIT_SECONDS
            if time.monotonic() > give_up:
                raise call.not_ready() from None
            await asyncio.sleep(0.1)


async def _work_out(call: Call, read_model: ReadModel, value: Value) -> Snapshot:
    """It goes on if the caller has gone, so that one who timed out finds the answer on asking again."""
    read_model.values.write_live()
    begun, version, turns = time.monotonic(), read_model.version, call.node.turns
    blocks, size, summary = {name: list[EntryBlock]() for name in LISTS}, _SUMMARY_BYTES, None
    job = (explain_packed, read_model.folder, read_model.partitions, value, packed(call.rulebook))
    async with call.node.processes.running(*job) as child:
        async for message in child.messages():
            if isinstance(message, RecordsWanted):
                await send_records(call, child, message)
            elif isinstance(message, EntryBlock):
                blocks[message.list_name].append(message)
                size += len(message.compressed) + _BLOCK_OVERHEAD + _OWNER_OVERHEAD * len(message.owners)
            else:
                summary = message
            await turns.pause(call.queue)
    assert isinstance(summary, Summary)
    size += _VALUE_BYTES * (len(summary.explanation.revisions) + len(summary.explanation.built_on))
    took = summary.processor_seconds
    return Snapshot(summary, blocks, size, begun, version, time.monotonic() + 10 * took if took > 1 else 0)
