"""Checks an installation, and says how to mend what is wrong."""

import shutil
import sqlite3
import time
from collections.abc import AsyncIterator, Iterator, Sequence
from contextlib import aclosing, closing
from pathlib import Path
from typing import Any, Literal, NamedTuple

from aiokafka.errors import KafkaError
from redis.exceptions import ResponseError

from ... import speedups
from ...processors.catalogue.rulebook import Rulebook
from ...schemas.events import Notice, inputs_of
from ...schemas.parsing import decode_event
from ...schemas.times import Instant, month_of, utc
from ...streams.calculator import state
from ...streams.calculator.redis_client import eviction_policy
from ...streams.embedded.log import JOURNAL_FILE
from ...streams.journal.records import FeedSettings
from ...streams.journal.store import Store
from ...streams.journal.trail import read_trail
from ...streams.kafka import topics
from ...streams.kafka.cluster import Cluster, started
from ...streams.kafka.losses import TopicMissing, inspect_feed, refusal
from ...streams.kafka.snapshots import SnapshotTopic
from ...streams.kafka.store import KafkaStore
from ...streams.runtime.errors import CannotRun, Halted, describe
from ...streams.runtime.feed import wall_clock
from ...streams.runtime.security import RedisAddress
from ...streams.snapshots.search import fitting
from ...streams.snapshots.stored import SnapshotStore
from ..catalogue.loader import outdated
from ..catalogue.places import resolve

_MOST_SKEW_SECONDS = 1
_LEAST_FREE_BYTES = 2**30
# A few seconds of replay.
_MOST_EVENTS_WITHOUT_A_SNAPSHOT = 100_000


class Finding(NamedTuple):
    level: Literal["ok", "warning", "FAILED"]
    subject: str
    text: str


async def of_cluster(cluster: Cluster) -> AsyncIterator[Finding]:
    try:
        async with cluster.reporting(), started(cluster.admin()) as admin:
            brokers, existing = len((await admin.describe_cluster())["brokers"]), set(await admin.list_topics())
            yield Finding("ok", "Kafka", f"{brokers} broker{'s' * (brokers > 1)} at {cluster.servers}")
            store = KafkaStore(cluster)
            feed_settings = await store.feed_settings()
            names = dict.fromkeys((*topics.NAMES, *(inputs_of(feed_settings.catalogue) if feed_settings else ())))
            present = [name for name in names if cluster.topic(name) in existing]
            if missing := [name for name in names if name not in present]:
                remedy = "the service creates them when it starts" + "; restore any that held data" * bool(
                    feed_settings
                )
                yield Finding("warning", "topics", f"{cluster.prefix}.* lacks {', '.join(missing)}; {remedy}")
            checked = present + [topics.SNAPSHOTS] * (cluster.topic(topics.SNAPSHOTS) in existing)
            issues = await topics.config_issues(admin, cluster, checked) if checked else []
            for issue in issues:
                yield Finding("FAILED" if issue.fatal else "warning", "topics", issue.text)
            if present and not issues:
                yield Finding("ok", "topics", "their settings are safe")
            if "journal" in present:
                (journal,) = await admin.describe_topics([cluster.topic("journal")])
                for finding in _of_journal(journal["partitions"], feed_settings):
                    yield finding
            if "clock" in present:
                yield await clock_skew(cluster)
            if feed_settings and not missing:
                yield await _of_losses(cluster, feed_settings)
            if feed_settings and not missing:
                yield await of_snapshots(store, [SnapshotTopic(cluster, n) for n in range(feed_settings.partitions)])
            if feed_settings:
                async for finding in of_calendars(store, feed_settings):
                    yield finding
    except CannotRun as error:
        yield Finding("FAILED", "Kafka", str(error))


async def of_redis(address: RedisAddress) -> Finding:
    try:
        redis = await state.connect(address)
    except CannotRun as error:
        return Finding("FAILED", "Redis", str(error))
    async with redis:
        try:
            policy = await eviction_policy(redis)
        except ResponseError:
            return Finding("warning", "Redis", "this user may not run INFO; check that maxmemory-policy is noeviction")
    if str(policy).startswith("allkeys"):
        harm = "each eviction makes finals late while the state is rebuilt"
        return Finding("FAILED", "Redis", f"maxmemory-policy is {policy}; set it to noeviction, because {harm}")
    return Finding("ok", "Redis", f"reachable, and maxmemory-policy is {policy}")


def of_speedups() -> Finding:
    if speedups.WHY_NOT_IN_USE:
        return Finding("warning", "speed-ups", f"not in use, so each event costs more: {speedups.WHY_NOT_IN_USE}")
    return Finding("ok", "speed-ups", "they are compiled, and in use")


def of_folder(folder: Path) -> Iterator[Finding]:
    try:
        with closing(sqlite3.connect(f"{(folder / JOURNAL_FILE).resolve().as_uri()}?mode=ro", uri=True)) as db:
            (verdict,) = db.execute("PRAGMA quick_check(1)").fetchone()
    except sqlite3.Error as error:
        verdict = str(error)
    if verdict == "ok":
        yield Finding("ok", "journal", f"{folder / JOURNAL_FILE} is sound")
    else:
        yield Finding("FAILED", "journal", f"{folder / JOURNAL_FILE} is damaged ({verdict}); restore a backup")
    free = shutil.disk_usage(folder).free
    enough = free >= _LEAST_FREE_BYTES
    yield Finding("ok" if enough else "warning", "disk", f"{free >> 20:,} MB are free{'' if enough else '; make room'}")


async def of_calendars(store: Store, feed_settings: FeedSettings) -> AsyncIterator[Finding]:
    announced, products, reached = set[str](), set[str](), 0
    async with aclosing(store.outputs(["trail"])) as batches:
        async for outputs in batches:
            for trail in (read_trail(output.body) for output in outputs):
                events = (decode_event(raw) for _, _, raw in trail.shared_events)
                announced |= {
                    event.delivery[:7] for event in events if isinstance(event, Notice) and event.kind == "nos"
                }
                products.update(trail.products)
                reached = max(reached, trail.clock)
    rulebook = Rulebook(feed_settings.catalogue)
    for problem in rulebook.missing_plugins():
        yield Finding("FAILED", "plug-ins", problem)
    methods = rulebook.methods.values()
    needed = any(getattr(m.definition, "period", "") == "before-nos" and m.products & products for m in methods)
    now: Instant = wall_clock() if feed_settings.clock == "wall" else reached
    if now and (needed or announced):
        months = [month_of(utc(now).date(), ahead) for ahead in (1, 2, 3)]
        if missing := [month for month in months if month not in announced]:
            text = f"no NOS date for {', '.join(missing)} delivery, without which crude cannot be final"
            yield Finding("FAILED" if months[0] in missing else "warning", "notices", f"{text}; see `indexfeed notice`")
        else:
            yield Finding("ok", "notices", f"NOS dates are known through {months[-1]} delivery")
    if stale := [name for name, held in feed_settings.catalogue.calendars.items() if held != resolve(held.source)]:
        text = f"this release has other holidays or zone rules for {', '.join(stale)}"
        yield Finding("warning", "calendars", f"{text}; adopt them with `indexfeed catalogue`")
    if lacking := outdated(feed_settings.catalogue):
        yield Finding("warning", "catalogue", lacking)


async def of_snapshots(journal: Store, stores: Sequence[SnapshotStore]) -> Finding:
    """By how much losing Redis would have each partition replay, up to its last official value."""
    most, lacking, reasons = 0, list[str](), list[str]()
    for store in stores:
        try:
            checkpoint = (await journal.checkpoint(store.partition)).upgraded()
            found = fitting(store, journal, checkpoint, lambda slot, why: reasons.append(f"; snapshot {slot} {why}"))
            totals = [header.cursor.total async for header in found]
        except (CannotRun, Halted, KafkaError, OSError) as error:
            return Finding("warning", "snapshots", f"they cannot be read, and the feed runs without: {describe(error)}")
        most = max(most, tail := checkpoint.total - max(totals, default=0))
        lacking += [str(store.partition)] if not totals and tail > _MOST_EVENTS_WITHOUT_A_SNAPSHOT else []
    text = f"a partition that lost its state would replay at least {most:,} events"
    if not lacking:
        return Finding("ok", "snapshots", text)
    remedy = "see --snapshot-every, the workers' log and `indexfeed acls service`"
    return Finding(
        "warning", "snapshots", f"none for partition {', '.join(lacking)}{''.join(reasons[:1])}; {text}; {remedy}"
    )


async def _of_losses(cluster: Cluster, feed_settings: FeedSettings) -> Finding:
    try:
        _, report = await inspect_feed(cluster, feed_settings)
    except (CannotRun, TopicMissing) as error:
        return Finding("FAILED", "losses", str(error))
    if report.unaccepted:
        return Finding("FAILED", "losses", str(refusal(report.unaccepted)))
    if report.losses:
        return Finding("ok", "losses", "every loss is accepted; the sequencer journals the gaps when a worker starts")
    return Finding("ok", "losses", "no topic has any")


def _of_journal(partitions: list[dict[str, Any]], feed_settings: FeedSettings | None) -> Iterator[Finding]:
    if feed_settings and len(partitions) != feed_settings.partitions:
        text = f"the journal was begun with {feed_settings.partitions} and its topic now has {len(partitions)}"
        yield Finding("FAILED", "partitions", f"{text}; take a backup, and restore it under another --topic-prefix")
    else:
        yield Finding("ok", "partitions", f"the journal has {len(partitions)}")
    replicas, in_step = (min(len(partition[name]) for partition in partitions) for name in ("replicas", "isr"))
    if replicas < 3:
        yield Finding("warning", "replication", f"the journal has {replicas}; use three brokers and three replicas")
    elif in_step < replicas:
        yield Finding(
            "warning", "replication", f"{in_step} of the journal's {replicas} are in step; see to the brokers"
        )
    else:
        yield Finding("ok", "replication", f"the journal has {replicas} replicas in step")


async def clock_skew(cluster: Cluster) -> Finding:
    async with started(cluster.producer()) as producer:
        await producer.send_and_wait(cluster.topic("clock"), b"", partition=0)  # to connect
        before = time.time()
        tick = await producer.send_and_wait(cluster.topic("clock"), b"", partition=0)
        after = time.time()
    stamped = tick.timestamp / 1000
    skew = stamped - min(max(stamped, before), after)
    if abs(skew) <= _MOST_SKEW_SECONDS:
        return Finding("ok", "clock", "this machine and the broker agree to within a second")
    text = f"the broker is {abs(skew):.1f} s {'ahead of' if skew > 0 else 'behind'} this machine"
    return Finding("FAILED", "clock", f"{text}, and its time decides every deadline; run NTP on both")
