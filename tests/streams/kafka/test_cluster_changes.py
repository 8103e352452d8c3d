"""What is done to a real cluster, or around a worker, without any record being lost."""

import asyncio
import os
import socket
import time

import pytest
from market import CLOSE, amend, clock, nos, trade
from running import command, eventually
from topics import APPEND_TIME, FOR_EVER, Topics

from indexfeed.streams.kafka.cluster import Cluster, started
from indexfeed.streams.kafka.topics import check_config

OUTPUTS = ("final", "indicators", "live", "trail", "receipts", "rejected")


def test_outputs_given_more_partitions_are_followed_and_each_index_keeps_its_order(topics, launch):
    service = launch(*topics.serve, "--clock", "replay")
    service.post(nos(), first := trade("-10"), clock(CLOSE))
    service.await_value(revision=1)
    position = service.client.changes()[1]
    api = launch(*topics.serve, "--clock", "replay", "--role", "api")
    service.stop()
    for name in OUTPUTS:
        topics.grow(name, 5)
    later = amend(first, "2024-04-16T16:00:00Z", price="-11"), trade(location="Cushing", pipeline=None), b"{"
    receipt = service.start().post(*later, clock("2024-04-17T00:00:00Z"))
    api.await_value(revision=2)
    api.await_value("ice-wcs-cus-1a", status="indicative")
    assert [value.id for value in api.client.changes(after=position)[0]] == [f"ice-wcs-1{k}/2024-05/2" for k in "ab"]
    assert [value["revision"] for value in topics.consume("final", "-p", "0")] == [1, 1, 2, 2]
    eventually(lambda: api.request(f"/v1/receipts/{receipt['id']}")[0] == 200)
    outcomes = ["counted", "counted", "rejected", "counted"]
    eventually(lambda: [row.outcome for row in api.client.rows(receipt["id"])] == outcomes)


@pytest.mark.slow
def test_an_index_that_lies_in_two_partitions_is_verified_backed_up_and_restored(
    topics, launch, kafka, redis, tmp_path
):
    """As a release that followed the count of partitions could leave it: the later revision in the lower one."""
    service = launch("serve", "--data", tmp_path / "data", "--clock", "replay")
    service.post(nos(), first := trade("-10"), clock(CLOSE))
    service.post(amend(first, "2024-04-16T16:00:00Z", price="-11"), clock("2024-04-17T00:00:00Z"))
    service.stop()
    command("backup", tmp_path / "first", "--data", tmp_path / "data")
    command("restore", tmp_path / "first", *topics.where)
    published = topics.consume("final")
    topics.remake("final", FOR_EVER, partitions=2)
    for value in published:
        topics.produce("final", value, options=["-p", str(2 - value["revision"])])
    assert "Verified: 4 official values" in command("verify", *topics.where).stdout
    assert command("backup", tmp_path / "second", *topics.where).exit_code == 0
    assert command("restore", tmp_path / "second", *(anew := Topics(kafka, redis)).where).exit_code == 0
    assert [value["revision"] for value in anew.consume("final") if value["index"] == "ice-wcs-1a"] == [1, 2]


FAUSTS = {
    "BROKER_URL": "kafka://127.0.0.1:{silent}",
    "BROKER_CONSUMER_URL": "kafka://127.0.0.1:{silent}",
    "APP_VERSION": "2",
    "APP_ID_FORMAT": "elsewhere",
    "PROCESSING_GUARANTEE": "exactly_once",
    "WEB_PORT": "tcp://web:80",
    "FAUST_WEB_PORT": "tcp://web:80",
    "F_LOOP": "eventlet",
    "DJANGO_SETTINGS_MODULE": "site.settings",
}


@pytest.fixture
def silent():
    """The port of a server that accepts connections and says nothing."""
    with socket.create_server(("127.0.0.1", 0), backlog=1000) as server:
        yield server.getsockname()[1]


def settles(topics, service):
    topics.produce("trades", trade("-13"), b"{")
    topics.produce("control", nos(), clock(CLOSE))
    service.await_value(status="final", value="-13.0000")


@pytest.mark.slow
def test_fausts_own_environment_changes_nothing_and_lag_tools_see_the_sequencer(topics, launch, silent):
    environment = {name: value.format(silent=silent) for name, value in FAUSTS.items()}
    settles(topics, launch(*topics.serve, "--clock", "replay", environment=environment))
    assert f"{topics.prefix}.calculators" in dict(topics.administer(lambda admin: admin.list_consumer_groups()))

    def committed():
        offsets = topics.administer(lambda admin: admin.list_consumer_group_offsets(f"{topics.prefix}.inputs"))
        return {partition.topic.partition(".")[2]: at.offset for partition, at in offsets.items()}

    eventually(lambda: committed() == {"trades": 2, "quotes": 0, "ticks": 0, "reference": 0, "control": 2})


@pytest.mark.slow
def test_a_broker_that_says_nothing_holds_nobody_up(topics, launch, silent, redis):
    servers = ",".join([f"127.0.0.1:{silent}"] * 9 + [topics.address])
    service = launch(
        "serve", "--kafka", servers, "--topic-prefix", topics.prefix, "--redis", redis.url, "--clock", "replay"
    )
    settles(topics, service)
    assert "Timeout" not in service.log.read_text()


@pytest.mark.slow
def test_a_worker_whose_clock_is_a_day_fast_stamps_its_records_by_the_brokers(topics, launch, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(
        "import time; true = time.time_ns\n"
        "time.time_ns = lambda: true() + 86400 * 10**9; time.time = lambda: time.time_ns() / 1e9\n"
        # aiokafka's compiled code would read the machine's clock for itself.
        "import os; os.environ['AIOKAFKA_NO_EXTENSIONS'] = '1'"
    )
    path = os.pathsep.join(filter(None, (str(tmp_path), os.environ.get("PYTHONPATH"))))
    began = time.time()
    service = launch(*topics.serve, "--clock", "replay", environment={"PYTHONPATH": path})
    service.post(b"{")
    settles(topics, service)
    for name in ("journal", "final", "receipts", "rejected"):
        stamps = topics.consume(name, "-f", "%T\n")
        assert began - 1 < min(stamps) / 1000 <= max(stamps) / 1000 < time.time() + 1


@pytest.mark.slow
def test_settings_are_judged_while_it_runs(topics, launch):
    service = launch(*topics.serve, "--clock", "replay", "--role", "sequencer")
    topics.alter("final", {"retention.ms": "86400000"})
    eventually(lambda: service.metric("unsafe_topic_settings") == 1)
    assert "final has retention.ms=86400000" in service.log.read_text()
    topics.alter("journal", FOR_EVER | {"max.message.bytes": "10000"})
    assert service.process.wait(60) == 2
    assert "journal has max.message.bytes=10000" in service.log.read_text().splitlines()[-1]


SAFE = APPEND_TIME | FOR_EVER | {"retention.bytes": "-1", "cleanup.policy": "delete", "min.insync.replicas": "2"}
SAFE |= {"unclean.leader.election.enable": "false", "max.message.bytes": "1048588"}


@pytest.mark.parametrize(
    ("name", "settings", "replicas", "brokers", "fatal"),
    [
        ("journal", {"min.insync.replicas": "1"}, 2, 3, [True]),
        ("journal", {"min.insync.replicas": "1"}, 2, 2, [False]),
        ("trades", {"min.insync.replicas": "1"}, 2, 3, [False]),
        ("journal", {}, 2, 3, [False]),
        ("journal", {"min.insync.replicas": "3"}, 3, 3, [False]),
        ("journal", {"min.insync.replicas": "1"}, 1, 1, []),
        ("journal", {"max.message.bytes": "500000"}, 3, 3, [True]),
        ("journal", {"segment.bytes": "500000"}, 3, 3, [True]),
        ("final", {"max.message.bytes": "500000"}, 3, 3, []),
        ("live", {"max.message.bytes": "1000"}, 3, 3, [True]),
        ("rejected", {"max.message.bytes": "100000"}, 3, 3, [True]),
        ("trades.calrock", {"max.message.bytes": "1000"}, 3, 3, [False]),
        ("clock", {"cleanup.policy": "compact"}, 3, 3, [True]),
        ("final", {"message.timestamp.type": "CreateTime", "message.timestamp.before.max.ms": "5"}, 3, 3, [False]),
    ],
)
def test_replicas_sizes_and_time_limits_are_judged(name, settings, replicas, brokers, fatal):
    assert [issue.fatal for issue in check_config(name, name, SAFE | settings, replicas, brokers)] == fatal


@pytest.mark.parametrize("committing", [False, True])
async def test_a_writer_that_is_stopped_leaves_no_transaction_open(topics, committing):
    """An open one would hold up every subscriber, and `verify` and `reconcile`, until Kafka timed it out."""
    await asyncio.to_thread(topics.create, "final", 1, FOR_EVER)
    cluster = Cluster(topics.address, topics.prefix)

    async with started(cluster.producer(transactional_id=topics.prefix)) as producer:
        await producer.begin_transaction()
        await producer.send_and_wait(cluster.topic("final"), b"1")
        if committing:
            await producer.send(cluster.topic("final"), b"2")
            commit = asyncio.create_task(producer.commit_transaction())
            await asyncio.sleep(0)
            commit.cancel()
    topics.produce("final", b"3")
    expected = [1, 2, 3] if committing else [3]
    eventually(lambda: topics.consume("final") == expected, "the records behind the transaction", seconds=30)


async def test_records_sent_in_batches_lie_where_single_ones_with_their_key_do(topics):
    await asyncio.to_thread(topics.create, "trades", 5, APPEND_TIME)
    await asyncio.to_thread(topics.create, "clock", 1, APPEND_TIME)
    cluster, values = Cluster(topics.address, topics.prefix), [b"%d" % n + b" " * 500 for n in range(1, 1500)]
    async with started(cluster.writer(enable_idempotence=True)) as writer:
        first = await (await writer.send(cluster.topic("trades"), b"0", b"calrock"))
        places = await writer.send_keyed(cluster.topic("trades"), b"calrock", values)
    assert places == [(first.topic_partition, offset) for offset in range(1, 1500)]
    assert topics.consume("trades") == list(range(1500))
