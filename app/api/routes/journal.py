"""The routes by which an auditor reads what the feed has stored, to check it elsewhere."""

import sqlite3
from collections.abc import AsyncGenerator, AsyncIterator
from contextlib import aclosing

import msgspec
from aiohttp import web

from ....streams.journal.frames import DAMAGED, END, FAILED, JOURNAL, MEDIA_TYPE, Frame
from ....streams.journal.outputs import OFFICIAL_TOPICS, PUBLIC_KEYS
from ....streams.runtime.errors import Halted, describe
from ....streams.views.database import is_damage
from ...audit.remote import JOURNAL_STATE_FORMAT, JournalState
from ..parameters import invalid, several, whole_number
from ..router import OVERSEERS, Call, Problem, Routes, json_response

routes = Routes()
_TOPICS = (*OFFICIAL_TOPICS, "trail", PUBLIC_KEYS)
_BYTES_AT_A_TIME = 2**17


@routes.add("GET", "/v1/journal", OVERSEERS, JournalState)
async def journal_state(call: Call) -> web.Response:
    """The feed's settings and each partition's checkpoint. Read this, then the outputs, then the records."""
    _, store, encode = call.rulebook, call.feed.store(), msgspec.json.encode
    try:
        feed_settings = await store.feed_settings()
        assert feed_settings
        partitions = range(feed_settings.partitions)
        checkpoints = [msgspec.Raw(encode(await store.checkpoint(partition))) for partition in partitions]
        heads = [await store.head(partition) for partition in partitions]
    except Halted:
        raise
    except Exception as error:
        raise Problem(503, "not-ready", f"the journal cannot be read: {describe(error)}", Retry_After="1") from None
    return json_response(JournalState(JOURNAL_STATE_FORMAT, msgspec.Raw(encode(feed_settings)), checkpoints, heads))


@routes.add("GET", "/v1/outputs", OVERSEERS, MEDIA_TYPE, topic=f"Any of {', '.join(_TOPICS)}, parted by commas.")
async def outputs(call: Call) -> web.StreamResponse:
    """What the feed has published, from its log and not from this node's index."""
    _, topics = call.rulebook, list(dict.fromkeys(several(call.request, "topic")))
    if not topics or set(topics) - set(_TOPICS):
        raise invalid(f"'topic' must name some of {', '.join(_TOPICS)}")

    async def frames() -> AsyncGenerator[Frame]:
        async with aclosing(call.feed.store().outputs(topics)) as batches:
            async for batch in batches:
                for output in batch:
                    yield Frame(output.topic, output.offset, output.body)

    return await _export(call, frames())


@routes.add("GET", "/v1/journal/{partition}", OVERSEERS, MEDIA_TYPE, offset="Where to begin. Without it, at the first.")
async def journal_records(call: Call) -> web.StreamResponse:
    """One partition's records, byte for byte, up to where it ends now."""
    count, partition = call.recent_read_model.partitions, call.request.match_info["partition"]
    if partition not in map(str, range(count)):
        raise Problem(404, "no-partition", f"the journal's partitions are 0 to {count - 1}")
    offset = whole_number(call.request, "offset", 0, 10**11 - 1) or 0

    async def frames() -> AsyncGenerator[Frame]:
        async with aclosing(call.feed.store().read(int(partition), offset)) as batches:
            async for batch in batches:
                for entry in batch:
                    yield Frame(JOURNAL, *entry)

    return await _export(call, frames())


async def _export(call: Call, frames: AsyncGenerator[Frame]) -> web.StreamResponse:
    """It goes at its reader's pace, and holds no lock or transaction while it waits."""
    response, chunk = web.StreamResponse(headers={"Content-Type": MEDIA_TYPE}), bytearray()
    async with aclosing(frames):
        call.note("acts", act="export")
        await response.prepare(call.request)
        async for frame in _to_the_end(frames):
            chunk += frame.packed()
            if len(chunk) >= _BYTES_AT_A_TIME:
                if not call.node.keys.still_admits(call.key):
                    raise Problem(401, "key-needed", "that key was revoked or changed")
                await response.write(bytes(chunk))
                chunk.clear()
            await call.pause()
        await response.write(bytes(chunk))
    return response


async def _to_the_end(frames: AsyncIterator[Frame]) -> AsyncIterator[Frame]:
    try:
        async for frame in frames:
            yield frame
    except Exception as error:
        damaged = isinstance(error, Halted) or (isinstance(error, sqlite3.Error) and is_damage(error))
        yield Frame(DAMAGED if damaged else FAILED, 0, str(error).encode() if damaged else describe(error).encode())
    else:
        yield Frame(END)
