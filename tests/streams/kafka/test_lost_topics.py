"""Topics that expire, or are deleted and made again, on real Kafka; and `indexfeed gap`, which is the way on."""

from datetime import UTC, datetime, timedelta

import pytest
from lost_topics import ACCEPT, ALL_APRIL, finals, last_words
from market import CLOSE, GOLD, clock, has, nos, tick, trade
from running import command, eventually
from topics import APPEND_TIME


@pytest.mark.slow
def test_an_input_remade_while_down_and_grown_past_the_old_offset(topics, launch):
    service = launch(*topics.serve, "--clock", "replay")
    receipt = service.post(nos(), first := trade("-10"), clock("2024-04-03T00:00:00Z"))
    service.await_value(trades=1)
    service.stop()
    topics.remake("trades")
    topics.produce("trades", trade("-20"), trade("-30"))
    topics.produce("control", clock(CLOSE))
    said = last_words(service.start(wait=False))
    assert f"{topics.prefix}.trades, which was deleted and made again" in said and "`indexfeed gap`" in said

    shown = command("gap", *topics.where)
    assert shown.exit_code == 1 and "made again" in shown.stdout and "2024-04-03T00:00:00Z" in shown.stdout
    assert "--reason" in command("gap", *topics.where, "--accept", *ALL_APRIL).stderr
    assert "--until" in command("gap", *topics.where, *ACCEPT).stderr
    assert len(topics.consume("control")) == 3
    assert "FAILED  losses: records may have been lost" in command("doctor", *topics.where).stdout
    assert command("gap", *topics.where, *ACCEPT, *ALL_APRIL).exit_code == 0
    assert "ok      losses: every loss is accepted" in command("doctor", *topics.where).stdout
    for again in (command("gap", *topics.where), command("gap", *topics.where, *ACCEPT, *ALL_APRIL)):
        assert again.exit_code == 0 and "already accepted" in again.stdout
    service.start()
    (final,) = finals(topics, 1)
    has(final, value="-20.0000", trades=3, partial=True)
    assert "deleted by mistake" in final["partial_reason"]
    events = [event for record in topics.consume("journal", "-p", "0") for event in record.get("events", ())]
    assert [event["operator"] for event in events if event["type"] == "gap"] == ["ann"]
    # Offset 0 has now held two trades, and the receipt is of the first.
    assert [row.id for row in service.client.rows(receipt["id"])] == ["", first["id"], ""]
    # A refusal that only the calculator can make is found under the new topic's offsets.
    conflict = service.post(first | {"price": "-99"})
    eventually(lambda: [row.reason for row in service.client.rows(conflict["id"])] == ["conflicting-trade"])
    assert command("gap", *topics.where).exit_code == 0

    # While it runs, and the first gap does not answer for the second.
    topics.remake("trades")
    assert "made again" in last_words(service)
    shown = command("gap", *topics.where).stdout
    assert "ice-wcs-1a/2024-05/1" in shown
    # An earlier release's gap has no key, and names its loss in words.
    words = {"lost_input": shown.splitlines()[0].removeprefix("Lost from "), "lost_until": ALL_APRIL[1]}
    topics.produce("control", {"type": "gap", "time": CLOSE, "operator": "ann", "reason": "as before"} | words)
    assert "already accepted" in command("gap", *topics.where).stdout


@pytest.mark.slow
def test_input_that_expired_marks_only_the_periods_that_it_may_touch(topics, launch, gold):
    gold.write_text(GOLD.replace("1m", "1s") + 'final_after = "1s"')
    service = launch(*topics.serve, "--catalogue", gold)
    service.stop()
    now = datetime.now(UTC).isoformat()
    topics.produce("ticks", tick("90", "1", now), tick("10", "1", now))
    topics.expire("ticks", 1)
    assert "`indexfeed gap`" in last_words(service.start(wait=False))
    assert "offsets 0 to 0" in command("gap", *topics.where, *ACCEPT).stdout
    service.start()
    topics.produce("ticks", tick("7", "1", datetime.now(UTC).isoformat()))
    touched, later = topics.await_count("final", 2)
    has(touched, value="10.0", status="final", partial=True)
    has(later, value="7.0", partial=None)


@pytest.mark.slow
def test_records_with_their_senders_stamps_came_no_later_than_the_next_that_the_broker_stamped(topics, launch, gold):
    gold.write_text(GOLD.replace("1m", "1s") + 'final_after = "20s"')
    service = launch(*topics.serve, "--catalogue", gold)
    service.stop()
    topics.remake("ticks", settings={})
    period = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    topics.produce("ticks", tick("20", "1", period))
    topics.alter("ticks", APPEND_TIME)
    eventually(lambda: topics.produce("ticks", b"0") or topics.consume("ticks", "-J")[-1]["tstype"] == "logappend")
    topics.produce("ticks", tick("60", "1", period))
    topics.alter("ticks", {})
    eventually(lambda: topics.produce("ticks", b"0") or topics.consume("ticks", "-J")[-1]["tstype"] == "create")
    eventually(lambda: datetime.now(UTC) > datetime.fromisoformat(period) + timedelta(seconds=22), "the deadline")
    topics.produce("ticks", tick("100", "1", period))
    topics.alter("ticks", APPEND_TIME)
    assert command("gap", *topics.where, *ACCEPT).exit_code == 0
    service.start()
    has(topics.await_count("final", 1)[0], value="40.0", trades=2, revision=1)
    # No stamp follows the last, so it came when it was read.
    has(topics.await_count("final", 2)[1], value="60.0", trades=3, revision=2)


@pytest.mark.slow
def test_an_own_topic_is_not_input_while_it_is_unlisted(topics, launch, tmp_path):
    (own := tmp_path / "own.toml").write_text('own_topics = ["calrock"]')
    service = launch(*topics.serve, "--clock", "replay", "--catalogue", own)

    def publish_catalogue(*files):
        assert command("catalogue", *files, "--reason", "moving", service=service).exit_code == 0
        eventually(lambda: bool(topics.consume("catalogue")[-1]["catalogue"].get("own_topics")) == bool(files))

    topics.produce("trades.calrock", trade("-10"))
    service.await_value(trades=1)
    publish_catalogue()
    topics.produce("trades.calrock", trade("-99"))
    topics.expire("trades.calrock", 2)
    publish_catalogue(own)
    topics.produce("trades.calrock", trade("-20"))
    service.await_value(trades=2, value="-15.0000")

    publish_catalogue()
    topics.remake("trades.calrock")
    topics.produce("trades.calrock", *(trade("-30") for _ in range(4)))
    publish_catalogue(own)
    assert "partial" not in service.await_value(trades=6, value="-25.0000")
    topics.remake("trades.calrock")
    assert "trades.calrock, which was deleted and made again" in last_words(service)


def test_a_gap_after_a_restore_reaches_the_journal_before_the_clock_moves(launch, tmp_path, gold):
    gold.write_text(GOLD.replace("1m", "1s") + 'final_after = "3s"')
    service = launch("serve", "--data", data := tmp_path / "data", "--catalogue", gold)
    gap = ("gap", "--data", data, "--input", "every topic since Monday's backup", *ACCEPT)
    assert "another indexfeed" in command(*gap).stderr
    service.post(tick("7", "1", period := datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")))
    service.kill()
    assert command(*gap).exit_code == 0
    assert "Monday's backup" in service.start().await_value("gold-minute", period, status="final")["partial_reason"]
