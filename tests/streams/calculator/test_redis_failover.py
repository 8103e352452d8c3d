"""Real failovers, and a real move of a slot, while a worker on Kafka is publishing values."""

import asyncio
import json
import threading
from contextlib import contextmanager

import pytest
from aiokafka import TopicPartition
from aiokafka.admin import RecordsToDelete
from calculator_rig import BATCHES, PUBLISHED, minute, running
from chaos.link import Link
from market import GOLD, clock, tick
from redis_servers import NAME, PASSWORD, SENTINEL_PASSWORD, Cluster, Node, Watched, stopping
from running import command, eventually
from servers import Certificate, free_port

from indexfeed.streams.calculator import state
from indexfeed.streams.runtime.security import RedisAddress

# Enough that each of the journal's four partitions has some.
INDICES = range(8)
RIGHTS = ("+eval", "+type", "+unlink", "+ping", "+@hash")
OPEN = minute(10**5)


@pytest.fixture(scope="module")
def tls(tmp_path_factory):
    return Certificate(tmp_path_factory.mktemp("tls"))


@pytest.fixture(scope="module")
def stranger(tmp_path_factory):
    return Certificate(tmp_path_factory.mktemp("stranger"))


def options(url, tls, **changes):
    chosen = {"redis": url, "redis_ca": tls.cert, "redis_password": PASSWORD}
    chosen |= ({"redis_sentinel_password": SENTINEL_PASSWORD} if "sentinel" in url else {}) | changes
    return [word for name, value in chosen.items() if value for word in (f"--{name.replace('_', '-')}", str(value))]


def diagnosis(*arguments):
    """The doctor's line on Redis."""
    done = command("doctor", *arguments)
    assert "s3cret" not in done.output
    (line,) = [line for line in done.stdout.splitlines() if " Redis" in line]
    return line


def prices_in_redis(url, tls, prefix):
    """The live ones, as an API node reads them when it starts."""

    async def read():
        async with state.client(RedisAddress(url, PASSWORD, str(tls.cert))) as redis:
            return [json.loads(body)["value"] for body in await state.read_live(redis, prefix, 4)]

    return asyncio.run(read())


class Trading(threading.Thread):
    """Minute after minute, a tick for each index and then a clock that makes them final. Minute n trades at n + 1."""

    def __init__(self, service):
        super().__init__()
        self.service, self.minutes, self.over = service, 0, threading.Event()

    def run(self):
        while not self.over.wait(0.15):
            ticks = (tick(str(self.minutes + 1), "1", minute(self.minutes), product=f"P{n}") for n in INDICES)
            self.service.post(*ticks, clock(minute(self.minutes + 1).replace(":00Z", ":05Z")))
            self.minutes += 1

    def goes_on(self):
        """Waits for the finals of two minutes that have not been sent yet. A save comes between them."""
        for _ in range(2):
            period = minute(self.minutes + 1)
            for n in INDICES:
                self.service.await_value(f"own-{n}", period, status="final")


@pytest.fixture
def trading(topics, launch, gold):
    """At the end, every final must have been published once, in order, at the price that was traded."""
    gold.write_text("".join(GOLD.replace("gold-minute", f"own-{n}").replace("GCZ13", f"P{n}") for n in INDICES))

    @contextmanager
    def trade(redis_options):
        market = Trading(launch("serve", *topics.where, *redis_options, "--clock", "replay", "--catalogue", gold))
        # A minute that stays open, so that each partition always has live values.
        market.service.post(*(tick("0.5", "1", OPEN, product=f"P{n}") for n in INDICES))
        market.start()
        try:
            market.goes_on()
            yield market
        finally:
            market.over.set()
            market.join()
        published = topics.await_count("final", len(INDICES) * market.minutes)
        for n in INDICES:
            ours = [(value["id"], value["value"]) for value in published if value["index"] == f"own-{n}"]
            assert ours == [(f"own-{n}/{minute(m)}/1", f"{m + 1}.0") for m in range(market.minutes)]
        eventually(lambda: market.service.get("/v1/status")["calculated_to"][:16] == minute(market.minutes)[:16])
        assert market.service.stop() == 0
        assert "s3cret" not in market.service.log.read_text() and "damaged" not in market.service.log.read_text()

    return trade


async def test_when_the_old_primary_answers_readonly_the_worker_connects_again(tmp_path, caplog):
    """The link stands for a name or a virtual address: it is moved, but open connections stay where they were."""
    old, new = Node(tmp_path / "old"), Node(tmp_path / "new")

    with stopping(old, new):
        old.start()
        new.start()
        new.follow(old)
        link = await asyncio.to_thread(Link, old.port)  # it starts an event loop of its own
        try:
            address = RedisAddress(f"redis://127.0.0.1:{link.port}", PASSWORD)
            async with running(tmp_path / "journal.sqlite", address) as rig:
                await rig.send(BATCHES[0])
                old.ask("FAILOVER")
                eventually(new.is_primary)
                link._to = new.port
                for events in BATCHES[1:]:
                    await rig.send(events)
            assert rig.published() == PUBLISHED
        finally:
            link.close()
    assert "read only replica" in caplog.text


async def test_a_user_with_only_the_rights_that_the_manual_lists(tmp_path):
    node = Node(tmp_path)
    address = RedisAddress(f"redis://worker@127.0.0.1:{node.port}", "own-s3cret")

    with stopping(node):
        node.start()
        node.ask("ACL", "SETUSER", "worker", "on", ">own-s3cret", "~*:{*}:*", *RIGHTS)
        async with running(tmp_path / "journal.sqlite", address) as rig:
            await (await state.connect(address)).aclose()
            for events in BATCHES:
                await rig.send(events)
                await rig.stop()
                await rig.state.claim()
                assert await rig.state.load() and await rig.state.check() == []
                rig.start()
        assert rig.published() == PUBLISHED


def an_api_node_takes_only_the_sound_live_values(service, topics, primary):
    """The `live` topic is emptied first, so that Redis is their only source."""
    keys = [f"{topics.prefix}:{{{n}}}:live" for n in range(4)]
    (name, body), sound = primary.ask("HGETALL", keys[0])[:2], primary.ask("HKEYS", keys[3])
    primary.ask("HSET", keys[0], name, body.replace('"0.5"', '"50.0"'))
    primary.ask("HSET", keys[1], "note", "not JSON")
    primary.ask("SET", keys[2], "not a hash")

    async def empty(admin):
        (live,) = await admin.describe_topics([f"{topics.prefix}.live"])
        partitions = (TopicPartition(live["topic"], each["partition"]) for each in live["partitions"])
        await admin.delete_records(dict.fromkeys(partitions, RecordsToDelete(-1)))

    topics.administer(empty)
    served = service.start("--role", "api").get("/v1/values?status=indicative")
    assert sound and {f"{each['index']}/{each['period']}": each["value"] for each in served} == dict.fromkeys(
        sound, "0.5"
    )


@pytest.mark.slow
def test_sentinel(trading, topics, tls, stranger, tmp_path):
    watched = Watched(tmp_path, tls)
    with stopping(*watched.servers):
        watched.start()
        ours, one = options(watched.url, tls), f"127.0.0.1:{watched.sentinels[0].port}"
        with trading(ours) as market:
            watched.sentinels[0].stop(kill=True)
            (first := watched.primary()).stop(kill=True)
            market.goes_on()
            assert watched.primary() is not first
            assert watched.primary().ask("EXISTS", *(f"{topics.prefix}:{{{n}}}:state" for n in range(4))) == 4
        an_api_node_takes_only_the_sound_live_values(market.service, topics, watched.primary())
        assert diagnosis(*ours).startswith("ok")
        other = f"127.0.0.1:{watched.sentinels[1].port}"
        in_the_address = (
            watched.url.replace("//", f"//default:{PASSWORD}@") + f"/2?sentinel_password={SENTINEL_PASSWORD}"
        )
        assert "reachable" in diagnosis("--redis", in_the_address, "--redis-ca", tls.cert)
        for url, changes, words in [
            (watched.url, {"redis_password": "wrong-s3cret"}, "(--redis-password)"),
            (watched.url, {"redis_sentinel_password": "wrong-s3cret"}, "(--redis-sentinel-password)"),
            (watched.url, {"redis_sentinel_password": None}, "(--redis-sentinel-password)"),
            (watched.url, {"redis_ca": stranger.cert}, "(--redis-ca)"),
            (f"rediss+sentinel://{other}/unknown", {}, "a working primary of that name"),
            (f"rediss+sentinel://{one}/{NAME}", {}, "no sentinel that answers"),
            (f"rediss://{other}", {"redis_password": SENTINEL_PASSWORD}, "write redis+sentinel://"),
        ]:
            assert words in diagnosis(*options(url, tls, **changes))


@pytest.mark.slow
def test_cluster(trading, topics, tls, stranger, tmp_path):
    cluster = Cluster(tmp_path, tls)
    with stopping(*cluster.servers):
        cluster.start()
        nodes, rights = cluster.servers, [*RIGHTS, "+cluster|slots", "+command", "+asking"]
        for node in nodes:
            node.ask("ACL", "SETUSER", "worker", "on", f">{PASSWORD}", f"~{topics.prefix}:*", *rights)
        ours = options(cluster.url.replace("//", "//worker@"), tls)
        # By their slots, the first is on the third node, and the second on the second.
        keys = [f"{topics.prefix}:{{{n}}}:state" for n in range(2)]
        with trading(ours) as market:
            steps = 0
            for _ in cluster.move_slot(keys[1], nodes[0]):
                market.goes_on()
                steps += 1
            assert steps == 3 and nodes[0].ask("EXISTS", keys[1]) == 1
            (lost := cluster.owner(keys[0])).stop(kill=True)
            market.goes_on()
            assert cluster.owner(keys[0]) is not lost
            eventually(lambda: prices_in_redis(cluster.url, tls, topics.prefix).count("0.5") == len(INDICES))
        assert diagnosis(*options(cluster.url, tls)).startswith("ok")
        nodes[1].ask("CONFIG", "SET", "maxmemory-policy", "allkeys-lru")
        one = f"127.0.0.1:{nodes[0].port}"
        for url, changes, words in [
            (cluster.url, {}, "maxmemory-policy is allkeys-lru"),
            (cluster.url, {"redis_password": "wrong-s3cret"}, "(--redis-password)"),
            (cluster.url, {"redis_password": None}, "(--redis-password)"),
            (cluster.url, {"redis_ca": stranger.cert}, "(--redis-ca)"),
            (f"rediss://{one}", {}, "write redis+cluster://"),
            (f"rediss+cluster://127.0.0.1:{free_port()}", {}, "cannot reach Redis Cluster"),
        ]:
            assert words in diagnosis(*options(url, tls, **changes))


@pytest.mark.parametrize(
    "url",
    [
        "redis+sentinel://:s3cret@127.0.0.1:1",
        "redis+sentinel://:s3cret@/feed",
        "redis+sentinel://:s3/cret@127.0.0.1:1/feed",
        "redis+sentinel://127.0.0.1:1,/feed",
        "redis+sentinel://127.0.0.1:1/feed/first",
        "redis+sentinel://127.0.0.1:1/feed?colour=s3cret",
        "redis+cluster://127.0.0.1:port",
        "redis+cluster://127.0.0.1:1/3",
        "redis+cluster://127.0.0.1:1?colour=s3cret",
        "redis+ring://127.0.0.1:1",
        "redis://127.0.0.1:1,127.0.0.1:2",
        "redis://127.0.0.1:1?colour=s3cret",
    ],
)
def test_a_bad_address_is_answered_with_the_forms_there_are(url):
    assert "--redis is not an address such as" in diagnosis("--redis", url)
