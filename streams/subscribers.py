"""Fan-out to open streams. A slow reader gets live values conflated, and holds nobody up."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager

from ..schemas.values import Value

# A reader this far behind is cut off rather than silently deprived of official values.
_MOST_UNREAD = 100_000


class Subscription:
    def __init__(self, indices: frozenset[str]) -> None:
        self.ended = False
        self._indices = indices
        self._unread: dict[tuple[str, str, str | None], bytes] = {}
        self._ready = asyncio.Event()

    def tell(self, value: Value, body: bytes) -> None:
        if self.ended or (self._indices and value.index not in self._indices):
            return
        # Whatever it is, it replaces the period's unread live value.
        self._unread.pop((value.index, value.period, None), None)
        self._unread[value.index, value.period, value.id] = body
        self.ended = len(self._unread) >= _MOST_UNREAD
        self._ready.set()

    def end(self) -> None:
        self.ended = True
        self._ready.set()

    async def read(self) -> list[bytes]:
        await self._ready.wait()
        return self.unread()

    def unread(self) -> list[bytes]:
        self._ready.clear()
        unread, self._unread = self._unread, {}
        return list(unread.values())


class Subscribers:
    def __init__(self) -> None:
        self._open: set[Subscription] = set()

    def __len__(self) -> int:
        return len(self._open)

    @contextmanager
    def subscribe(self, indices: frozenset[str]) -> Iterator[Subscription]:
        subscription = Subscription(indices)
        self._open.add(subscription)
        try:
            yield subscription
        finally:
            self._open.discard(subscription)

    def tell(self, value: Value, body: bytes) -> None:
        for subscription in self._open:
            subscription.tell(value, body)

    def end_all(self) -> None:
        for subscription in self._open:
            subscription.end()
