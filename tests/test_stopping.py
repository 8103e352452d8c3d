"""Jobs that run together stop together, even if a library swallows a cancellation."""

import asyncio
from contextlib import suppress

from simulator.clock import Loop

from indexfeed.streams.feed import together


def test_a_job_that_swallows_its_cancellation_is_still_ended_before_its_owner():
    ended = []

    async def stubborn():
        try:
            with suppress(asyncio.CancelledError):
                await asyncio.Event().wait()
            await asyncio.Event().wait()
        finally:
            await asyncio.sleep(1)
            ended.append("job")

    async def owner():
        try:
            await together(stubborn())
        finally:
            ended.append("owner")

    with asyncio.Runner(loop_factory=Loop) as runner:
        runner.run(together(owner(), asyncio.sleep(1)))
    assert ended == ["job", "owner"]
