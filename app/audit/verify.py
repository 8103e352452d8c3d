"""Checks a journal's chain, works out every official value again, and compares them with those published."""

from collections import Counter
from collections.abc import Callable
from contextlib import aclosing
from dataclasses import dataclass, field
from functools import reduce
from operator import attrgetter

import msgspec

from ...processors.engine.earlier_values import Adopted
from ...schemas.values import Value, decode_value
from ...streams.journal.outputs import OFFICIAL_TOPICS
from ...streams.journal.records import FeedSettings, Head, LogEntry
from ...streams.journal.store import Store
from ...streams.journal.trail import read_trail
from ...streams.replay.cursor import Cursor
from ...streams.replay.readers import replayed
from ...streams.replay.reconciliation import Signature, Totals
from ...streams.replay.replay import Replay
from ...streams.runtime.errors import Halted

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
    # Values that the journal does not give, and that stand because these people reconciled them.
    standing: int = 0
    signatures: list[Signature] = field(default_factory=list)
    # How many values each earlier version of a family's rules produced, and those that today's would not give.
    earlier: Counter[str] = field(default_factory=Counter)
    outdated: list[Adopted] = field(default_factory=list)
    latest: dict[tuple[str, str], Value] = field(default_factory=dict)

    def fail(self, problem: str) -> None:
        self.problem_count += 1
        if len(self.problems) < _PROBLEMS_LISTED:
            self.problems.append(problem)


async def verify(
    store: Store, feed_settings: FeedSettings, on_record: Callable[[int, LogEntry], None] | None = None
) -> Verdict:
    """`on_record` is given each partition's number and records, once they are found to be in the chain."""
    await store.freeze()
    check = _Check(store)
    await check.read_published(feed_settings.partitions)
    whole = [await check.replay(partition, on_record) for partition in range(feed_settings.partitions)]
    if all(whole):
        check.judge_the_rest()
    return check.verdict


def changed_fields(published: bytes, value: Value) -> list[str]:
    """A later release may add fields, so only those that were published are compared."""
    then, now = msgspec.json.decode(published), msgspec.json.decode(value.to_json())
    # No earlier release backfilled, so a mark that is missing has been taken off.
    then = {"backfilled": False} | then if value.backfilled else then
    return [f"{name} {then[name]}, not {now.get(name)}" for name in then if then[name] != now.get(name)]


class _Check:
    def __init__(self, store: Store) -> None:
        self.verdict = Verdict()
        # Each official value that the replay has yet to give: its place in the order of publication, and its bytes.
        self._published: dict[str, tuple[int, bytes]] = {}
        self._store = store
        self._checkpoints: list[Cursor] = []
        # For each partition, the records whose hashes are known from outside the journal.
        self._vouched: list[list[Head]] = []
        self._last_place: dict[str, int] = {}
        # Of the values that came before a reconciliation, those that the journal gives all the same.
        self._agreed_early = Totals()

    async def read_published(self, partitions: int) -> None:
        self._checkpoints = [(await self._store.checkpoint(partition)).upgraded() for partition in range(partitions)]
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

    async def replay(self, partition: int, on_record: Callable[[int, LogEntry], None] | None) -> bool:
        """Whether it could be read to its end."""
        checkpoint = self._checkpoints[partition]
        replay = Replay(partition, checkpoint.rewound())
        try:
            async with aclosing(replayed(self._store, replay)) as records:
                async for entry, results in records:
                    for adopted in results.adopted:
                        self._note_adopted(adopted, replay.cursor.number, checkpoint)
                    for value in results.official:
                        self._compare(value, replay.cursor.number, checkpoint)
                    self._check_hash(partition, replay.cursor)
                    self._check_totals(partition, replay.cursor)
                    if on_record:
                        on_record(partition, entry)
            last = max((head.number for head in self._vouched[partition]), default=1)
            if replay.cursor.number < last:
                raise Halted(f"the journal ends at record {replay.cursor.number}, but once reached record {last}")
        except Halted as error:
            self.verdict.fail(f"partition {partition}: {error}")
            return False
        self.verdict.heads.append(Head(replay.cursor.number, replay.cursor.hash))
        return True

    def judge_the_rest(self) -> None:
        """Values that the journal does not give must be exactly those that were reconciled."""
        verdict, reconciled = self.verdict, [each.reconciled for each in self._checkpoints if each.reconciled]
        vouched = reduce(Totals.joined, (each.published for each in reconciled), Totals())
        if self._agreed_early.plus(decode_value(body) for _, body in self._published.values()) == vouched:
            verdict.standing = len(self._published)
            signatures = {signature for each in reconciled for signature in each.signatures}
            verdict.signatures = sorted(signatures, key=attrgetter("time"))
            return
        if reconciled:
            verdict.fail("the values that the journal does not give are not those that were reconciled")
        for value in self._published:
            verdict.fail(f"{value} was published, but the journal does not give it")

    def _note_published(self, body: bytes) -> None:
        value = decode_value(body)
        if value.id in self._published:
            self.verdict.fail(f"{value.id} was published twice")
        elif value.id:
            self._published[value.id] = len(self._published), body

    def _check_hash(self, partition: int, cursor: Cursor) -> None:
        if any(head.number == cursor.number and head.hash != cursor.hash for head in self._vouched[partition]):
            raise Halted(f"journal record {cursor.number}, or the chain up to it, has been changed")

    def _check_totals(self, partition: int, cursor: Cursor) -> None:
        """Values of earlier rules cannot be worked out again, but the checkpoint has a digest of their figures."""
        checkpoint = self._checkpoints[partition]
        if checkpoint.earlier and cursor.number == checkpoint.number and cursor.totals != checkpoint.totals:
            self.verdict.fail(f"partition {partition}: the official values are not those that the checkpoint counts")

    def _note_adopted(self, adopted: Adopted, number: int, checkpoint: Cursor) -> None:
        verdict, (value, rules, today) = self.verdict, adopted
        self._published.pop(value.id or "", None)
        verdict.latest[value.index, value.period] = value
        verdict.earlier[rules] += 1
        if checkpoint.reconciled and number <= checkpoint.reconciled.number:
            self._agreed_early = self._agreed_early.plus([value])
        if today and today.figures == value.figures:
            verdict.agreed += 1
        else:
            verdict.outdated.append(adopted)

    def _compare(self, value: Value, number: int, checkpoint: Cursor) -> None:
        verdict, id = self.verdict, value.id or ""
        verdict.latest[value.index, value.period] = value
        if checkpoint.reconciled and number <= checkpoint.reconciled.number:
            if id in self._published and not changed_fields(self._published[id][1], value):
                del self._published[id]
                self._agreed_early = self._agreed_early.plus([value])
                verdict.agreed += 1
            return
        place, body = self._published.pop(id, (0, b""))
        if not body:
            verdict.unpublished += number > checkpoint.number
            if number <= checkpoint.number:
                verdict.fail(f"{value.id} follows from the journal, but is not among the published values")
            return
        if changed := changed_fields(body, value):
            verdict.fail(f"{value.id} was published with {'; '.join(changed)[:500]}")
        elif place < self._last_place.get(value.index, 0):
            verdict.fail(f"{value.id} was published out of order")
        else:
            verdict.agreed += 1
        self._last_place[value.index] = place
