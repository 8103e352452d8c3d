"""Child processes for work that cannot be cut into short steps, such as reading a workbook or explaining a period.

A thread would not do: it would take the interpreter's lock from the feed, and its garbage would pause the feed.
Nor would `concurrent.futures`, which cannot talk to a job under way or end one, and loses its pool with any process.
"""

import asyncio
import os
import pickle
import resource
import signal
import socket
import sys
import threading
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager, suppress
from functools import lru_cache
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from ...processors.catalogue.rulebook import Rulebook
from ...schemas.catalogue import Catalogue
from ...streams.runtime.garbage import child_program

_NICENESS = 5
_IDLE_KEPT = 2
# A process seldom gives memory back, so one that has grown by this much is not used again.
_MOST_GROWTH_BYTES = 100 * 2**20
_LENGTH_BYTES = 8


class ChildLost(Exception):
    """The process could not start, or ended: the system may have killed it for its memory."""


class _Ended(NamedTuple):
    error: Exception | None
    reusable: bool


class Child:
    """The service's end. Messages are pickled: both ends are ours, and the socket has no address."""

    def __init__(self, process: asyncio.subprocess.Process, channel: socket.socket) -> None:
        self.process, self._channel = process, channel
        self.reusable = False

    async def begin(self, job: Callable[..., None], arguments: Sequence[Any], descriptors: Sequence[int]) -> None:
        self.reusable = False
        try:
            socket.send_fds(self._channel, [b"\0"], descriptors)
        except OSError:
            raise ChildLost from None
        await self.send((job, arguments))

    async def send(self, message: object) -> None:
        try:
            await asyncio.get_running_loop().sock_sendall(self._channel, _framed(message))
        except OSError:
            raise ChildLost from None

    async def messages(self) -> AsyncIterator[Any]:
        """Until the job returns. Raises what it raised, or ChildLost."""
        while True:
            message = pickle.loads(await self._read(int.from_bytes(await self._read(_LENGTH_BYTES))))
            if isinstance(message, _Ended):
                self.reusable = message.reusable
                if message.error:
                    raise message.error
                return
            yield message

    async def end(self) -> None:
        # Not `process.kill()`, which may reap the child behind asyncio's back.
        if self.process.returncode is None:
            with suppress(ProcessLookupError):
                os.kill(self.process.pid, signal.SIGKILL)
        self._channel.close()
        await self.process.wait()

    async def _read(self, size: int) -> memoryview:
        whole = rest = memoryview(bytearray(size))
        with suppress(OSError):
            while rest and (count := await asyncio.get_running_loop().sock_recv_into(self._channel, rest)):
                rest = rest[count:]
        if rest:
            raise ChildLost
        return whole


class Parent:
    """The job's end. `send` waits while the service is not reading, so a job cannot run far ahead."""

    def __init__(self, channel: socket.socket, descriptors: list[int]) -> None:
        self._channel, self.descriptors = channel, descriptors

    def send(self, message: object) -> None:
        try:
            self._channel.sendall(_framed(message))
        except OSError:
            os._exit(0)

    def receive(self) -> Any:
        return pickle.loads(self._read(int.from_bytes(self._read(_LENGTH_BYTES))))

    def _read(self, size: int) -> bytearray:
        whole = bytearray()
        with suppress(OSError):
            while len(whole) < size and (more := self._channel.recv(min(size - len(whole), 2**20))):
                whole += more
        if len(whole) < size:
            os._exit(0)
        return whole


class ProcessPool:
    """Each job has a process to itself. The callers limit how many run at once."""

    def __init__(self) -> None:
        self._idle: list[Child] = []
        self._taken = asyncio.Event()

    @asynccontextmanager
    async def running(
        self, job: Callable[..., None], *arguments: Any, descriptors: Sequence[int] = ()
    ) -> AsyncIterator[Child]:
        """Calls `job(Parent, *arguments)` in a child. Leaving the block before the job has returned kills it."""
        self._idle = [child for child in self._idle if child.process.returncode is None]
        child = self._idle.pop() if self._idle else await _start(())
        self._taken.set()
        try:
            await child.begin(job, arguments, descriptors)
            yield child
        finally:
            if child.reusable and len(self._idle) < _IDLE_KEPT:
                self._idle.append(child)
            else:
                await child.end()

    async def keep_one_ready(self, modules: Sequence[str]) -> None:
        """Until cancelled: a process with these modules imported, so that the next job need not wait for one."""
        while True:
            self._taken.clear()
            if not self._idle:
                with suppress(ChildLost):
                    spare = await _start(modules)
                    self._idle.insert(0, spare)
            await self._taken.wait()

    async def close(self) -> None:
        while self._idle:
            await self._idle.pop().end()


@lru_cache(maxsize=1)
def packed(rulebook: Rulebook) -> bytes:
    """As a job's argument."""
    return msgspec.json.encode(rulebook.catalogue)


@lru_cache(maxsize=1)
def unpacked(catalogue: bytes) -> Rulebook:
    return Rulebook(msgspec.json.decode(catalogue, type=Catalogue))


async def _start(modules: Sequence[str]) -> Child:
    try:
        ours, theirs = socket.socketpair()
        with theirs:
            command = (sys.executable, "-P", "-c", child_program(__name__), str(theirs.fileno()))
            # In a process group of its own, because a signal to the service's group is the service's to act on.
            process = await asyncio.create_subprocess_exec(
                *command, *modules, stdin=asyncio.subprocess.PIPE, pass_fds=[theirs.fileno()], process_group=0
            )
    except OSError as error:
        raise ChildLost from error
    ours.setblocking(False)
    return Child(process, ours)


def _framed(message: object) -> bytes:
    body = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
    return len(body).to_bytes(_LENGTH_BYTES) + body


def main() -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    # The service holds the other end of standard input, so this ends the child however the service dies.
    threading.Thread(target=lambda: (os.read(0, 1), os._exit(0)), daemon=True).start()
    for module in sys.argv[2:]:
        import_module(module)
    os.nice(_NICENESS)
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")  # short of memory, Linux kills this before the feed
    channel, at_first = socket.socket(fileno=int(sys.argv[1])), _peak_bytes()
    while True:
        try:
            parent, error = Parent(channel, socket.recv_fds(channel, 1, 1)[1]), None
        except OSError:
            return
        job, arguments = parent.receive()
        try:
            job(parent, *arguments)
        except Exception as raised:
            error = raised
        for descriptor in parent.descriptors:
            os.close(descriptor)
        parent.send(_Ended(error, _peak_bytes() - at_first < _MOST_GROWTH_BYTES))


def _peak_bytes() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
