"""How far the calculators are behind the journal. The sequencer works it out, so it is known even if they are dead."""

import time
from collections import defaultdict, deque
from collections.abc import Mapping
from typing import NamedTuple

from ..calculator.state import Times

_REMEMBERED = 100_000


class Lag(NamedTuple):
    events: int = 0
    seconds: float = 0


class Backlog:
    def __init__(self) -> None:
        # For each partition, the number and the running count of events of each record not yet applied, and when.
        self._written: defaultdict[int, deque[tuple[int, int, float]]] = defaultdict(deque)

    def note(self, ends: Mapping[int, tuple[int, int]]) -> None:
        for partition, end in ends.items():
            written = self._written[partition]
            if len(written) >= _REMEMBERED:
                written.pop()
            if not written or written[-1][0] < end[0]:
                written.append((*end, time.monotonic()))

    def lag(self, reached: Mapping[int, Times]) -> Lag:
        events, seconds = 0, 0.0
        for partition, written in self._written.items():
            times = reached.get(partition, Times())
            while written and written[0][0] <= times.number:
                written.popleft()
            if written:
                events += written[-1][1] - times.total
                seconds = max(seconds, time.monotonic() - written[0][2])
        return Lag(events, seconds)
