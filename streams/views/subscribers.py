"""What open streams share: each period's last live value, and a signal that something has changed.

Nothing is queued for a reader. Each value raises a counter, `turn`, and a reader takes what is newer than the turn
that it last saw. So a slow reader skips superseded live values, costs no memory and holds nobody up.
"""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import takewhile
from typing import NamedTuple

from ...schemas.values import Value

# Live values are conflated over a pause, which grows with the streams so that they cannot crowd out a final.
_LEAST_PAUSE_SECONDS, _PAUSE_FOR_EACH_STREAM = 0.05, 0.001


class LiveValue(NamedTuple):
    turn: int
    value: Value
    body: bytes


class Subscribers:
    def __init__(self) -> None:
        # In order of their last change.
        self.live: dict[tuple[str, str], LiveValue] = {}
        self.turn = self.last_official = 0
        self.open = 0
        self.ended = False
        self._changed, self._official = asyncio.Event(), asyncio.Event()

    def notify(self, value: Value, body: bytes) -> None:
        self.turn += 1
        place = value.index, value.period
        held = self.live.pop(place, None)
        if not value.official:
            self.live[place] = LiveValue(self.turn, value, body)
        else:
            self.last_official = self.turn
            _wake(self._official)
            if held and held.value.revision >= value.revision:
                self.live[place] = held._replace(turn=self.turn)  # the live value is newer, so send it again
        _wake(self._changed)

    def since(self, turn: int) -> list[tuple[str, str]]:
        """The index and period of each live value that is newer than that turn, oldest first."""
        if not turn:
            return list(self.live)
        return [place for place, _ in takewhile(lambda item: item[1].turn > turn, reversed(self.live.items()))][::-1]

    async def wait(self, turn: int, seconds: float) -> None:
        """Until there is something newer than that turn. Only an official value cuts short the pause before it."""
        pause = min(seconds, max(_LEAST_PAUSE_SECONDS, self.open * _PAUSE_FOR_EACH_STREAM))
        if self.last_official <= turn:
            await self._wait(self._official, pause)
        if self.turn == turn:
            await self._wait(self._changed, seconds - pause)

    @contextmanager
    def counted(self) -> Iterator[None]:
        self.open += 1
        try:
            yield
        finally:
            self.open -= 1

    def end_all(self) -> None:
        self.ended = True
        _wake(self._official)
        _wake(self._changed)

    async def _wait(self, event: asyncio.Event, seconds: float) -> None:
        if not self.ended:
            with suppress(TimeoutError):
                async with asyncio.timeout(seconds):
                    await event.wait()


def _wake(event: asyncio.Event) -> None:
    event.set()
    event.clear()
