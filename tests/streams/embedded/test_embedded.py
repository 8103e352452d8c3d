"""The embedded service's data folder, processes and clock."""

import os
import shutil
import signal
from datetime import UTC, datetime

import pytest
from market import CLOSE, GOLD, clock, has, nos, tick, trade
from running import calc, eventually, gold_ticks, indexfeed, processes_in, real_data


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGTERM, signal.SIGINT])
def test_it_leaves_no_process_and_starts_again_where_it_was(embedded, tmp_path, how):
    embedded.post(nos(), trade("-13"))
    assert processes_in(tmp_path / "data")
    assert embedded.stop(how) == (-9 if how == signal.SIGKILL else 0)
    eventually(lambda: not processes_in(tmp_path / "data"), "the state server to end")
    has(embedded.start().get("/v1/values/ice-wcs-1a/2024-05"), status="indicative", value="-13.0000")
    embedded.post(trade("-15"), clock(CLOSE))
    embedded.stop(how)
    assert [(v["id"], v["value"]) for v in embedded.start().get("/v1/values?index=ice-wcs-1a")] == [
        ("ice-wcs-1a/2024-05/1", "-14.0000")
    ]
    assert embedded.metric("values_total", status="final") == 0


def test_real_gold_trades_through_a_kill_give_what_calc_gives(embedded, gold):
    ticks = gold_ticks()
    embedded.post(*ticks[:1200], clock(ticks[1100]["time"]))
    embedded.kill()
    embedded.start().post(*ticks[1000:], clock("2013-10-10T00:00:00Z"))
    served = embedded.get("/v1/values")
    assert [value["value"] for value in served if "T17:29" in value["period"]] == ["1325.1", "1324.6", "1307.2"]
    calculated = calc(real_data("data/gold-futures-trades.csv"), "--catalogue", gold)
    assert [value | {"position": 0} for value in served] == [value | {"position": 0} for value in calculated]


@pytest.mark.parametrize("damage", ["removed", "garbled"])
def test_everything_but_the_journal_is_rebuilt(embedded, tmp_path, damage):
    embedded.post(nos(), trade("-13"), clock(CLOSE), trade(location="Cushing", pipeline="Keystone"))
    before = embedded.get("/v1/values")
    embedded.stop()
    for file in (tmp_path / "data/values.sqlite", tmp_path / "data/state/dump.rdb"):
        assert file.exists()
        file.unlink() if damage == "removed" else file.write_bytes(b"nonsense" * 1000)
    assert embedded.start().get("/v1/values") == before
    assert len(before) == 3


def test_state_from_another_journal_is_not_believed(embedded, tmp_path):
    embedded.post(trade("-99"))
    embedded.stop()
    (tmp_path / "data/journal.sqlite").unlink()
    embedded.start().post(trade("-13"))
    has(embedded.get("/v1/values/ice-wcs-1a/2024-05"), value="-13.0000")


def test_it_outlives_its_state_server(embedded, tmp_path):
    embedded.post(nos(), trade("-13"))
    for process in processes_in(tmp_path / "data"):
        os.kill(process, signal.SIGKILL)
    embedded.post(trade("-15"), clock(CLOSE))
    embedded.await_value(status="final", value="-14.0000", revision=1)


def test_what_it_refuses_to_start_on(embedded, tmp_path, gold):
    def refusal(*arguments):
        done = indexfeed("serve", "--data", tmp_path / "data", "--port", 0, *arguments)
        assert (done.returncode, done.stderr.count("\n")) == (2, 1), done.stderr
        return done.stderr

    assert "another indexfeed is running" in refusal("--clock", "replay")
    assert "cannot listen" in refusal("--port", embedded.port)
    embedded.stop()
    assert "begun with --clock replay" in refusal()
    gold.write_text(GOLD.replace("1m", "5m"))
    assert "'interval'" in refusal("--clock", "replay", "--catalogue", gold)
    shutil.copy(gold, tmp_path / "data/journal.sqlite")
    assert "cannot open the journal" in refusal()


def test_the_journal_keeps_its_catalogue_until_another_is_given(launch, tmp_path, gold):
    service = launch("serve", "--data", tmp_path / "data", "--clock", "replay")
    assert service.post(tick("1", "1", CLOSE))["rejected"] == 1
    service.stop()
    service.start("--catalogue", gold).stop()
    service.start().post(tick("2", "1", CLOSE), clock("2024-04-16T00:00:00Z"))
    has(service.get(f"/v1/values/gold-minute/{CLOSE}"), status="final", value="2.0")


def test_on_the_wall_clock_a_quiet_market_closes_by_itself(launch, tmp_path, gold):
    gold.write_text(GOLD.replace("1m", "2s") + 'final_after = "3s"')
    service = launch("serve", "--data", tmp_path / ("long folder é#?%20 " * 6), "--catalogue", gold)
    now = datetime.now(UTC).isoformat()
    receipt = service.post(
        tick("7", "1", now, received="2013-01-01T00:00:00Z"), clock(now), tick("1", "1", "2090" + CLOSE[4:])
    )
    assert [each["reason"] for each in receipt["rejections"]] == ["clock-not-replay", "time-in-future"]
    (final,) = eventually(lambda: service.get("/v1/values?status=final"))
    has(final, value="7.0", as_of=final["final_at"])
    assert datetime.now(UTC) >= datetime.fromisoformat(final["final_at"])
