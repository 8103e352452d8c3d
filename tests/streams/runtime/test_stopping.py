"""Jobs that run together stop together, even if a library swallows a cancellation."""

import asyncio
import sys
from contextlib import suppress

from running import eventually, processes_in
from simulator.clock import Loop

from indexfeed.streams.runtime.feed import together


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


def test_a_worker_that_cannot_stop_ends_all_the_same(launch, tmp_path):
    stuck = """
import asyncio
from aiohttp import web
from indexfeed.app import cli, service

service._STOPPING_SECONDS = 0.1
web.AppRunner.cleanup = lambda self: asyncio.Event().wait()
cli.main()
"""
    service = launch("serve", "--data", tmp_path / "data", program=[sys.executable, "-c", stuck])
    assert service.stop() == 1
    assert "did not stop" in service.log.read_text()
    eventually(lambda: not processes_in(tmp_path), "its state server to end too")
