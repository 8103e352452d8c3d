"""What is due when."""

from collections.abc import Iterator
from contextlib import contextmanager
from enum import IntEnum
from heapq import heappush
from typing import NamedTuple

from ...schemas.times import Instant


class Task(IntEnum):
    """Tasks due at the same instant run in this order: inputs, then values, then tidying."""

    SHARED_EVENT = 0
    TRADE = 1
    PERIOD = 2
    SWEEP = 3


# In place of a method's key in a period's timer: adopt a value of earlier rules. It sorts before every real key.
ADOPTION = ""


class Timer(NamedTuple):
    """Sorts the same however it got here. An item that is no longer wanted does nothing."""

    at: Instant
    task: Task
    rank: int = 0
    market: str = ""
    key: tuple[str, ...] = ()


class Timers:
    def __init__(self, replay: bool) -> None:
        # Under the replay clock, an event may be received ahead of `now`.
        self.replay = replay
        self.pending: list[Timer] = []
        # `now` is the latest time known. Everything due up to `passed` has been done, which is
        # just short of `now` while more events may yet be received at that same instant.
        self.now: Instant = 0
        self.passed: Instant = 0
        # The operator whose exclusion, reinstatement or determination is being applied.
        self.acting = ""
        # The same, or the operator who has changed the catalogue alone.
        self.author = ""
        # Whether approvals are judged by the rules that came with journal format 3.
        self.strict = False
        # The families whose values an earlier release was still publishing at this point of the journal.
        self.withheld: set[str] = set()

    def add(self, timer: Timer) -> None:
        heappush(self.pending, timer)

    @contextmanager
    def act_of(self, operator: str) -> Iterator[None]:
        self.acting = self.author = operator
        yield
        self.acting = self.author = ""
