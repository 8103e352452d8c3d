"""Runs a decoder in a child process, and keeps what it says, so that a file is decoded only once."""

import io
import os
import pickle
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path
from typing import IO, Any

from ...schemas.outcomes import Fault, Rejected
from .decoders.messages import END, MAX_UNPACKED_BYTES, NOTE, REFUSED, ROWS, SHEETS, too_large
from .options import Notes, Unreadable
from .sheets import CellBlock

MOST_MEMORY_BYTES = 3 * 2**29
MOST_SECONDS = 300
# Imports the decoders as a package of their own, and so not the whole of indexfeed.
_START = "import sys; sys.path.insert(0, sys.argv.pop(1)); import decoders.child as c; del sys.path[0]; c.main()"
# Arrow's own allocator, and numpy's threads, reserve far more memory than they use, and would meet the cap.
_FRUGAL = {"ARROW_DEFAULT_MEMORY_POOL": "system", "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}


def temporary_file(stack: ExitStack) -> IO[bytes]:
    return stack.enter_context(tempfile.TemporaryFile())


def on_disk(file: IO[bytes], stack: ExitStack) -> IO[bytes]:
    """A child process needs a descriptor."""
    try:
        file.fileno()
    except (AttributeError, io.UnsupportedOperation):
        file.seek(0)
        shutil.copyfileobj(file, file := temporary_file(stack))
    file.flush()
    return file


class Decoding:
    """The child starts when its first message is wanted, and is ended when the stack closes."""

    def __init__(
        self, decoder: str, file: IO[bytes], notes: Notes, stack: ExitStack, *arguments: str, also: Sequence[int] = ()
    ) -> None:
        self._file, self._notes, self._stack, self._also = on_disk(file, stack), notes, stack, also
        self._arguments = (decoder, str(self._file.fileno()), *arguments)
        self._child: subprocess.Popen[bytes] | None = None
        self._heard = self._to_skip = 0

    @cached_property
    def _kept(self) -> IO[bytes]:
        return temporary_file(self._stack)

    def finish(self) -> list[str]:
        """The names of the sheets, if the decoder lists any. Raises Unreadable."""
        said = dict(self._messages())
        if REFUSED in said:
            raise Unreadable(said[REFUSED])
        return said.get(SHEETS, [])

    def blocks(self) -> Iterator[CellBlock]:
        """Raises Unreadable if the decoder gives up before its first row."""
        last = 0
        for kind, content in self._messages():
            if kind == ROWS:
                last = content[0][-1]
                yield CellBlock(*content)
            elif kind == REFUSED:
                if not last:
                    raise Unreadable(content)
                yield CellBlock(
                    [last + 1], [Rejected(Fault.MALFORMED_ROW, f"nothing was read from here on: {content}")]
                )

    def pause(self) -> None:
        """Frees the child's memory. If more is wanted, another child starts again and catches up."""
        if self._child:
            _end(self._child)
        self._child, self._to_skip = None, self._heard

    def _messages(self) -> Iterator[tuple[int, Any]]:
        place, kind = 0, NOTE
        while kind not in (END, REFUSED):
            self._kept.seek(place)
            if not (body := _read_message(self._kept)):
                body = self._keep_next(place)
            place += 8 + len(body)
            kind, content = pickle.loads(body)  # both ends are ours
            if kind == NOTE:
                self._notes.add(content)
            yield kind, content

    def _keep_next(self, place: int) -> bytes:
        # A cell that is shared or spanned takes little room in a file, and its full size here.
        try:
            body = self._next_from_child() if place <= MAX_UNPACKED_BYTES else pickle.dumps((REFUSED, str(too_large())))
            self._kept.write(len(body).to_bytes(8) + body)
            self._kept.flush()
        except OSError as error:
            return pickle.dumps((REFUSED, f"it cannot be decoded: {error.strerror}"))
        return body

    def _next_from_child(self) -> bytes:
        if self._child is None:
            caps = str(MOST_MEMORY_BYTES), str(MOST_SECONDS)
            self._child = subprocess.Popen(
                [sys.executable, "-P", "-c", _START, str(Path(__file__).parent), *caps, *self._arguments],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                pass_fds=[self._file.fileno(), *self._also],
                env=os.environ | _FRUGAL,
            )
            self._stack.callback(_end, self._child)
        assert self._child.stdout
        while self._to_skip:
            _read_message(self._child.stdout)
            self._to_skip -= 1
        self._heard += 1
        limits = f"{MOST_MEMORY_BYTES >> 20} MB of memory or {MOST_SECONDS} seconds"
        stopped = f"it is damaged, or reading it takes over {limits}; save it as CSV"
        return _read_message(self._child.stdout) or pickle.dumps((REFUSED, stopped))


def _read_message(source: IO[bytes]) -> bytes:
    """Empty unless a whole one is there."""
    size = int.from_bytes(source.read(8))
    return body if len(body := source.read(size)) == size else b""


def _end(child: "subprocess.Popen[bytes]") -> None:
    with child:
        child.kill()
