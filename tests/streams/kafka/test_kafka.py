"""The service on real Apache Kafka and real Redis, fed and read by other people's clients."""

import asyncio
import os
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from datetime import UTC, date, datetime, timedelta
from itertools import islice
from unittest.mock import AsyncMock, Mock

import pytest
from aiokafka import AIOKafkaProducer, TopicPartition
from aiokafka.admin import NewPartitions, RecordsToDelete
from aiokafka.consumer.group_coordinator import GroupCoordinator
from aiokafka.errors import KafkaError
from icis_week import Week
from market import CLOSE, GOLD, amend, catalogue, clock, has, lines, nos, tick, trade
from redis import Redis
from running import ROOT, calc, eventually, gold_ticks, indexfeed, processes_in, real_data
from servers import free_port
from topics import APPEND_TIME

from indexfeed.app.demo.story import month_events
from indexfeed.app.demo.traders import Traders
from indexfeed.schemas.events import input_of
from indexfeed.schemas.parsing import encode, from_fields
from indexfeed.schemas.times import MINUTE, instant, month_of
from indexfeed.streams.kafka.calculator_host import CalculatorHost
from indexfeed.streams.kafka.cluster import Cluster, started
from indexfeed.streams.runtime.feed import cancel


def ids_and_values(values):
    return [(value["id"], value["value"]) for value in values]


def test_real_gold_trades_through_a_kill_give_each_settlement_once(topics, launch, gold):
    ticks = gold_ticks()
    service = launch(*topics.serve, "--clock", "replay", "--catalogue", gold)
    topics.produce("ticks", *ticks[:1200])
    topics.produce("control", clock(ticks[1100]["time"]))
    topics.await_count("final", 1)
    topics.produce("ticks", *ticks[1200:2500])
    service.kill()
    eventually(lambda: not processes_in(gold.parent), "the sequencer's process to end")
    topics.produce("ticks", *ticks[2500:])
    topics.produce("control", clock("2013-10-10T00:00:00Z"))
    service.start()
    calculated = calc(real_data("data/gold-futures-trades.csv"), "--catalogue", gold)
    finals = topics.await_count("final", len(calculated))
    assert [value["value"] for value in finals if "T17:29" in value["period"]] == ["1325.1", "1324.6", "1307.2"]
    assert [value | {"position": 0} for value in finals] == [value | {"position": 0} for value in calculated]
    eventually(lambda: service.get("/v1/values") == finals, "the API to show them")


@pytest.mark.parametrize(
    "simulated", ["a month of every market", pytest.param("a week of seaborne crude", marks=pytest.mark.slow)]
)
def test_a_simulation_is_the_same_on_kafka_as_in_calc(topics, launch, tmp_path, simulated):
    if "month" in simulated:
        events = month_events(Traders(catalogue(), seed=7), date(2024, 5, 1))
    else:
        events = list(map(from_fields, Week().events))
    end = "2024-06-05T00:00:00Z"
    (tmp_path / "month.jsonl").write_bytes(lines(map(encode, events)))
    values = calc(tmp_path / "month.jsonl", "--revisions", "--as-of", end)
    calculated = {value["id"]: value | {"position": 0} for value in values if "id" in value}
    launch(*topics.serve, "--clock", "replay")
    for topic in sorted({input_of(event) for event in events}):
        topics.produce(topic, *(encode(event) for event in events if input_of(event) == topic))
    topics.produce("control", clock(end))
    published = topics.await_count("final", sum("indicator" not in value for value in calculated.values()))
    published += [value for value in topics.consume("indicators") if "id" in value]
    assert {value["id"]: value | {"position": 0} for value in published} == calculated
    assert len(published) == len(calculated)
    families = {index.id: index.family for index in catalogue().indices}
    expected = set(families.values()) - {"own"} if "month" in simulated else {"icis", "brent", "published"}
    assert {families[value["index"]] for value in published} == expected


def test_bad_input_is_named_and_any_key_codec_or_partition_works(topics, launch):
    topics.create("trades", 3, APPEND_TIME)
    topics.create("final", 2, {})
    service = launch(*topics.serve, "--clock", "replay")
    good = [trade(str(-10 - number)) for number in range(5)]
    for number, codec in enumerate(["none", "gzip", "snappy", "lz4", "zstd"]):
        topics.produce("trades", good[number], good[number], options=["-z", codec, "-p", str(number % 3), "-k", codec])
    bad = {
        "invalid-json": b'{"type":',
        "not-utf-8": b"\xff\xfe",
        "too-large": b"\xff" * 900_000,
        "invalid-number": trade(price="NaN"),
        "volume-not-positive": trade(volume=0),
        "time-without-zone": trade(time="2024-04-02T09:15:00"),
        "time-in-future": trade(received="2024-04-01T00:00:00Z"),
        "unknown-product": trade(product="Tar"),
        "misspelled-field": trade(pipline="Husky"),
        "wrong-topic": clock("2030-01-01T00:00:00Z"),
        "conflicting-trade": good[0] | {"price": "5"},
    }
    topics.produce("trades", *bad.values(), trade(product="AWB"), options=["-p", "0"])
    topics.produce("trades", b"key:", options=["-K:", "-Z"])
    topics.produce("control", nos())
    service.await_value(status="indicative", trades=5)
    assert topics.consume("final") == []
    service.post(clock(CLOSE), amend(good[0], "2024-04-16T16:00:00Z", price="-15"), clock("2024-04-17T00:00:00Z"))

    finals = [value for value in topics.await_count("final", 4) if value["index"] == "ice-wcs-1a"]
    assert ids_and_values(finals) == [("ice-wcs-1a/2024-05/1", "-12.0000"), ("ice-wcs-1a/2024-05/2", "-13.0000")]
    rejected = {each["reason"]: each for each in topics.consume("rejected")}
    assert sorted(rejected) == sorted([*bad, "empty-record"])
    has(rejected["invalid-json"], topic=f"{topics.prefix}.trades", partition=0, offset=4, sent='{"type":')
    has(rejected["conflicting-trade"], partition=0, offset=14)
    assert {value["status"] for value in topics.consume("indicators")} == {"indicative", "final"}
    assert not any(value["index"].startswith("wap") for topic in ("live", "final") for value in topics.consume(topic))
    eventually(lambda: service.metric("events_total") == 27, "the outcomes to add up")


def test_state_is_rebuilt_from_the_journal_without_publishing_again(topics, launch, redis):
    service, store = launch(*topics.serve, "--clock", "replay"), Redis.from_url(redis.url)
    service.post(nos(), first := trade("-13"), trade("-15"), clock(CLOSE), trade(location="Cushing", pipeline=None))
    service.await_value("ice-wcs-cus-1a", status="indicative")
    eventually(lambda: [value for key in store.keys(f"{topics.prefix}:*:live") for value in store.hvals(key)])
    store.flushall()
    service.post(amend(first, "2024-04-16T16:00:00Z", price="-11"), clock("2024-04-16T17:00:00Z"))
    service.await_value(revision=2)
    assert service.stop() == 0
    store.flushall()
    service.start().post(trade("-16", received="2024-04-17T16:00:00Z"), clock("2024-04-17T17:00:00Z"))
    service.await_value(revision=3)
    service.await_value("ice-wcs-cus-1a", status="indicative")
    finals = [value for value in topics.consume("final") if value["index"] == "ice-wcs-1a"]
    assert [(value["revision"], value["value"]) for value in finals] == [
        (1, "-14.0000"),
        (2, "-13.0000"),
        (3, "-14.0000"),
    ]


def test_workers_share_the_work_and_a_paused_one_is_replaced_and_fenced(topics, launch, gold):
    gold.write_text("".join(GOLD.replace("gold-minute", f"own-{n}").replace("GCZ13", f"P{n}") for n in range(8)))
    workers = [launch(*topics.serve, "--clock", "replay", "--catalogue", gold) for _ in range(2)]

    def trade_a_minute(minute):
        topics.produce("ticks", *(tick(minute, 1, f"2024-04-02T10:0{minute}:00Z", product=f"P{n}") for n in range(8)))
        topics.produce("control", clock(f"2024-04-02T10:0{minute + 1}:05Z"))
        return topics.await_count("final", 8 * (minute + 1))

    trade_a_minute(0)
    assert all(worker.metric("values_total", status="final") for worker in workers)
    leader, standby = sorted(workers, key=lambda worker: -worker.metric("sequencer_active"))
    leader.signal_all(signal.SIGSTOP)
    trade_a_minute(1)
    leader.signal_all(signal.SIGCONT)
    trade_a_minute(2)
    standby.stop()
    finals = trade_a_minute(3)
    expected = [(f"own-{n}/2024-04-02T10:0{minute}:00Z/1", f"{minute}.0") for n in range(8) for minute in range(4)]
    assert sorted(ids_and_values(finals)) == expected


async def test_on_the_wall_clock_the_brokers_append_time_decides(topics, launch, gold):
    """Nobody is running at the deadline, and one writer's transaction is open across it."""
    gold.write_text(GOLD.replace("1m", "1s") + 'final_after = "4s"')
    service = launch(*topics.serve, "--catalogue", gold)
    service.stop()

    producer = AIOKafkaProducer(bootstrap_servers=topics.address, transactional_id=topics.prefix)
    async with started(producer):
        now = datetime.now(UTC).isoformat()

        async def send(price):
            await producer.send_and_wait(f"{topics.prefix}.trades", lines([tick(price, "1", now)]), timestamp_ms=1)

        await producer.begin_transaction()
        await send("1000")
        await producer.abort_transaction()
        topics.produce("ticks", tick("10", "1", now))
        async with producer.transaction():
            await send("20")
            await asyncio.sleep(5.1)
            topics.produce("ticks", tick("90", "1", now))
            await asyncio.to_thread(service.start)
            await asyncio.sleep(1)
            assert topics.consume("final") == []
    final = topics.await_count("final", 1)[0]
    has(final, value="15.0", trades=2, as_of=final["final_at"])

    topics.produce("ticks", tick("7", "1", datetime.now(UTC).isoformat()))
    quiet = eventually(lambda: [value for value in topics.consume("final") if value["value"] == "7.0"])
    assert datetime.now(UTC) >= datetime.fromisoformat(quiet[0]["final_at"])


def test_a_worker_whose_clock_is_fast_closes_no_window_early(topics, launch, gold, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(
        "import time; true = time.time_ns\n"
        "time.time_ns = lambda: true() + 3600 * 10**9; time.time = lambda: time.time_ns() / 1e9"
    )
    gold.write_text(GOLD.replace("1m", "1s") + 'final_after = "4s"')
    path = os.pathsep.join(filter(None, (str(tmp_path), os.environ.get("PYTHONPATH"))))
    service = launch(*topics.serve, "--catalogue", gold, environment={"PYTHONPATH": path})
    now = datetime.now(UTC)
    assert datetime.fromisoformat(service.get("/v1/status")["time"]) - now > timedelta(minutes=59)
    for price in (10, 20):
        topics.produce("ticks", tick(price, "1", now.isoformat()))
        eventually(lambda price=price: [value for value in topics.consume("live") if value["high"] == str(price)])
    (final,) = topics.await_count("final", 1)
    assert datetime.now(UTC) >= datetime.fromisoformat(final["final_at"])
    has(final, value="15.0", as_of=final["final_at"])


@pytest.mark.slow
def test_a_marker_is_published_on_time_in_a_market_gone_silent(topics, launch, gold):
    # Whatever day the test runs on, it is made a business day, with a sampling time a few seconds off.
    west = datetime.now(UTC).hour - 12
    gold.write_text(f'[calendar.london]\nzone = "Etc/GMT{west:+}"')
    service = launch(*topics.serve, "--catalogue", gold)
    now = datetime.now(UTC)
    point = (now + timedelta(hours=-west, seconds=4)).replace(microsecond=0, tzinfo=None)
    notice = {"type": "notice", "calendar": "london", "date": str(point.date()), "time": now.isoformat()}
    moved = notice | {"kind": "sampling-time", "usual": "16:30", "at": str(point.time())}
    months = [month_of(point.date(), ahead) for ahead in (3, 4)]
    terms = {"product": "brent-futures", "contributor": "ice"}
    ticks = [tick("81.62", "3", now.isoformat(), delivery=month, **terms) for month in months]
    service.post(notice | {"kind": "business-day"}, moved, *ticks)
    final = service.await_value("ice-brent-marker-1630", str(point.date()), status="final")
    due = (now + timedelta(seconds=9)).replace(microsecond=0)
    has(final, value="81.62", trades=1, as_of=due.isoformat().replace("+00:00", "Z"))
    # The journal heard of the deadline for its own sake, and not only with the next whole minute.
    clocks = [record["clock"] for record in topics.consume("journal") if record.get("clock", 0) >= instant(due)]
    assert min(clocks) // MINUTE == instant(due) // MINUTE or due.second >= 55


def test_roles_apart_a_new_catalogue_and_a_new_input_partition(topics, launch, gold):
    api, *_ = services = [
        launch(*topics.serve, "--clock", "replay", "--role", role, wait=False)
        for role in ("api", "sequencer", "calculator")
    ]
    for service in services:
        service.wait_until_ready()
    assert services[1].request("/v1/values")[0] == 404
    assert indexfeed("catalogue", gold, "--url", api.url, "--reason", "gold").returncode == 0
    eventually(lambda: api.get("/v1/indices")[-1]["id"] == "gold-minute")
    topics.administer(lambda admin: admin.create_partitions({f"{topics.prefix}.ticks": NewPartitions(2)}))
    topics.produce("ticks", tick("7", "1", CLOSE), options=["-p", "1"])
    topics.produce("control", clock("2024-04-16T00:00:00Z"))
    api.await_value("gold-minute", CLOSE, status="final", value="7.0")


def test_any_api_node_resumes_a_stream_reads_a_receipt_and_explains(topics, launch, tmp_path):
    topics.create("final", 3, {})
    first = launch(*topics.serve, "--clock", "replay")
    updates = first.client.follow(after="0")
    receipt = first.post(nos(), a := trade("-13"), a, trade("-15"), trade(location="Sarnia"), b"{", clock(CLOSE))
    seen = next(update for update in updates if update.value.official)
    first.post(amend(a, "2024-04-16T16:00:00Z", price="-11"), clock("2024-04-17T00:00:00Z"))
    second = launch(*topics.serve, "--clock", "replay", "--role", "api")
    second.await_value(revision=2)
    first.stop()

    rest = islice((each.value.id for each in second.client.follow(after=seen.position) if each.value.official), 3)
    assert sorted([seen.value.id, *rest]) == [f"ice-wcs-1{kind}/2024-05/{n}" for kind in "ab" for n in (1, 2)]
    outcomes = [row.outcome for row in second.client.rows(receipt["id"])]
    assert outcomes == ["counted", "counted", "duplicate", "counted", "kept", "rejected", "counted"]
    found = second.client.explain("ice-wcs-1a", "2024-05", 1)
    assert (found.reproduced, [str(entry.event.price) for entry in found.counted]) == (True, ["-13", "-15"])
    assert "Verified: 4 official values" in indexfeed("verify", *topics.where).stdout

    def settle():
        example = [sys.executable, ROOT / "examples/settle.py", topics.address, tmp_path / "books", "--once"]
        done = subprocess.run(
            [*example, "--topic", f"{topics.prefix}.final"], capture_output=True, text=True, check=True
        )
        return [line for line in done.stdout.splitlines() if "1a" in line]

    assert settle() == ["ice-wcs-1a/2024-05/1 -14.0000", "ice-wcs-1a/2024-05/2 1.0000"]
    with closing(sqlite3.connect(tmp_path / "books")) as books, books:
        books.execute("DELETE FROM position")
    assert settle() == []


def refusal(*arguments):
    done = indexfeed(*arguments, "--port", 0)
    said = [line for line in done.stderr.splitlines() if '"level":"info"' not in line]
    assert (done.returncode, len(said)) == (2, 1), done.stderr
    return said[0]


def test_a_worker_refuses_another_clock_lost_input_and_a_repartitioned_journal(topics, launch):
    launch(*topics.serve, "--clock", "replay", "--role", "sequencer").stop()
    assert "begun with --clock replay" in refusal(*topics.serve, "--role", "api")
    topics.produce("trades", trade(), trade())
    lost = {TopicPartition(f"{topics.prefix}.trades", 0): RecordsToDelete(1)}
    topics.administer(lambda admin: admin.delete_records(lost))
    assert "never journalled" in refusal(*topics.serve, "--clock", "replay", "--role", "sequencer")
    topics.administer(lambda admin: admin.create_partitions({f"{topics.prefix}.journal": NewPartitions(5)}))
    time.sleep(0.5)
    assert "begun with 4 partitions" in refusal(*topics.serve, "--clock", "replay")


@pytest.mark.parametrize(("topic", "setting"), [("trades", "message.timestamp.type"), ("journal", "retention.ms")])
def test_a_topic_that_could_make_a_value_wrong_is_refused(topics, topic, setting):
    topics.create(topic, 1, {})
    assert f"{topics.prefix}.{topic} has {setting}=" in refusal(*topics.serve)


def test_kafka_or_redis_out_of_reach_gives_one_message(kafka, redis):
    nowhere = f"127.0.0.1:{free_port()}"
    assert f"cannot reach Kafka at {nowhere}" in refusal("serve", "--kafka", nowhere, "--redis", redis.url)
    message = refusal("serve", "--kafka", kafka.address, "--redis", f"redis://:hunter2@{nowhere}")
    assert f"cannot reach Redis at {nowhere}" in message and "hunter2" not in message
    assert "--redis" in refusal("serve", "--kafka", kafka.address, "--redis", nowhere)


@pytest.mark.slow
def test_it_rides_out_a_restart_of_the_broker_and_of_redis(topics, launch, kafka, redis):
    service = launch(*topics.serve, "--clock", "replay")
    service.post(nos(), trade("-13"))
    service.await_value(trades=1)
    for server in (kafka, redis):
        server.stop(kill=True)
    try:
        eventually(lambda: b"cannot reach Kafka" in service.request("/readyz")[1])
    finally:
        for server in (kafka, redis):
            server.start()
    topics.produce("trades", trade("-15"))
    topics.produce("control", clock(CLOSE))
    service.await_value(status="final", value="-14.0000")
    assert len(topics.consume("final")) == 2


async def test_a_worker_rejoins_its_group_after_a_heartbeat_has_raised(topics, monkeypatch):
    await asyncio.to_thread(topics.create, "journal", 1, {})
    generations, heartbeat = [], GroupCoordinator._do_heartbeat

    async def failing_once(coordinator):
        generations.append(coordinator.generation)
        if len(generations) == 3:
            raise KafkaError("the coordinator is loading")
        return await heartbeat(coordinator)

    monkeypatch.setattr(GroupCoordinator, "_do_heartbeat", failing_once)
    calculating = CalculatorHost(Cluster(topics.address, topics.prefix), lambda number: Mock(run=AsyncMock()))
    serving = asyncio.create_task(calculating.run())
    try:
        await asyncio.to_thread(eventually, lambda: len(generations) > 3, "a heartbeat after the failed one", 40)
    finally:
        await cancel(serving)
    assert generations[3] >= generations[2] > 0
