"""One reader's place among the values, and the token with which it resumes."""

import re
from collections import deque
from collections.abc import Callable
from functools import cache

from ...schemas.values import Value
from .subscribers import Subscribers
from .value_view import Position, ValueView

BEGINNING = "0"
_AT_A_TIME = 200


class ForeignPosition(ValueError):
    """A resume token that this installation did not issue."""


def read_position(token: str, installation: str) -> Position:
    if token == BEGINNING:
        return {}
    issuer, *parts = token.split("_")
    if issuer != installation or not all(re.fullmatch(r"[a-z]\d{0,4}\.\d{1,18}", part, re.ASCII) for part in parts):
        raise ForeignPosition(
            "this position is not from this feed, or is from before it was restored; "
            f"give {BEGINNING} to have every official value again"
        )
    return {source: int(offset) for source, _, offset in (part.partition(".") for part in parts)}


class Subscription:
    """`wanted` takes an index's id and whether it is an indicator. Without a position, it begins from now."""

    def __init__(
        self,
        values: ValueView,
        subscribers: Subscribers,
        wanted: Callable[[str, bool], bool],
        position: Position | None = None,
    ) -> None:
        self._values, self._subscribers, self._wanted = values, subscribers, cache(wanted)
        self._position = values.cursors() if position is None else position
        # A reader that resumes may have missed any live value, so it is given them all.
        self._turn = subscribers.turn if position is None else 0
        self._official_turn = self._turn
        # Periods whose live values are still to be given.
        self._unsent: deque[tuple[str, str]] = deque()
        self._official_behind = position is not None

    @property
    def behind(self) -> bool:
        """Whether there is more to take at once."""
        return self._official_behind or bool(self._unsent)

    @property
    def position(self) -> Position:
        return dict(self._position)

    @property
    def token(self) -> str:
        parts = (f"{source}.{offset}" for source, offset in sorted(self._position.items()))
        return "_".join((self._values.installation, *parts))

    def official(self, most: int = _AT_A_TIME) -> list[tuple[str, bytes]]:
        """Those that it wants among the next few hundred official values, each with the token that follows it."""
        found, changes = [], self._values.changes(self._position, _AT_A_TIME)
        self._official_behind = len(changes) == _AT_A_TIME
        for change in changes:
            if len(found) == most:
                self._official_behind = True
                break
            self._position[change.source] = change.offset + 1
            if self._wanted(change.index_id, change.indicator):
                found.append((self.token, change.body))
        return found

    def take(self) -> list[tuple[str | None, bytes]]:
        """Some of what is new: official values first, and live ones, which have no token, once it has caught up."""
        subscribers, found = self._subscribers, list[tuple[str | None, bytes]]()
        if self._official_behind or subscribers.last_official > self._official_turn:
            self._official_turn = subscribers.turn
            found += self.official()
        if not self._official_behind:
            if not self._unsent:
                self._unsent, self._turn = deque(subscribers.since(self._turn)), subscribers.turn
            for _ in range(min(_AT_A_TIME, len(self._unsent))):
                if (live := subscribers.live.get(self._unsent.popleft())) and self.wants(live.value):
                    found.append((None, live.body))
        return found

    def wants(self, value: Value) -> bool:
        return self._wanted(value.index, value.indicator)

    async def wait(self, seconds: float) -> None:
        if not self.behind:
            await self._subscribers.wait(self._turn, seconds)
