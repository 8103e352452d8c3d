"""The child process: sets its own caps, runs one decoder on one file, and writes its messages to standard output."""

import io
import os
import pickle
import resource
import sys
from collections.abc import Iterator
from contextlib import suppress
from importlib import import_module

from .messages import END, REFUSED, CannotDecode, Message


class _SharedFile(io.RawIOBase):
    """A reader that leaves alone the position of a descriptor which other processes hold too."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor, self._place = descriptor, 0

    def readable(self) -> bool:
        return True

    seekable = readable

    def seek(self, offset: int, whence: int = 0) -> int:
        place = offset + (0, self._place, os.fstat(self._descriptor).st_size)[whence]
        if place < 0:
            raise OSError("the file is too short")
        self._place = place
        return place

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        data = os.pread(self._descriptor, len(buffer), self._place)
        buffer[: len(data)] = data
        self._place += len(data)
        return len(data)


def _messages(decoder: str, descriptor: int, arguments: list[str]) -> Iterator[Message]:
    module = import_module(f"{__package__}.{decoder}")
    try:
        yield from module.decode(io.BufferedReader(_SharedFile(descriptor)), *arguments)
    except CannotDecode as refusal:
        yield REFUSED, str(refusal)
    except MemoryError:
        os._exit(1)
    except BaseException:  # a Rust library's panic is no Exception
        yield REFUSED, module.DAMAGED
    else:
        yield END, ""


def main() -> None:
    most_bytes, most_seconds, decoder, descriptor, *arguments = sys.argv[1:]
    caps = {resource.RLIMIT_DATA: most_bytes, resource.RLIMIT_CPU: most_seconds, resource.RLIMIT_CORE: 0}
    for kind, cap in caps.items():
        with suppress(ValueError):  # a lower limit is already in force
            resource.setrlimit(kind, (int(cap), int(cap)))
    for message in _messages(decoder, int(descriptor), arguments):
        body = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
        sys.stdout.buffer.write(len(body).to_bytes(8) + body)
        sys.stdout.buffer.flush()
