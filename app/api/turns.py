"""How requests share the event loop with one another, and with the feed, which publishes on the same loop."""

import asyncio
import time
from collections import defaultdict, deque
from collections.abc import AsyncIterator, Hashable, Iterable, Iterator
from contextlib import asynccontextmanager, nullcontext
from itertools import islice
from typing import TypeVar

T = TypeVar("T")

SLICE_SECONDS = 0.002
# After a slice the loop rests for this share of it. Only then are the feed's threads sure to get the interpreter.
_REST = 0.5
_LONGEST_REST_SECONDS = 0.02


class Turns:
    """A round robin among queues. One waiter runs in each pass of the loop, so the feed runs between any two.

    A queue has one slice of time in each round, however many wait in it. One that was empty goes ahead of those
    that have had a slice already, so a short request or a stream's final does not wait a whole round.
    """

    def __init__(self) -> None:
        self._queues: dict[Hashable, deque[asyncio.Future[None]]] = {}
        self._fresh: list[Hashable] = []
        self._busy: deque[Hashable] = deque()
        self._dispatcher: asyncio.Task[None] | None = None
        self._slice_ends = 0.0

    async def take(self, queue: Hashable) -> None:
        """The caller's turn lasts until it next awaits anything."""
        turn = asyncio.get_running_loop().create_future()
        if queue not in self._queues:
            self._queues[queue] = deque()
            self._fresh.append(queue)
        self._queues[queue].append(turn)
        if self._dispatcher is None or self._dispatcher.done():
            self._dispatcher = asyncio.create_task(self._dispatch())
        await turn

    async def pause(self, queue: Hashable) -> None:
        """Between two steps of long work: wait for another turn if the slice is used up."""
        if time.monotonic() >= self._slice_ends:
            await self.take(queue)

    async def _dispatch(self) -> None:
        while self._fresh or self._busy:
            fresh, self._fresh = self._fresh, []
            for queue in fresh:
                await self._serve(queue)
            if self._busy:
                await self._serve(self._busy.popleft())

    async def _serve(self, queue: Hashable) -> None:
        waiting, began = self._queues[queue], time.monotonic()
        self._slice_ends = began + SLICE_SECONDS
        while waiting:
            if not (turn := waiting.popleft()).cancelled():
                turn.set_result(None)
            await asyncio.sleep(0)
            if time.monotonic() >= self._slice_ends:
                break
        if waiting:
            self._busy.append(queue)
        else:
            del self._queues[queue]
        if (took := time.monotonic() - began) >= SLICE_SECONDS:
            await asyncio.sleep(min(_REST * took, _LONGEST_REST_SECONDS))


class Slots:
    """So many at once for each owner and, with `in_all`, for all together. The rest wait, and none is refused.

    Only `each` of an owner's requests queue for the shared slots, so owners take those in turn.
    """

    def __init__(self, each: int, in_all: int | None = None) -> None:
        self._own: defaultdict[Hashable, asyncio.Semaphore] = defaultdict(lambda: asyncio.Semaphore(each))
        self._shared = asyncio.Semaphore(in_all) if in_all else nullcontext()

    @asynccontextmanager
    async def one_for(self, owner: Hashable) -> AsyncIterator[None]:
        async with self._own[owner], self._shared:
            yield


def batched(items: Iterable[T], size: int) -> Iterator[list[T]]:
    """As Python 3.12's `itertools.batched`."""
    rest = iter(items)
    while batch := list(islice(rest, size)):
        yield batch
