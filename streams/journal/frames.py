"""Journal records and outputs as one stream of bytes: over HTTP, and in a file of evidence.

Each frame is a line with its kind, its offset and its length, then that many bytes and a newline. The kind is a topic's
name, or one of those below. A stream that does not close with one of the last three has been cut short.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple, Protocol

from ..runtime.errors import CannotRun, Halted

MEDIA_TYPE = "application/vnd.indexfeed.frames"
JOURNAL = "journal"
# All is sent; what is stored is damaged; the store could not be reached.
END, DAMAGED, FAILED = "end", "damaged", "failed"
_LINE = re.compile(rb"([a-z]{1,20}) (\d{1,19}) (\d{1,9})\n")
_LONGEST_LINE, _LONGEST_BODY = 60, 2**28


class Frame(NamedTuple):
    kind: str
    offset: int = 0
    body: bytes = b""

    def packed(self) -> bytes:
        return b"%s %d %d\n%s\n" % (self.kind.encode(), self.offset, len(self.body), self.body)


class Readable(Protocol):
    def readline(self, limit: int, /) -> bytes: ...

    def read(self, size: int, /) -> bytes: ...


def read_frames(stream: Readable, source: str) -> Iterator[Frame]:
    """Raises Halted if its sender found damage, and CannotRun if it is not whole."""
    while (line := _LINE.fullmatch(stream.readline(_LONGEST_LINE))) and (length := int(line[3])) <= _LONGEST_BODY:
        body = stream.read(length + 1)
        if body[length:] != b"\n":
            break
        frame = Frame(line[1].decode(), int(line[2]), body[:-1])
        if frame.kind == END:
            return
        if frame.kind in (DAMAGED, FAILED):
            why = frame.body[:1000].decode(errors="replace")
            raise Halted(why) if frame.kind == DAMAGED else CannotRun(f"{source} could not go on: {why}")
        yield frame
    raise CannotRun(f"what came from {source} is cut short or damaged")
