"""Does the faults one after another, often before the feed has recovered from the last, and then judges it."""

import asyncio
import time
from collections import Counter, defaultdict
from contextlib import suppress
from datetime import UTC, datetime
from fractions import Fraction
from random import Random

import auditor
import msgspec

from indexfeed import ServiceError
from indexfeed.schemas.times import SECOND, instant, utc
from indexfeed.schemas.values import decode_value
from indexfeed.streams.journal.records import read_record
from indexfeed.streams.kafka.cluster import Cluster
from indexfeed.streams.kafka.store import KafkaStore
from indexfeed.streams.replay.cursor import Cursor
from indexfeed.streams.replay.replay import Replay

from .load import Load
from .site import INDICES, Site

# How many of each in 200.
FAULTS = {
    "kill_a_worker": 32,
    "kill_every_worker": 6,
    "pause_a_worker": 16,
    "let_a_worker_leave_and_join": 24,
    "kill_a_broker": 12,
    "freeze_a_broker": 6,
    "add_partitions_to_the_outputs": 2,
    "restart_every_broker": 4,
    "kill_redis": 22,
    "wipe_redis": 14,
    "lose_redis_and_the_snapshots": 3,
    "lose_redis_and_damage_the_snapshots": 5,
    "restore_an_old_redis": 22,
    "cut_and_heal_a_connection": 20,
    "leave_a_transaction_open": 12,
}
_RECOVERY_SECONDS = 180


def run(folder, faults, brokers, workers, seed, say=print):
    random = Random(seed)
    with Site(folder, brokers, workers, random) as site:
        site.start()
        cluster = Cluster(site.address, "indexfeed")
        load = Load(cluster, Random(seed))
        load.start()
        site.callback(load.stopping.set)
        _await_recovery(site)
        for number, fault in enumerate(faults, 1):
            site.supervise()
            getattr(load if hasattr(load, fault) else site, fault)()
            # Two brokers down at once is only an outage, so the cluster is left to mend.
            waits = "broker" in fault or random.random() < 0.3
            recovered = _await_recovery(site) if waits else time.sleep(random.uniform(0, 2))
            say(f"{number}: {fault}" + (f"; finals again after {recovered:.1f} s" if waits else ""))
        _await_recovery(site)
        load.stopping.set()
        load.join()
        _await_recovery(site, lambda worker, since: worker.metric("lag_events") == 0 and time.time() > since + 5)
        official = asyncio.run(_judge(cluster, load.acknowledged))
        for worker in site.workers:
            assert {value.id for value in worker.client.changes()[0]} >= official, "an API node lacks a value"
            assert "Traceback" not in worker.log.read_text(), worker.log
        logs = "".join(worker.log.read_text() for worker in site.workers)
    say(f"{logs.count('starts from its snapshot')} recoveries began from a snapshot.")
    say(f"{len(faults)} faults, {len(load.acknowledged):,} acknowledged events, {len(official):,} official values.")
    say(f"Workers that stopped by themselves: {dict(site.exits)}")
    return official


def _has_new_finals(worker, since):
    finals = worker.client.values(status="final", since=datetime.fromtimestamp(since, UTC))
    return len({value.index for value in finals}) == len(INDICES)


def _await_recovery(site, recovered=_has_new_finals):
    began = time.time()
    while time.time() < began + _RECOVERY_SECONDS:
        site.supervise()
        with suppress(ServiceError, OSError):
            if all(recovered(worker, began) for worker in site.workers):
                return time.time() - began
        time.sleep(0.5)
    raise TimeoutError(f"the feed did not recover: {[worker.request('/readyz')[1] for worker in site.workers]}")


async def _judge(cluster, acknowledged):
    store = KafkaStore(cluster)
    await store.freeze()
    # The topic began with one partition, and however it has grown, every value must be there.
    first = cluster.partition("final", 0)
    published = [record.value async for records in cluster.read(first, 0, store._end(first)) for record in records]
    values = list(map(decode_value, published))
    assert len({value.id for value in values}) == len(values), "a value was repeated"
    received, by_period, until = {}, defaultdict(list), []
    for partition in range((await store.feed_settings()).partitions):
        replay, expected = Replay(partition, Cursor(), "indexfeed"), []
        async for entries in store.read(partition, 0):
            expected += (value for entry in entries for value in replay.apply(entry).official)
            for record in (read_record(entry.record) for entry in entries):
                for event, at, input, offset in zip(
                    record.events, record.received, record.input, record.offset, strict=True
                ):
                    place = record.inputs[input].partition("/")[0], offset
                    assert place not in received, "an event was journalled twice"
                    received[place] = at
                    fields = msgspec.to_builtins(event) | {"received": utc(at).isoformat()}
                    by_period[event.product, instant(event.time) // (2 * SECOND)].append(fields)
        due = expected[: (await store.checkpoint(partition)).official]
        indices = {value.index for value in expected}
        ours = [body for body, value in zip(published, values, strict=True) if value.index in indices]
        assert ours == [value.to_json() for value in due], "a value was lost, changed or out of order"
        until.append(min([replay.engine.now, *(instant(value.as_of) - 1 for value in expected[len(due) :])]))
    await _check_inputs(KafkaStore(cluster), acknowledged, received)
    # No trade moves between periods, so the auditor can take them one at a time.
    end, audited = utc(min(until)), {}
    assert end.timestamp() > max(at for at, _ in acknowledged.values())
    for (product, _), events in by_period.items():
        audited |= auditor.official_values(events, end, [index for index in INDICES if index["product"] == product])
    assert {v.id: (Fraction(v.value), Fraction(v.volume), v.trades) for v in values if v.as_of <= end} == audited
    return {value.id for value in values if value.as_of <= end}


async def _check_inputs(store, acknowledged, received):
    held = {
        (each.topic, each.offset): each.body async for batch in store.outputs(["trades", "ticks"]) for each in batch
    }
    assert Counter(list(held)) == Counter(list(received)), "the journal is not the committed input"
    for place, (at, event) in acknowledged.items():
        assert msgspec.json.decode(held[place]) == event, "Kafka lost an acknowledged event"
        assert received[place] <= at * SECOND + 1000, "an event counts as received after it was acknowledged"
