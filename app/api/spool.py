"""Receives an upload's body into a temporary file."""

import asyncio
import tempfile
from collections import defaultdict
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import BinaryIO

from aiohttp import BodyPartReader, web
from aiohttp.http_exceptions import HttpProcessingError

from ..files.decoders.messages import MAX_UNPACKED_BYTES
from ..files.options import Unreadable
from .router import Call, Problem

HELD_IN_MEMORY = 2**17
_STALL_SECONDS = 60
_DISK_FOR_A_KEY = MAX_UNPACKED_BYTES


class Spools:
    """While a key's files fill its share of the disk, only the oldest of them may grow. The others wait."""

    def __init__(self) -> None:
        self._shares: defaultdict[str, _Share] = defaultdict(_Share)

    @asynccontextmanager
    async def received(self, call: Call) -> AsyncIterator[BinaryIO]:
        """The whole body, with the file's position at its end. Raises Unreadable."""
        share = self._shares[call.key.id]
        with tempfile.SpooledTemporaryFile(HELD_IN_MEMORY) as spool:
            file: BinaryIO = spool  # type: ignore[assignment]
            try:
                await _receive(call, file, share)
                yield file
            finally:
                share.release(file)


class _Share:
    def __init__(self) -> None:
        # Of the files that are on disk, oldest first.
        self._sizes: dict[BinaryIO, int] = {}
        self._total = 0
        self._released = asyncio.Event()

    async def grow(self, file: BinaryIO, size: int) -> None:
        if size > HELD_IN_MEMORY:
            more = size - self._sizes.setdefault(file, 0)
            while self._total + more > _DISK_FOR_A_KEY and file is not next(iter(self._sizes)):
                await self._released.wait()
            self._sizes[file], self._total = size, self._total + more

    def release(self, file: BinaryIO) -> None:
        if file in self._sizes:
            self._total -= self._sizes.pop(file)
            self._released.set()
            self._released.clear()


async def _receive(call: Call, file: BinaryIO, share: _Share) -> None:
    request = call.request
    too_large = Problem(413, "too-large", f"an upload may have {MAX_UNPACKED_BYTES >> 20} MB, unpacked; split it")
    if (request.content_length or 0) > MAX_UNPACKED_BYTES:
        raise too_large
    chunks = _form_file(request) if request.content_type == "multipart/form-data" else request.content.iter_any()
    try:
        async with asyncio.timeout(_STALL_SECONDS) as deadline:
            async for chunk in chunks:
                if file.tell() + len(chunk) > MAX_UNPACKED_BYTES:
                    raise too_large
                deadline.reschedule(None)
                await share.grow(file, file.tell() + len(chunk))
                await call.node.turns.pause(call.queue)
                file.write(chunk)
                deadline.reschedule(asyncio.get_running_loop().time() + _STALL_SECONDS)
        file.flush()
    except TimeoutError:
        raise Problem(408, "stalled", f"nothing came for {_STALL_SECONDS} seconds") from None
    except (ValueError, AssertionError, HttpProcessingError, web.RequestPayloadError) as error:
        raise Unreadable(f"the upload cannot be read: {' '.join(str(error).split())[:200]}") from None
    except ConnectionError:
        raise
    except OSError as error:
        raise Problem(503, "not-durable", f"the upload cannot be stored: {error.strerror}") from None


async def _form_file(request: web.Request) -> AsyncIterator[bytes]:
    form = await request.multipart()
    part = await form.next()
    if isinstance(part, BodyPartReader) and part.filename is not None:
        while chunk := await part.read_chunk(2**16):
            yield chunk
        if await form.next() is None:
            return
    raise ValueError("a form must hold one file and nothing else; settings go in the query")
