"""A new API node is ready before it has read the earlier values, and never answers as though it had them."""

import json
import sys

from calculator_rig import minute
from market import CLOSE, amend, clock, nos, tick, trade
from running import eventually

# It holds each step back through the history until a file exists.
HELD_BACK = """
import asyncio, os
from indexfeed.app.api import web
from indexfeed.app.cli import main
from indexfeed.streams.kafka import history_reader as history

step_back = history.HistoryReader._step_back

async def held(*arguments):
    while not os.path.exists("go on"):
        await asyncio.sleep(0.05)
    await step_back(*arguments)

history.HistoryReader._step_back, history._RECENT, history._STEP, history._AT_A_TIME = held, 20, 30, 7
web._HISTORY_SECONDS = 0
main()
"""


def test_it_answers_what_it_can_be_sure_of_and_then_everything(topics, launch, gold, tmp_path):
    serve = [*topics.serve, "--clock", "replay", "--catalogue", gold, "--partitions", "1"]
    old = launch(*serve)
    old.post(nos(), first := trade("-10"), *(tick("7", "1", minute(n)) for n in range(50)))
    old.await_value("gold-minute", minute(49), status="indicative")
    old.post(clock(CLOSE))
    old.await_value(status="final")
    early = old.request("/v1/changes?limit=1")[2]["Position"]
    # A later stretch of intervals, so that the crude final lies far back and its correction near the end.
    old.post(*(tick("8", "1", f"2024-04-16T10:{n:02}:00Z") for n in range(40)), clock("2024-04-16T12:00:00Z"))
    old.await_value("gold-minute", "2024-04-16T10:39:00Z", status="final")
    late = old.client.changes()[1]
    old.post(amend(first, "2024-04-16T16:00:00Z", price="-11"), clock("2024-04-17T00:00:00Z"))
    old.await_value(revision=2)
    old.post(tick("9", "1", open_period := "2024-04-17T00:00:00Z"))
    old.await_value("gold-minute", open_period)

    node = launch(*serve, "--role", "api", "--data", tmp_path / "new", program=[sys.executable, "-c", HELD_BACK])
    sure = [
        "/v1/values/ice-wcs-1a/2024-05",
        "/v1/values/gold-minute/2024-04-16T10:39:00Z",
        f"/v1/values/gold-minute/{open_period}",
        "/v1/values?index=ice-wcs-1a&period=2024-05&official=true",
        "/v1/values?status=indicative",
        f"/v1/changes?after={late}",
    ]
    unsure = [
        f"/v1/values/gold-minute/{minute(49)}",
        "/v1/values/ice-wcs-1a/2024-05?revision=1",
        "/v1/values?index=ice-wcs-1a&period=2024-05",
        "/v1/values?index=ice-wcs-1a&period=2024-05&official=true&known_at=2024-04-16T12:00:00Z",
        "/v1/values?index=gold-minute",
        "/v1/changes",
        f"/v1/changes?after={early}",
        "/readyz?history=true",
    ]
    for restarted in (False, True):
        assert [node.get(path) for path in sure] == [old.get(path) for path in sure]
        for path in (*unsure, "/v1/stream?snapshot=true", "/v1/values/gold-minute/2023-01-01T00:00:00Z"):
            status, body, _ = node.request(path)
            assert status == 503 and b"earlier values" in body, path
        eventually(lambda: node.metric("unread_values") > 50)
        if not restarted:
            node.stop()
            node.start()

    (node.log.parent / "go on").touch()
    eventually(lambda: node.request("/readyz?history=true")[0] == 200)
    assert [node.get(path) for path in sure + unsure] == [old.get(path) for path in sure + unsure]
    assert len(json.loads(node.request("/v1/values?index=gold-minute&status=final")[1])) == 90
    assert eventually(lambda: node.request("/v1/values/ice-wcs-1a/2024-05/explain")[0] == 200)
