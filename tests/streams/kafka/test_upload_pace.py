"""A long upload waits for the calculators, but not for a feed that has stopped."""

import asyncio

from indexfeed.streams.kafka import upload_pace
from indexfeed.streams.kafka.upload_pace import UploadPace


async def is_held(pace, offset):
    sending = asyncio.ensure_future(pace.after("api/0", offset))
    await asyncio.sleep(0)
    return sending if not sending.done() else None


async def test_the_ninth_part_waits_until_the_first_is_calculated():
    reached = {"api/0": -1}
    pace = UploadPace(reached.__getitem__)
    assert [await is_held(pace, offset) for offset in range(1999, 16_000, 2000)] == [None] * 8
    ninth = await is_held(pace, 17_999)
    assert ninth
    reached["api/0"] = 3999
    await ninth
    assert not await is_held(pace, 19_999)


async def test_a_feed_that_has_stopped_holds_an_upload_up_once_and_paces_it_again_when_it_goes_on(monkeypatch):
    monkeypatch.setattr(upload_pace, "_PATIENCE_SECONDS", 0.02)
    reached = {"api/0": -1}
    pace = UploadPace(reached.__getitem__)
    for offset in range(9):
        await pace.after("api/0", offset)
    assert [await is_held(pace, offset) for offset in range(9, 30)] == [None] * 21
    reached["api/0"] = 2
    held = await is_held(pace, 30)
    assert held
    await held
