"""Past one sequencer: what a real event costs each role and the broker, with one feed and with two side by side."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from datetime import timedelta
from statistics import median
from typing import Any

import engines
from answers import until_right
from figures import note, report, spread
from redis import Redis as RedisClient
from rig import Rig, cpu_seconds, family, megabytes
from servers import free_port
from traffic import REAL, Traffic

# Trades are written before they are sent. Dated so far ahead, they are neither late nor refused.
_AHEAD = timedelta(seconds=50)
_ROLES = ("sequencer", "calculators", "API", "Redis")
_TOPICS = ("trades", "journal", "trail")

Figures = dict[str, float]


def feeds(new_rig: Callable[[], Rig], events: int, runs: int) -> Iterable[bool]:
    """Each feed has its own topic prefix and markets, and takes as many trades as a feed does alone."""
    results: dict[int, list[Figures]] = {1: [], 2: []}
    for _ in range(runs):
        for count, its in results.items():
            its.append(_side_by_side([new_rig() for _ in range(count)], events // 2))
    for count, its in results.items():
        note(f"{'one feed, with' if count == 1 else 'two feeds, each with'} {events // 2:,} real trades:")
        for name in its[0]:
            note(f"    {name}: {spread([each[name] for each in its], 2 if 'µs' in name else 0)}")
    cost = {name: median(each[f"{name}, µs an event"] for each in results[2]) for name in (*_ROLES, "broker")}
    note(f"at the cost with two feeds, one sequencer fills a core at {1e6 / cost['sequencer']:,.0f} events/s")
    note("cores for a million events a second: " + ", ".join(f"{name} {each:.1f}" for name, each in cost.items()))
    ratios = [_own_cost(two) / _own_cost(one) for one, two in zip(results[1], results[2], strict=True)]
    yield report(
        "with a second feed, an event costs at most 1.25 times as much", spread(ratios), median(ratios) <= 1.25
    )


def _own_cost(figures: Figures) -> float:
    return sum(figures[f"{role}, µs an event"] for role in _ROLES)


def _side_by_side(rigs: list[Rig], trades: int) -> Figures:
    """The feeds are ready before anything is sent, so no start-up is counted, and the broker's intake is."""
    kafka, redis = rigs[0].kafka, rigs[0].redis
    assert kafka.process and redis.process
    roles, running = {redis.process.pid: "Redis", kafka.process.pid: "broker"}, []
    with ExitStack() as stack:
        for number, rig in enumerate(rigs):
            rig.first_product = number * REAL.products
            stack.callback(rig.delete, lambda topic, prefix=rig.cluster.prefix: topic.startswith(prefix))
            stack.callback(rig.forget_all_but_input)
        for rig in rigs:
            worker = stack.enter_context(rig.service("wall", "--role=sequencer", "--role=calculator"))
            rig.wait_until_ready()
            rig.port = free_port()
            api = stack.enter_context(rig.service("wall", "--role=api"))
            rig.wait_until_ready()
            roles |= dict(zip([*family(worker.pid), api.pid], ("calculators", "sequencer", "API"), strict=True))
            running.append(engines.ours(rig, [worker.pid, api.pid]))
        traffics = [Traffic(REAL, rig.first_product) for rig in rigs]
        loads = [b"".join(traffic.backlog(trades, _AHEAD)) for traffic in traffics]

        def take(rig: Rig, its: engines.Running, traffic: Traffic, load: bytes) -> float:
            with rig.piped("trades") as pipe:
                pipe.write(load)
            return asyncio.run(until_right(rig, its, traffic))[1].time

        before, began = {pid: (cpu_seconds(pid), megabytes(pid)) for pid in roles}, time.time()
        with ThreadPoolExecutor(len(rigs)) as pool:
            ended = max(pool.map(take, rigs, running, traffics, loads))
        records, figures = sum(traffic.records for traffic in traffics), defaultdict[str, float](float)
        figures["events a second, in all"] = records / (ended - began)
        for pid, role in sorted(roles.items(), key=lambda each: (*_ROLES, "broker").index(each[1])):
            figures[f"{role}, µs an event"] += (cpu_seconds(pid) - before[pid][0]) / records * 1e6
        for pid in (pid for pid, role in roles.items() if role == "calculators"):
            figures["calculators' growth, bytes an event"] += (megabytes(pid) - before[pid][1]) * 2**20 / records
        figures["held in Redis, bytes an event"] = _redis_bytes(rigs[0]) / records
        for topic in _TOPICS:
            figures[f"written to {topic}, bytes an event"] = sum(_log_bytes(rig, topic) for rig in rigs) / records
    return figures


def _redis_bytes(rig: Rig) -> int:
    memory: Any = RedisClient.from_url(rig.redis.url).info("memory")
    return memory["used_memory"] - memory["used_memory_startup"]


def _log_bytes(rig: Rig, topic: str) -> int:
    return sum(each.stat().st_size for each in rig.kafka.folder.glob(f"data/{rig.cluster.topic(topic)}-*/*.log"))
