"""Follows the service's stream across breaks, and through a proxy that holds answers back until they end."""

from collections.abc import Callable
from typing import NamedTuple

from ...schemas.values import Value
from .endpoint import Endpoint, ServiceError, Silence
from .steps import Emit, Items, Lines, Send, Sleep, Steps, collected

# The service writes at least every five seconds.
SILENCE_SECONDS = 20
_POLL_SECONDS = 1


class Update(NamedTuple):
    value: Value
    # Give the last one that you have dealt with to `follow` or `changes`, and no official value is missed.
    position: str | None


def follow(
    endpoint: Endpoint,
    *indices: str,
    after: str | None = None,
    snapshot: bool = False,
    on_break: Callable[[ServiceError], None] = lambda error: None,
) -> Items[Update]:
    """Values as they come, for ever: from now, or after a position, or with "0" from the beginning.

    Once connected it rides out any break, and each official value comes once.
    """
    stream = _Follower(endpoint, indices, after, snapshot)
    # If a proxy holds the stream back, "now" will be long past when that shows. So it is marked first.
    start = _Follower(endpoint, indices, after, snapshot)
    first_updates = [] if after else (yield from start.mark())
    while True:
        try:
            try:
                yield from stream.read()
            except Silence:
                if stream.heard:
                    raise
                if not stream.after:
                    stream.after = start.after
                    for update in first_updates:
                        yield Emit(update)
                yield from stream.poll()
            raise ServiceError(None, "unreachable", f"{endpoint.url} ended the stream")
        except ServiceError as error:
            if not (stream.connected and error.passing):
                raise
            on_break(error)
        yield Sleep(1)


class _Follower:
    def __init__(self, endpoint: Endpoint, indices: tuple[str, ...], after: str | None, snapshot: bool) -> None:
        self._endpoint, self._query = endpoint, {"index": indices, "snapshot": snapshot}
        self.after = after
        # Whether any request was ever answered, and whether the last one brought anything.
        self.connected = self.heard = False
        # The live values that the last request brought, while it polls.
        self._live: set[bytes] = set()

    def mark(self) -> Steps[list[Update]]:
        """Finds the present position, and gives the snapshot that leads up to it."""
        try:
            return (yield from collected(self.read(seconds=0)))
        except ServiceError as error:
            # An earlier release of the service does not know `seconds`.
            if error.status != 400:
                raise
            return []

    def poll(self) -> Items[Update]:
        """Short streams, one after another, until one fails."""
        while True:
            yield from self.read(_POLL_SECONDS)
            if not self.heard:
                return

    def read(self, seconds: int | None = None) -> Items[Update]:
        self.heard, repeats, self._live = False, self._live if seconds else set[bytes](), set()
        yield Send("/v1/stream", self._query | {"after": self.after, "seconds": seconds}, timeout=SILENCE_SECONDS)
        self.connected, lines, fields = True, Lines(), dict[bytes, bytes]()
        while (line := (yield from lines.next())) is not None:
            self.heard = True
            if line:
                name, _, text = line.partition(b": ")
                fields[name] = text
                continue
            self.after = fields[b"id"].decode() if b"id" in fields else self.after
            if body := fields.get(b"data"):
                value = self._endpoint.decode(body, Value)
                # Every stream that resumes is given each open period's value again.
                if seconds and not value.official:
                    self._live.add(body)
                if body not in repeats:
                    yield Emit(Update(value, self.after))
            fields = {}
