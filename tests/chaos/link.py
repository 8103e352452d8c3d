"""A relay between two loopback ports, which can be cut and healed."""

import asyncio
import threading
from contextlib import suppress

from servers import free_port


class Link:
    def __init__(self, to):
        self.port, self._to = free_port(), to
        self._loop, self._whole, self._ends = asyncio.new_event_loop(), asyncio.Event(), set()
        self._whole.set()
        self._server = self._loop.run_until_complete(asyncio.start_server(self._relay, "127.0.0.1", self.port))
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()

    def cut(self):
        """Nothing passes, and nobody is told."""
        self._loop.call_soon_threadsafe(self._whole.clear)

    def heal(self, reset):
        """What was held is delivered late or, with `reset`, never."""
        if reset:
            self._loop.call_soon_threadsafe(self._drop)
        self._loop.call_soon_threadsafe(self._whole.set)

    def close(self):
        self.heal(reset=True)
        self._loop.call_soon_threadsafe(self._server.close)
        self._loop.call_soon_threadsafe(self._loop.call_later, 0.2, self._loop.stop)
        self._thread.join()

    def _drop(self):
        for end in self._ends:
            end.transport.abort()

    async def _relay(self, reader, writer):
        try:
            far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self._to)
        except OSError:
            writer.transport.abort()
            return
        self._ends |= {writer, far_writer}
        await asyncio.gather(self._pass(reader, far_writer), self._pass(far_reader, writer))
        self._ends -= {writer, far_writer}

    async def _pass(self, reader, writer):
        with suppress(OSError):
            while data := await reader.read(2**16):
                await self._whole.wait()
                if writer.is_closing():
                    break
                writer.write(data)
                await writer.drain()
        writer.close()
