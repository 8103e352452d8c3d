"""Accepts connections, and never so many that the feed has no file descriptor left for its own servers and files."""

import asyncio
import logging
import resource
import socket
import ssl
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import count

from aiohttp import web

from ...streams.runtime.feed import together
from .turns import Turns

log = logging.getLogger(__name__)

_MOST_CONNECTIONS = 10_000
_DESCRIPTORS_KEPT_BACK = 256
_BACKLOG = 1024
_MOST_UNSENT_BYTES = 2**17
_ACCEPTED_IN_A_TURN = 32


class _Connection(socket.socket):
    """asyncio tells nobody of a connection until its TLS handshake is over, so the sockets themselves are counted."""

    on_close: Callable[["_Connection"], None]
    opening: "asyncio.Task[None]"
    transport: asyncio.Transport | None = None
    # The id of the key whose request it carries. None between requests, and on a route that needs no key.
    holder: str | None = None

    def close(self) -> None:
        self.on_close(self)
        super().close()


class Connections:
    """When they are too many, whoever holds the most loses one. Connections without a key count as one holder."""

    def __init__(self, turns: Turns) -> None:
        self._turns = turns
        self._listeners: list[socket.socket] = []
        self._by_descriptor: dict[int, _Connection] = {}
        # Each holder's connections, oldest first.
        self._held: dict[str | None, dict[_Connection, None]] = {}
        self._most = _MOST_CONNECTIONS
        self._warned = False

    async def listen(self, host: str, port: int) -> int:
        """Returns the port. Raises OSError."""
        # An upload takes a second descriptor, for its file.
        self._most = max(16, min(_MOST_CONNECTIONS, (_raise_descriptor_limit() - _DESCRIPTORS_KEPT_BACK) // 2))
        async with await asyncio.get_running_loop().create_server(
            asyncio.Protocol, host, port, start_serving=False
        ) as bound:
            self._listeners = [each.dup() for each in bound.sockets]
        for listener in self._listeners:
            listener.listen(_BACKLOG)
        return self._listeners[0].getsockname()[1]

    async def accept(self, server: web.Server, tls: ssl.SSLContext | None) -> None:
        """Until cancelled."""
        try:
            await together(*(self._accept(listener, server, tls) for listener in self._listeners))
        finally:
            for listener in self._listeners:
                listener.close()

    @contextmanager
    def held_by(self, holder: str | None, request: web.Request) -> Iterator[None]:
        found = request.get_extra_info("socket")
        connection = self._by_descriptor.get(found.fileno()) if found else None
        self._move(connection, holder)
        try:
            yield
        finally:
            self._move(connection, None)

    async def _accept(self, listener: socket.socket, server: web.Server, tls: ssl.SSLContext | None) -> None:
        for number in count():
            try:
                accepted, _ = await asyncio.get_running_loop().sock_accept(listener)
            except ConnectionError:
                continue
            except OSError as error:
                log.warning("cannot accept a connection: %s", error.strerror)
                await asyncio.sleep(1)
                continue
            if len(self._by_descriptor) >= self._most:
                self._drop_one()
            connection = _Connection(accepted.family, accepted.type, accepted.proto, accepted.detach())
            # Or the kernel would hold megabytes for each reader that has stalled, out of what all sockets share.
            with suppress(OSError):
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, _MOST_UNSENT_BYTES)
            connection.on_close = self._forget
            connection.opening = asyncio.create_task(_open(connection, server, tls))
            self._by_descriptor[connection.fileno()] = connection
            self._held.setdefault(None, {})[connection] = None
            # A handshake is work enough for one turn.
            if tls or number % _ACCEPTED_IN_A_TURN == 0:
                await self._turns.take(self)

    def _drop_one(self) -> None:
        if not self._warned:
            log.warning("%d connections are open, which is the most; whoever holds the most loses one", self._most)
            self._warned = True
        connection = next(iter(max(self._held.values(), key=len)))
        self._forget(connection)
        if connection.transport:
            connection.transport.abort()
        else:
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    def _move(self, connection: _Connection | None, holder: str | None) -> None:
        if connection and connection in self._held.get(connection.holder, ()):
            del self._held[connection.holder][connection]
            connection.holder = holder
            self._held.setdefault(holder, {})[connection] = None

    def _forget(self, connection: _Connection) -> None:
        self._by_descriptor.pop(connection.fileno(), None)
        self._held[connection.holder].pop(connection, None)


async def _open(connection: _Connection, server: web.Server, tls: ssl.SSLContext | None) -> None:
    try:
        connection.transport, _ = await asyncio.get_running_loop().connect_accepted_socket(server, connection, ssl=tls)
    except OSError:
        connection.close()  # the handshake failed, or the caller has gone


def _raise_descriptor_limit() -> int:
    """The usual soft limit of 1,024 is less than one key's streams may take."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = 2 * _MOST_CONNECTIONS + _DESCRIPTORS_KEPT_BACK
    if soft == resource.RLIM_INFINITY or soft >= wanted:
        return wanted
    with suppress(ValueError, OSError):
        resource.setrlimit(
            resource.RLIMIT_NOFILE, (wanted if hard == resource.RLIM_INFINITY else min(wanted, hard), hard)
        )
    return resource.getrlimit(resource.RLIMIT_NOFILE)[0]
