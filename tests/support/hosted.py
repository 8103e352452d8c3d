"""An embedded service on a thread of the test's own process, so that a test can count its work or hold it still."""

import asyncio
import threading
from contextlib import suppress
from http.client import HTTPConnection

from aiohttp import web
from running import eventually

from indexfeed import Client
from indexfeed.app.admin.keys import Keyring, editing, new_key
from indexfeed.app.api.connections import Connections
from indexfeed.app.api.router import Node
from indexfeed.app.api.routes.schemas import every_route
from indexfeed.app.api.web import new_application
from indexfeed.streams.embedded.feed import EmbeddedFeed
from indexfeed.streams.runtime.feed import together


class Hosted:
    """`roles` gives each key's name and role."""

    def __init__(self, folder, catalogue, roles, clock="replay"):
        self.keys_file, self.secrets = folder / "keys.json", {}
        with editing(self.keys_file) as keys:
            for name, role in roles.items():
                key, self.secrets[name] = new_key(name=name, role=role, requests_a_second=10_000)
                keys.append(key)
        self.feed = EmbeddedFeed(folder, clock, catalogue)
        self.node, self._stop = Node(self.feed, Keyring(self.keys_file)), asyncio.Event()
        self._thread = threading.Thread(target=asyncio.run, args=[self._serve()], daemon=True)

    def __enter__(self):
        self._thread.start()
        eventually(lambda: not self.feed.problems(), "the feed")
        return self

    def __exit__(self, *_):
        self.loop.call_soon_threadsafe(self._stop.set)
        self._thread.join(60)

    def client(self, name):
        return Client(f"http://127.0.0.1:{self.port}", self.secrets[name], timeout=60)

    def begin(self, name, path, body=None, **headers):
        """Sends a request, and leaves its answer to be read or not."""
        connection = HTTPConnection("127.0.0.1", self.port, timeout=60)
        headers["Authorization"] = f"Bearer {self.secrets[name]}"
        connection.request("GET" if body is None else "POST", path, body, headers)
        return connection

    def on_loop(self, work):
        async def run():
            return work()

        return asyncio.run_coroutine_threadsafe(run(), self.loop).result(60)

    async def _serve(self):
        self.loop, connections = asyncio.get_running_loop(), Connections(self.node.turns)
        runner = web.AppRunner(new_application(self.node, every_route(), connections), shutdown_timeout=0.1)
        await runner.setup()
        self.port = await connections.listen("127.0.0.1", 0)
        with suppress(asyncio.CancelledError):
            await together(self.feed.run(), connections.accept(runner.server, None), self._stop.wait())
        await runner.cleanup()
        await self.node.processes.close()
