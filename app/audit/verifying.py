"""Checks a journal's chain, works out every official value again, and compares them with those published."""

from collections.abc import Callable
from contextlib import aclosing
from dataclasses import dataclass, field

import msgspec

from ...schemas.values import Value, decode_value
from ...streams.errors import Halted
from ...streams.journal import Charter, Entry, Head
from ...streams.outputs import OFFICIAL_TOPICS
from ...streams.replay import Cursor, Replay
from ...streams.store import Store
from ...streams.trail import read_trail

_PROBLEMS_LISTED = 100
_NONE = Head(0, "")


@dataclass
class Verdict:
    problems: list[str] = field(default_factory=list)
    problem_count: int = 0
    heads: list[Head] = field(default_factory=list)
    # Values that are as published, and those that the journal gives but that no calculator has reached yet.
    agreed: int = 0
    unpublished: int = 0
    latest: dict[tuple[str, str], Value] = field(default_factory=dict)

    def fail(self, problem: str) -> None:
        self.problem_count += 1
        if len(self.problems) < _PROBLEMS_LISTED:
            self.problems.append(problem)


async def verify(store: Store, charter: Charter, on_record: Callable[[int, Entry], None] | None = None) -> Verdict:
    """`on_record` is given each partition's number and records, once they are found to be in the chain."""
    await store.freeze()
    check = _Check(store)
    await check.read_claims(charter.partitions)
    whole = [await check.replay(partition, on_record) for partition in range(charter.partitions)]
    if all(whole):
        for value in check.published:
            check.verdict.fail(f"{value} was published, but the journal does not give it")
    return check.verdict


class _Check:
    def __init__(self, store: Store) -> None:
        self.verdict = Verdict()
        # Each official value that the replay has yet to give: its place in the order of publication, and its bytes.
        self.published: dict[str, tuple[int, bytes]] = {}
        self._store = store
        self._checkpoints: list[Cursor] = []
        # For each partition, the records whose hashes are known from outside the journal.
        self._vouched: list[list[Head]] = []
        self._last_place: dict[str, int] = {}

    async def read_claims(self, partitions: int) -> None:
        self._checkpoints = [await self._store.checkpoint(partition) for partition in range(partitions)]
        heads, trails = [await self._store.head(partition) for partition in range(partitions)], dict[int, Head]()
        async with aclosing(self._store.outputs((*OFFICIAL_TOPICS, "trail"))) as batches:
            async for outputs in batches:
                for output in outputs:
                    try:
                        if output.topic != "trail":
                            self._note_published(output.body)
                            continue
                        trail = read_trail(output.body)
                        trails[trail.partition] = max(
                            Head(trail.number, trail.hash), trails.get(trail.partition, _NONE)
                        )
                    except (msgspec.DecodeError, UnicodeDecodeError) as error:
                        self.verdict.fail(
                            f"the message at offset {output.offset} of {output.topic} is damaged: {error}"
                        )
        for n, checkpoint in enumerate(self._checkpoints):
            claims = (Head(checkpoint.number, checkpoint.hash), heads[n], trails.get(n))
            self._vouched.append([head for head in claims if head and head.number])

    async def replay(self, partition: int, on_record: Callable[[int, Entry], None] | None) -> bool:
        """Whether it could be read to its end."""
        replay, checkpoint = Replay(partition, Cursor(), ""), self._checkpoints[partition]
        try:
            async with aclosing(self._store.read(partition, 0)) as batches:
                async for entries in batches:
                    for entry in entries:
                        for value in replay.apply([entry]).official:
                            self._compare(value, due=replay.cursor.number <= checkpoint.number)
                        self._check_hash(partition, replay.cursor)
                        if on_record:
                            on_record(partition, entry)
                    replay.take_changes()
            last = max((head.number for head in self._vouched[partition]), default=1)
            if replay.cursor.number < last:
                raise Halted(f"the journal ends at record {replay.cursor.number}, but once reached record {last}")
        except Halted as error:
            self.verdict.fail(f"partition {partition}: {error}")
            return False
        self.verdict.heads.append(Head(replay.cursor.number, replay.cursor.hash))
        return True

    def _note_published(self, body: bytes) -> None:
        value = decode_value(body)
        if value.id in self.published:
            self.verdict.fail(f"{value.id} was published twice")
        elif value.id:
            self.published[value.id] = len(self.published), body

    def _check_hash(self, partition: int, cursor: Cursor) -> None:
        if any(head.number == cursor.number and head.hash != cursor.hash for head in self._vouched[partition]):
            raise Halted(f"journal record {cursor.number}, or the chain up to it, has been changed")

    def _compare(self, value: Value, due: bool) -> None:
        verdict = self.verdict
        verdict.latest[value.index, value.period] = value
        place, body = self.published.pop(value.id or "", (0, b""))
        if not body:
            verdict.unpublished += not due
            if due:
                verdict.fail(f"{value.id} follows from the journal, but is not among the published values")
            return
        # A later release may add fields, so only those that were published are compared.
        then, now = msgspec.json.decode(body), msgspec.json.decode(value.to_json())
        if changed := [f"{name} {then[name]}, not {now.get(name)}" for name in then if then[name] != now.get(name)]:
            verdict.fail(f"{value.id} was published with {'; '.join(changed)[:500]}")
        elif place < self._last_place.get(value.index, 0):
            verdict.fail(f"{value.id} was published out of order")
        else:
            verdict.agreed += 1
        self._last_place[value.index] = place
