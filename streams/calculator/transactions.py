"""Packs a calculator's outputs into transactions of bounded size, each with the checkpoint that it needs.

Most hold whole journal records. A record that gives too much for one is spread over several, whose checkpoints stay
at the record before and count the messages that have been published ahead of it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import msgspec
from msgspec.structs import replace

from ...schemas.values import Value
from ..journal.outputs import Output
from ..replay.cursor import Cursor
from ..replay.reconciliation import Totals
from ..replay.replay import Diverged, Results
from ..runtime.chunks import Limit

_TRANSACTION = Limit(items=2000, size=2_000_000)


@dataclass
class Transaction:
    outputs: list[Output] = field(default_factory=list)
    size: int = 0
    checkpoint: Cursor | None = None


class Transactions:
    """One batch's transactions, in commit order. `checkpoint` is the one read when the partition was taken over."""

    def __init__(self, partition: int, checkpoint: Cursor) -> None:
        self._partition, self._checkpoint = partition, checkpoint
        self.all = [Transaction()]
        # The official values among them.
        self.official: list[Value] = []

    @property
    def overflowed(self) -> bool:
        return len(self.all) > 1

    def add_record(self, before: Cursor, after: Cursor, results: Results) -> None:
        """The results of one record: official values, then rejections, then its trail."""
        official = results.official
        once = [*map(Output.of_value, official), *map(Output.of_rejection, results.rejections)]
        done, totals = 0, Totals()
        if before.number == self._checkpoint.number:
            done, totals = self._checkpoint.ahead, self._checkpoint.ahead_totals
            if done > len(once) or Totals().plus(official[:done]) != totals:
                raise Diverged(
                    f"journal record {after.number} now gives other values than were published from it. "
                    "Run the release that published them until it has finished that record"
                )
        self.official += official[done:]
        trails = [Output("trail", b"%d" % self._partition, msgspec.json.encode(each)) for each in results.trails]
        *early, last = _TRANSACTION.split([*once[done:], *trails], _size)
        for chunk in early:
            done, totals = done + len(chunk), totals.plus(official[done : done + len(chunk)])
            self._add(chunk).checkpoint = replace(before, ahead=done, ahead_totals=totals)
        transaction = self._add(last)
        if once or transaction.checkpoint:
            transaction.checkpoint = after

    def add_live(self, outputs: Sequence[Output]) -> None:
        for chunk in _TRANSACTION.split(outputs, _size):
            self._add(chunk)

    def _add(self, outputs: list[Output]) -> Transaction:
        last, size = self.all[-1], sum(map(_size, outputs))
        if outputs and last.outputs and not _TRANSACTION.allows(len(last.outputs) + len(outputs), last.size + size):
            self.all.append(last := Transaction())
        last.outputs += outputs
        last.size += size
        return last


def _size(output: Output) -> int:
    return len(output.key) + len(output.body)
