"""Keeps long uploads just ahead of the calculators.

Kafka takes a file much faster than the feed can calculate it, and every other event and final would wait behind it.
"""

import asyncio
from collections import deque
from collections.abc import Callable

# Parts have up to 2,000 events. So many keep the sequencer and the calculators busy, for about a third of a second.
_PARTS_AHEAD = 8
_LOOK_SECONDS, _PATIENCE_SECONDS = 0.01, 3


class UploadPace:
    """`reached` gives a source's last offset that is known to have been calculated."""

    def __init__(self, reached: Callable[[str], int]) -> None:
        self._reached = reached
        self._sent: deque[tuple[str, int]] = deque()
        # The source, and how far it had come, when the last wait was given up.
        self._stalled: tuple[str, int] | None = None

    async def after(self, source: str, offset: int) -> None:
        """After a part that ends there. A feed that has stopped holds uploads up only once, since Kafka keeps them."""
        self._sent.append((source, offset))
        if len(self._sent) <= _PARTS_AHEAD:
            return
        source, offset = self._sent.popleft()
        if self._stalled and self._reached(self._stalled[0]) == self._stalled[1]:
            return
        try:
            async with asyncio.timeout(_PATIENCE_SECONDS):
                while self._reached(source) < offset:
                    await asyncio.sleep(_LOOK_SECONDS)
            self._stalled = None
        except TimeoutError:
            self._stalled = source, self._reached(source)
