"""TLS, SASL/SCRAM and ACLs on the real broker with its authorizer on, and TLS and a password on the real Redis."""

import asyncio
import json
import ssl
from types import SimpleNamespace
from urllib.request import HTTPSHandler, ProxyHandler, build_opener

import pytest
from aiokafka.errors import TopicAuthorizationFailedError
from market import CLOSE, clock, lines, nos, trade
from running import command, eventually
from servers import Certificate, Kafka, Redis, free_port

from indexfeed import Client
from indexfeed.streams.kafka import acls
from indexfeed.streams.kafka.cluster import Cluster, started
from indexfeed.streams.kafka.snapshots import SnapshotTopic
from indexfeed.streams.kafka.store import KafkaStore
from indexfeed.streams.replay.cursor import Cursor
from indexfeed.streams.replay.replay import Replay
from indexfeed.streams.runtime.metrics import Metrics
from indexfeed.streams.runtime.security import KafkaSecurity
from indexfeed.streams.snapshots.keeper import SnapshotKeeper

USERS = {name: f"{name}-s3cret" for name in ("admin", "feed", "calrock", "bank", "ann", "firm", "lag")}
REDIS_PASSWORD = "redis-s3cret"


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    folder = tmp_path_factory.mktemp("secured")
    ours, other = Certificate(folder / "ours"), Certificate(folder / "other")
    kafka, redis = (
        Kafka(folder / "kafka", tls=ours, users=USERS),
        Redis(folder / "redis", tls=ours, password=REDIS_PASSWORD),
    )
    (folder / "password").write_text(REDIS_PASSWORD + "\n")

    def as_user(name):
        account = {"--kafka-user": name, "--kafka-password": USERS[name]}
        return {"--kafka": kafka.secured_address, "--kafka-ca": ours.cert} | account

    try:
        kafka.start()
        redis.start()
        roles = {
            "feed": "service",
            "calrock": "contributor",
            "bank": "subscriber",
            "ann": "operator",
            "firm": "auditor",
        }
        for user, role in roles.items():
            assert command("acls", role, user, *flags(as_user("admin"))).exit_code == 0
        to_redis = {"--redis": redis.url, "--redis-ca": ours.cert, "--redis-password-file": folder / "password"}
        yield SimpleNamespace(kafka=kafka, redis=redis, ours=ours, other=other, as_user=as_user, to_redis=to_redis)
    finally:
        kafka.stop(kill=True)
        redis.stop(kill=True)


def flags(settings):
    return [word for pair in settings.items() if pair[1] is not None for word in pair]


def cluster_of(secured, user):
    security = KafkaSecurity(ca=str(secured.ours.cert), user=user, password=USERS[user])
    return Cluster(secured.kafka.secured_address, "indexfeed", security)


async def lag_of_control(cluster):
    async with started(cluster.admin()) as admin:
        committed = await admin.list_consumer_group_offsets("indexfeed.inputs")
    control = cluster.partition("control", 0)
    return control in committed and (committed[control].offset, (await cluster.high_watermarks([control]))[control])


async def last_of(cluster, topic):
    return await cluster.last_value(cluster.partition(topic, 0))


def use(secured, user, topic, *events):
    """Writes the events or, with none, reads the topic. None if it is not allowed to."""
    cluster = cluster_of(secured, user)

    async def write():
        async with started(cluster.producer()) as producer:
            return [await producer.send_and_wait(cluster.topic(topic), lines([event])) for event in events]

    async def read():
        async with started(cluster.admin()) as admin:
            if cluster.topic(topic) not in await admin.list_topics():
                return None
        return [json.loads(r.value) async for records in cluster.read(cluster.partition(topic, 0), 0) for r in records]

    try:
        return asyncio.run(write() if events else read())
    except TopicAuthorizationFailedError:
        return None


def test_a_secured_feed_on_which_each_may_write_only_its_own(secured, launch, tmp_path, monkeypatch):
    (catalogue := tmp_path / "own.toml").write_text('own_topics = ["calrock"]')
    monkeypatch.setenv("INDEXFEED_KAFKA_PASSWORD", USERS["feed"])
    settings = secured.as_user("feed") | secured.to_redis | {"--kafka-password": None}
    service = launch("serve", *flags(settings), "--clock", "replay", "--catalogue", catalogue, "--verbose")
    doctor = command("doctor", *flags(settings))
    assert doctor.exit_code == 0, doctor.output
    monkeypatch.delenv("INDEXFEED_KAFKA_PASSWORD")

    topics = ("trades.calrock", "trades", "reference", "control", "final", "live", "indicators", "rejected", "journal")
    topics += ("api",)
    allowed = {
        "calrock": ("trades.calrock", "final live indicators"),
        "bank": ("", "final live"),
        "ann": ("reference control", "final live indicators rejected"),
    }
    for user, (writes, reads) in allowed.items():
        assert [topic for topic in topics if use(secured, user, topic, {}) is not None] == writes.split()
        assert [topic for topic in topics if use(secured, user, topic) is not None] == reads.split()

    use(secured, "calrock", "trades.calrock", trade("-13"), trade("-99", contributor="one-exchange"), clock(CLOSE))
    use(secured, "admin", "trades", trade("-99"), trade("-14", contributor="one-exchange"))
    service.post(trade("-15", contributor="Cal Rock"))
    use(secured, "ann", "control", nos(), clock(CLOSE))
    assert eventually(lambda: use(secured, "bank", "final"))[0]["value"] == "-14.0000"
    assert [each["reason"] for each in use(secured, "ann", "rejected")].count("wrong-topic") == 3
    assert "Verified" in command("verify", *flags(secured.as_user("firm"))).stdout
    signature = eventually(lambda: asyncio.run(last_of(cluster_of(secured, "bank"), "signatures")), "a signature")
    assert str(Client.check_signature(signature, {"keys": use(secured, "bank", "jwks")}).value.value) == "-14.0000"
    assert [use(secured, "calrock", topic, {}) for topic in ("signatures", "jwks")] == [None, None]

    catalogue.write_text('own_topics = ["calrock", "One Exchange"]')
    command("catalogue", catalogue, "--reason", "a topic of its own", service=service)
    eventually(lambda: len(use(secured, "admin", "catalogue")) > 1, "the new catalogue")
    use(secured, "admin", "trades.oneexchange", trade("-18", contributor="one-exchange"))
    use(secured, "ann", "control", clock("2024-04-16T00:00:00Z"))
    service.await_value(revision=2, value="-15.0000")

    asyncio.run(acls.apply(cluster_of(secured, "admin"), "lag", acls.grants("indexfeed", "monitor", "lag", "")))
    eventually(lambda: asyncio.run(lag_of_control(cluster_of(secured, "lag"))) == (5, 5), "a lag tool to see no lag")
    assert use(secured, "lag", "control") is None

    gap = ("gap", "--input", "a file", "--until", "2024-05-01T00:00:00Z", "--accept", "--reason", "lost in the post")
    assert "indexfeed acls" in command(*gap, *flags(secured.as_user("firm"))).stderr
    assert command("acls", "operator", "firm", *flags(secured.as_user("admin"))).exit_code == 0
    eventually(lambda: command(*gap, *flags(secured.as_user("firm"))).exit_code == 0, "an operator's rights")

    assert service.stop() == 0
    log = service.log.read_text()
    assert "s3cret" not in log and "Authenticated" in log
    assert all(json.loads(line)["level"] for line in log.splitlines() if not line.startswith("indexfeed is ready"))


@pytest.mark.parametrize(
    "mistake",
    [
        lambda s: ({"--kafka-password": "wrong-s3cret"}, "--kafka-password"),
        lambda s: ({"--kafka-ca": s.other.cert}, "not to be trusted (--kafka-ca)"),
        lambda s: ({"--kafka-ca": s.ours.key}, "cannot use --kafka-ca"),
        lambda s: ({"--kafka-ca": None}, "--kafka-tls"),
        lambda s: ({"--kafka-user": None, "--kafka-password": None}, "a user (--kafka-user)"),
        lambda s: ({"--kafka-mechanism": "PLAIN"}, "--kafka-mechanism"),
        lambda s: ({"--kafka": s.kafka.address}, "does not answer in TLS"),
        lambda s: ({"--kafka": f"127.0.0.1:{free_port()}"}, "(--kafka)"),
        lambda s: ({"--kafka": "127.0.0.1:port"}, "--kafka is"),
        lambda s: (s.as_user("bank"), "indexfeed acls"),
        lambda s: ({"--redis-password-file": None, "--redis-password": "wrong-s3cret"}, "--redis-password"),
        lambda s: ({"--redis-password-file": None}, "--redis-password"),
        lambda s: ({"--redis-password-file": s.ours.cert.parent / "none"}, "--redis-password-file"),
        lambda s: ({"--redis-ca": s.other.cert}, "not to be trusted (--redis-ca)"),
        lambda s: ({"--redis": s.redis.url.replace("rediss", "redis"), "--redis-ca": None}, "rediss://"),
        lambda s: ({"--redis": "rediss://:s3cret/@127.0.0.1"}, "--redis is not"),
    ],
)
def test_a_wrong_setting_gives_one_message_that_names_it(secured, mistake):
    changes, expected = mistake(secured)
    done = command("serve", "--port", 0, *flags(secured.as_user("feed") | secured.to_redis | changes))
    assert (done.exit_code, done.stderr.count("\n")) == (2, 1), done.stderr
    assert expected in done.stderr and "s3cret" not in done.stderr


def test_the_api_serves_https(launch, tmp_path):
    ours = Certificate(tmp_path / "tls")
    service = launch("serve", "--data", tmp_path / "data", "--tls-cert", ours.cert, "--tls-key", ours.key, wait=False)
    eventually(lambda: "is ready at https://" in service.log.read_text())
    trusting = build_opener(ProxyHandler({}), HTTPSHandler(context=ssl.create_default_context(cafile=ours.cert)))
    with trusting.open(f"https://127.0.0.1:{service.port}/readyz") as answer:
        assert json.load(answer)["ready"]


async def test_a_user_who_may_not_use_the_snapshots_topic_does_without(secured, caplog):
    cluster = cluster_of(secured, "bank")
    keeper = SnapshotKeeper(SnapshotTopic(cluster, 0), KafkaStore(cluster), Metrics(), 1)
    assert await keeper.restore(Replay(0, Cursor()), Cursor()) is None
    assert "cannot read its snapshots" in caplog.text and "TopicAuthorizationFailed" in caplog.text
