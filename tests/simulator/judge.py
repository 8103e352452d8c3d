"""The promise, checked against a finished run."""

import asyncio
from collections import Counter, defaultdict
from fractions import Fraction

import auditor
import msgspec

from indexfeed.schemas.values import decode_value
from indexfeed.streams.journal.records import LogEntry, partition_of, read_record
from indexfeed.streams.replay.cursor import Cursor
from indexfeed.streams.replay.replay import Replay
from indexfeed.streams.snapshots.stored import read_fields

from .run import PARTITIONS
from .senders import LANES, LEGS


def judge(run):
    assert not run.halted, run.halted
    assert not run.snapshots.spoiled, "the last good snapshot was spoiled"
    no_input_is_lost_or_repeated(run)
    published = [record for topic in ("final", "indicators") for record in run.read(topic)]
    official = [(record, value) for record in published if (value := decode_value(record.value)).official]
    for partition in range(PARTITIONS):
        it_is_what_a_fault_free_replay_gives(run, partition, official)
    dependants_agree(run, official)
    until = run.senders.until
    unaudited = ("fix-", "spread") if run.senders.clock == "wall" else ()
    audited = [value for _, value in official if not value.index.startswith(unaudited)]
    figures = {v.id: (Fraction(v.value), Fraction(v.volume), v.trades) for v in audited if v.as_of <= until}
    assert figures == auditor.official_values(run.senders.audited_events(), until, run.senders.own)
    if run.senders.clock == "wall":
        the_spread_follows_its_legs([value for _, value in official if value.as_of <= until])
        assert all(record.timestamp >= value.as_of.timestamp() * 1000 for record, value in official), (
            "a final was early"
        )


def the_spread_follows_its_legs(values):
    """One leg is published by the other partition, so this compares a mirror with the market that it mirrors."""
    latest = {value.index: value for value in sorted(values, key=lambda value: value.revision)}
    legs = [latest.get(f"fix-{n}") for n in LEGS]
    for name in ("spread", "spread-week"):
        assert (name in latest) == all(legs), f"{name} was lost, or was published without a leg"
        assert not all(legs) or latest[name].value == legs[0].value - legs[1].value, f"{name} does not follow its legs"


def no_input_is_lost_or_repeated(run):
    sent = {
        (f"{topic}/{n}", r.offset): r
        for topic, lanes in LANES.items()
        for n in range(lanes)
        for r in run.read(topic, n)
    }
    rejected = [msgspec.json.decode(record.value) for record in run.read("rejected")]
    rejected = [(f"{each['topic'].removeprefix('feed.')}/{each['partition']}", each["offset"]) for each in rejected]
    journalled = run.journalled()
    assert Counter([*journalled, *rejected]) == Counter(list(sent)), "an input was lost, or rejected twice"
    for partition in range(PARTITIONS):
        records = [read_record(record.value) for record in run.read("journal", partition)]
        places = [(r.inputs[input], offset) for r in records for input, offset in zip(r.input, r.offset, strict=True)]
        assert len(places) == len(set(places)), "an input was journalled twice"
    if run.senders.clock == "wall":
        assert all(received == sent[place].timestamp * 1000 for place, received in journalled.items())


def dependants_agree(run, official):
    """After each commit, an index that is added to another stands on that one's latest value."""
    bases = {
        index.id: base for index in run.feed_settings.catalogue.indices if (base := getattr(index, "added_to", ""))
    }
    commits, latest = defaultdict(list), {}
    for record, value in official:
        commits[record.transaction].append(value)
    for values in commits.values():
        latest |= {(value.index, value.period): value for value in values}
        for value in (latest[each.index, each.period] for each in values if each.index in bases):
            if value.basis == "trades":
                assert value.value - value.differential == latest[bases[value.index], value.period].value


def it_is_what_a_fault_free_replay_gives(run, partition, official):
    replay = Replay(partition, Cursor(), "feed")
    snapshots = {header.cursor.number: (header, pieces) for header, pieces in run.snapshots.whole(partition)}
    results = []
    for record in run.read("journal", partition):
        results.append(replay.apply(LogEntry(record.offset, record.value)))
        if replay.cursor.number in snapshots:
            the_snapshot_is_the_journals(*snapshots[replay.cursor.number], replay)
    market_of = replay.engine.market_of
    for indicator in (False, True):
        ours = ((r, v) for r, v in official if v.indicator == indicator)
        published = [r.value for r, v in ours if partition_of(market_of(v.index), PARTITIONS) == partition]
        expected = [value.to_json() for each in results for value in each.official if value.indicator == indicator]
        assert published == expected, "an official value was lost, repeated, changed or out of order"
    trails = {record.value for record in run.read("trail")}
    assert all(msgspec.json.encode(trail) in trails for each in results for trail in each.trails), (
        "a trail was lost or changed"
    )
    the_state_is_the_journals(run, partition, replay)


def the_state_is_the_journals(run, partition, replay):
    """State that is wrong would give a wrong value to the next owner, even if it has not yet."""
    fields = run.store.hashes.get(b"feed:{%d}:state" % partition, {})
    cursor = msgspec.json.decode(fields.get(b"cursor", b"{}"), type=Cursor)
    if cursor.number == replay.cursor.number:
        resumed = _resumed(
            partition, cursor, {field: value for field, value in fields.items() if field.startswith(b"[")}
        )
        assert _trades(resumed) == _trades(replay), "the state in Redis is not the journal's"


def the_snapshot_is_the_journals(header, pieces, replay):
    class Held:
        async def pieces(self, header):
            for piece in pieces:
                yield piece

    resumed = _resumed(replay.partition, header.cursor, asyncio.run(read_fields(Held(), header)))
    assert header.cursor == replay.cursor, "a snapshot's cursor is not the journal's"
    assert resumed.engine.now == replay.engine.now and _trades(resumed) == _trades(replay), "a snapshot is wrong"


def _resumed(partition, cursor, fields):
    resumed = Replay(partition, Cursor(), "feed")
    try:
        resumed.resume(cursor, fields)
    except Exception as error:
        raise AssertionError("stored state cannot be loaded") from error
    return resumed


def _trades(replay):
    ledgers = {name: market.trades._ledger for name, market in replay.engine._markets.by_name.items()}
    kept = (
        (name, *trade[:2])
        for name, ledger in ledgers.items()
        for trade in (*ledger.histories(), *(each for _, trades in ledger.in_blocks() for each in trades))
    )
    return {(name, *trade): ledgers[name].find(*trade) for name, *trade in kept}
