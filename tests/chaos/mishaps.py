"""What is too slow for `make test`, or needs brokers of its own. `make chaos` runs it with pytest."""

import asyncio
import json
import signal
import time
from datetime import UTC, datetime

import pytest
from lost_topics import ACCEPT, ALL_APRIL, finals, last_words
from market import CLOSE, GOLD, amend, clock, has, nos, tick, trade
from running import command, eventually
from servers import Kafka, free_port
from topics import APPEND_TIME, FOR_EVER, Topics

from indexfeed.streams.kafka.cluster import Cluster
from indexfeed.streams.kafka.topics import prepare

from .link import Link


@pytest.fixture
def pair(tmp_path, redis, launch):
    """Two brokers. The first is the controller, and has every topic: Kafka's own, and those of a feed not yet begun."""
    first, second = Kafka(tmp_path / "first"), Kafka(tmp_path / "second")
    second.settings |= {"process.roles": "broker", "node.id": 2, "listeners": f"PLAINTEXT://{second.address}"}
    second.settings["controller.quorum.voters"] = first.settings["controller.quorum.voters"]
    # Brokers reach each other by a listener of their own, so that replication alone can be cut.
    for broker in (first, second):
        broker.link = Link(port := free_port())
        broker.settings["listeners"] += f",BROKERS://127.0.0.1:{port}"
        broker.settings["advertised.listeners"] += f",BROKERS://127.0.0.1:{broker.link.port}"
        broker.settings["listener.security.protocol.map"] += ",BROKERS:PLAINTEXT"
        broker.settings |= {"inter.broker.listener.name": "BROKERS", "replica.lag.time.max.ms": 8000}
    try:
        first.start()
        launch(*Topics(first, redis).serve).stop()
        topics = Topics(first, redis)
        asyncio.run(prepare(Cluster(topics.address, topics.prefix), 4))
        yield topics, first, second
    finally:
        for broker in (first, second):
            broker.stop(kill=True)
            broker.link.close()


def join(topics, broker):
    broker.start()
    eventually(lambda: len(topics.administer(lambda admin: admin.describe_cluster())["brokers"]) == 2)


def test_a_trade_that_waits_for_a_dead_follower_counts_in_the_final(pair, launch, gold):
    topics, _, leader = pair
    join(topics, leader)
    topics.remake("ticks", brokers=[2, 1])
    gold.write_text(GOLD.replace("1m", "1s") + 'final_after = "3s"')
    launch(*topics.serve, "--catalogue", gold)
    now = datetime.now(UTC).isoformat()
    topics.produce("ticks", tick("10", "1", now))
    leader.link.cut()
    # It is stamped at once, and acknowledged only when the follower is put out of the in-sync set.
    topics.produce("ticks", tick("20", "1", now))
    acknowledged = datetime.now(UTC)
    final = topics.await_count("final", 1)[0]
    assert acknowledged > datetime.fromisoformat(final["final_at"]), "the follower held nothing up"
    has(final, status="final", value="15.0", trades=2)


def test_a_silent_broker_that_the_cluster_still_lists_holds_nobody_up(pair, launch, redis):
    topics, first, second = pair
    first.stop()
    first.settings["broker.session.timeout.ms"] = second.settings["broker.session.timeout.ms"] = 600_000
    first.start()
    join(topics, second)
    second.process.send_signal(signal.SIGSTOP)
    service = launch(*topics.serve, "--clock", "replay")
    service.post(nos(), trade("-13"), clock(CLOSE))
    service.await_value(status="final", value="-13.0000")
    assert len(topics.administer(lambda admin: admin.describe_cluster())["brokers"]) == 2
    assert "recovering" not in service.log.read_text()


def test_a_log_that_is_cut_back_and_grows_again_under_the_same_id(pair, launch):
    """As after an unclean election, or on a disk put back from a snapshot."""
    topics, broker, _ = pair
    service = launch(*topics.serve, "--clock", "replay")
    service.post(nos(), trade("-10"))
    segment = broker.folder / "data" / f"{topics.prefix}.trades-0" / f"{0:020}.log"
    size = segment.stat().st_size
    service.post(trade("-20"))
    service.await_value(trades=2)
    service.signal_all(signal.SIGSTOP)
    broker.stop(kill=True)
    with segment.open("r+b") as file:
        file.truncate(size)
    broker.start()
    topics.produce("trades", trade("-30"), trade("-60"))
    topics.produce("control", clock(CLOSE))
    service.signal_all(signal.SIGCONT)
    assert "cut back below offset 2" in last_words(service)
    assert command("gap", *topics.where, *ACCEPT, *ALL_APRIL).exit_code == 0
    service.start()
    has(finals(topics, 1)[0], value="-30.0000", trades=4, partial=True)


def test_a_journal_without_topic_ids_knows_a_remade_input_by_its_time_stamps(topics, launch):
    def as_first_released():
        feed_settings = topics.consume("catalogue")[-1]
        feed_settings.pop("topics", None)
        topics.produce("catalogue", json.dumps(feed_settings, separators=(",", ":")).encode())

    sequencer = launch(*topics.serve, "--clock", "replay", "--role", "sequencer")
    topics.produce("trades", trade("-10"))
    eventually(lambda: any("events" in record for record in topics.consume("journal")))
    sequencer.stop()
    as_first_released()
    assert command("gap", *topics.where).exit_code == 0
    time.sleep(1)  # what brokers' clocks may differ by
    topics.remake("trades")
    topics.produce("trades", trade("-20"), trade("-30"))
    topics.produce("control", nos(), clock(CLOSE))
    assert "`indexfeed gap`" in last_words(sequencer.start(wait=False))
    assert command("gap", *topics.where, *ACCEPT, *ALL_APRIL).exit_code == 0
    launch(*topics.serve, "--clock", "replay")
    has(finals(topics, 1)[0], value="-20.0000", trades=3, partial=True)


def test_remade_outputs_are_filled_again_from_the_journal_and_a_remade_journal_is_refused(topics, launch):
    api = launch(*topics.serve, "--clock", "replay", "--role", "api", wait=False)
    worker = launch(*topics.serve, "--clock", "replay", "--role", "sequencer", "--role", "calculator")
    api.wait_until_ready().post(nos(), first := trade("-10"), clock(CLOSE))
    api.await_value(revision=1)
    published, position = finals(topics, 1), api.client.changes()[1]

    topics.remake("final", FOR_EVER)
    api.post(amend(first, "2024-04-16T16:00:00Z", price="-11"), clock("2024-04-17T00:00:00Z"))
    assert "`indexfeed gap`" in last_words(worker)
    assert command("gap", *topics.where, *ACCEPT).exit_code == 0
    worker.start()
    assert "partial" not in api.await_value(revision=2, value="-11.0000")
    assert finals(topics, 2)[:1] == published
    assert "ice-wcs-1a/2024-05/2" in [value.id for value in api.client.changes(after=position)[0]]

    worker.stop()
    topics.remake("checkpoints", FOR_EVER)
    assert "too few partitions" in command("gap", *topics.where).stderr
    topics.remake("checkpoints", FOR_EVER, partitions=4)
    assert "`indexfeed gap`" in last_words(worker.start(wait=False))
    assert command("gap", *topics.where, *ACCEPT).exit_code == 0
    worker.start()
    api.post(amend(first, "2024-04-17T16:00:00Z", price="-12"), clock("2024-04-18T00:00:00Z"))
    assert [value["value"] for value in finals(topics, 3)] == ["-10.0000", "-11.0000", "-12.0000"]
    assert "Verified: 6 official values" in command("verify", *topics.where).stdout

    topics.remake("journal", FOR_EVER, partitions=4)
    assert "restore" in last_words(worker)
    assert topics.consume("journal") == []


def test_the_api_follows_outputs_that_are_made_again_and_need_no_gap(topics, launch):
    service = launch(*topics.serve, "--clock", "replay")
    for _ in range(5):
        service.post(trade("-10"))
    service.await_value(trades=5)
    for name in ("trail", "receipts", "rejected", "live"):
        topics.remake(name, FOR_EVER)
    receipt = eventually(lambda: service.request("/readyz")[0] == 200 and service.post(trade("-40")))
    service.await_value(trades=6, value="-15.0000")
    eventually(lambda: [row.outcome for row in service.client.rows(receipt["id"])] == ["counted"])


@pytest.mark.timeout(900)
def test_a_final_comes_from_behind_1_200_000_refused_events(topics, launch):
    topics.create("trades", 4, APPEND_TIME)
    topics.create("control", 1, APPEND_TIME)
    for partition in range(4):
        topics.produce("trades", *[b"{"] * 300_000, options=["-p", str(partition), "-z", "zstd"])
    topics.produce("trades", trade("-13"))
    topics.produce("control", nos(), clock(CLOSE))
    began = time.monotonic()
    service = launch(*topics.serve, "--clock", "replay", "--role", "sequencer", "--role", "calculator")
    refused = 0
    while refused < 1_200_000:
        eventually(lambda last=refused: service.metric("events_total", outcome="rejected") > last, "progress", pause=1)
        refused = service.metric("events_total", outcome="rejected")
    has(finals(topics, 1)[0], value="-13.0000")
    print(f"The final came after {time.monotonic() - began:.0f} s.")
    assert refused == 1_200_000 and "recovering" not in service.log.read_text()
    assert service.metric("journal_records_total") > 1_200_000 / 8000
