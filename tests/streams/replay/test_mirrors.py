"""Indices that are built on other partitions': whatever the partitions, they give what one engine alone gives."""

import json
from collections import defaultdict
from fractions import Fraction
from random import Random

import msgspec
import pytest
from market import about, amend, catalogue, clock
from msgspec.structs import replace
from own_indices import fixing, index, ny
from running import command, eventually, gold_ticks

from indexfeed.app.audit.evidence import EvidenceFile, write_evidence
from indexfeed.schemas.events import input_of
from indexfeed.schemas.parsing import from_fields
from indexfeed.schemas.signatures import Origin
from indexfeed.schemas.times import instant
from indexfeed.streams.journal.records import FeedSettings, LogEntry, digest, partition_of, read_record
from indexfeed.streams.replay.cursor import Cursor
from indexfeed.streams.replay.readers import replayed, supply_mirrors
from indexfeed.streams.replay.replay import Replay
from indexfeed.streams.sequencer.sequencer import Sequencer, Source
from indexfeed.streams.signing.jws import PrivateKey, PublicKey, check, key_set, new_pair

PRODUCTS = {"a": "GCZ13", "b": "SIZ13", "c": "PLF14"}
LEGS = "".join(fixing(name, product=product, average="median") for name, product in PRODUCTS.items())
BUILT_ON = (
    index("spread", "formula", formula="a - b", inputs={"a": "a", "b": "b"})
    + index("week", "period-average", of="spread", period="week")
    + index("basket", "formula", formula="(s + 2 * c) / 3", inputs={"s": "spread", "c": "c"}, market="baskets")
)
DAYS = [f"2024-05-{day:02d}" for day in (6, 7, 8, 9, 10, 13, 14)]


def own(toml):
    whole = catalogue(toml)
    calendars = {name: replace(each, holidays=()) for name, each in whole.calendars.items()}
    return replace(whole, indices=tuple(each for each in whole.indices if each.family == "own"), calendars=calendars)


def history(seed):
    """Simulated ticks in order of receipt, some amended or cancelled the next morning; and those that stand."""
    random, events, standing = Random(seed), [], {}
    for day in DAYS:
        for product in PRODUCTS.values():
            for number in range(random.randint(1, 4)):
                events.append(
                    tick := ny(
                        random.randint(1, 99),
                        random.randint(1, 3),
                        f"13:{random.randint(10, 59)}:00",
                        day,
                        product=product,
                    )
                )
                standing[tick["id"]], later = (
                    tick,
                    f"{day[:8]}{int(day[8:]) + 1:02d}T10:{random.randint(10, 12)}:00-04:00",
                )
                if (luck := random.random()) < 0.25:
                    standing[tick["id"]] = amend(tick, later, price=str(random.randint(1, 99)))
                    events.append(standing[tick["id"]])
                elif luck < 0.4 and number:
                    events.append(about("cancel", standing.pop(tick["id"]), later))
    return sorted(events, key=received), standing.values()


def received(event):
    parsed = from_fields(event)
    return instant(parsed.received or parsed.time)


class Journal:
    """Of a wall-clock feed, as much of a Store as a replay needs."""

    def __init__(self, events, seed_catalogue, partitions, random):
        sequencer = Sequencer(FeedSettings("f", "wall", partitions, seed_catalogue), [None] * partitions, "f")
        self.records, cycles = defaultdict(list), [sequencer.begin_journal({})]
        inputs = [
            (received(e), Source.of(input_of(from_fields(e)), 0), n, json.dumps(e).encode())
            for n, e in enumerate(events)
        ]
        cycles.append(sequencer.sequence([], received(clock("2024-05-01T00:00:00Z")), {}, {}))
        while inputs:
            size = random.randint(1, 30)
            some, inputs = inputs[:size], inputs[size:]
            cycles.append(
                sequencer.sequence(
                    some, inputs[0][0] - 1 if inputs else received(clock("2024-05-20T00:00:00Z")), {}, {}
                )
            )
        for cycle in filter(None, cycles):
            assert cycle.rejections == []
            for partition, record in cycle.records:
                self.records[partition].append(LogEntry(len(self.records[partition]), record))

    async def feed_settings(self):
        return read_record(self.records[0][0].record).feed_settings

    async def checkpoint(self, partition):
        return Cursor()

    async def read(self, partition, offset):
        yield self.records[partition][offset:]

    async def official(self, partition, random):
        """With restarts from the stored state."""
        replay, stored, values, outcomes = Replay(partition, Cursor()), {}, [], 0
        for entry in self.records[partition]:
            await supply_mirrors(self, replay, entry)
            results = replay.apply(entry)
            values, outcomes = values + results.official, outcomes + results.outcomes.total()
            assert {
                partition_of(replay.engine.market_of(v.index), replay.cursor.partitions) for v in replay.take_live()
            } <= {partition}
            stored = {field: body for field, body in (stored | replay.take_changes()).items() if body is not None}
            if random.random() < 0.4:
                cursor, replay = replay.cursor, Replay(partition, Cursor())
                replay.resume(cursor, stored)
        return values, outcomes, stored


async def run(events, seed_catalogue, partitions, seed):
    journal = Journal(events, seed_catalogue, partitions, random := Random(seed))
    each = [await journal.official(partition, random) for partition in range(partitions)]
    assert sum(outcomes for _, outcomes, _ in each) == len(events), "each event is reported once"
    values = sorted((value for values, _, _ in each for value in values), key=lambda value: value.id)
    return values, [stored for *_, stored in each]


def change(toml, time):
    return {"type": "catalogue", "time": time, "catalogue": msgspec.to_builtins(own(toml))}


@pytest.mark.parametrize("seed", range(3))
async def test_the_last_revisions_are_those_of_a_separate_calculation_in_fractions(seed):
    events, standing = history(seed)
    values, _ = await run(events, own(LEGS + BUILT_ON), 3, seed)
    latest = {(value.index, value.period): Fraction(value.value) for value in values}

    def median(name, day):
        ticks = [each for each in standing if each["product"] == PRODUCTS[name] and each["time"].startswith(day)]
        units = sorted(Fraction(each["price"]) for each in ticks for _ in range(int(each["volume"])))
        return (units[(len(units) - 1) // 2] + units[len(units) // 2]) / 2

    spreads = {day: median("a", day) - median("b", day) for day in DAYS}
    assert {day: latest["spread", day] for day in DAYS} == spreads
    assert latest["week", "2024-W19"] == sum(spreads[day] for day in DAYS[:5]) / 5
    assert all(latest["basket", day] == round((spreads[day] + 2 * median("c", day)) / 3, 4) for day in DAYS)
    assert any(value.revision > 1 for value in values if value.index == "basket")


@pytest.mark.parametrize("seed", range(4))
async def test_formulas_that_come_and_go_on_a_running_feed_give_the_same_bytes_in_any_number_of_partitions(seed):
    changes = [
        change(LEGS + BUILT_ON, "2024-05-08T13:40:00-04:00"),
        change(LEGS, "2024-05-13T09:00:00-04:00"),
        change(LEGS + BUILT_ON, "2024-05-13T13:35:00-04:00"),
    ]
    events = sorted([*history(seed)[0], *changes], key=received)
    alone, _ = await run(events, own(LEGS), 1, seed)
    assert {"spread/2024-05-08/1", "basket/2024-05-13/1"} <= {value.id for value in alone}
    for partitions in (2, 5):
        assert [each.to_json() for each in (await run(events, own(LEGS), partitions, seed))[0]] == [
            each.to_json() for each in alone
        ]


async def test_evidence_holds_the_past_of_a_mirrored_market_and_says_that_it_is_not_signed(tmp_path):
    events = sorted([*history(0)[0], change(LEGS + BUILT_ON, "2024-05-08T13:40:00-04:00")], key=received)
    journal, key = Journal(events, own(LEGS), 5, Random(0)), PrivateKey(*(pair := new_pair()))
    partition = partition_of("baskets", 5)
    async for entry, results in replayed(journal, Replay(partition, Cursor())):
        for value in (each for each in results.official if each.id == "basket/2024-05-09/1"):
            token = key.sign(value.to_json(), Origin(partition, entry.offset + 1, digest(entry.record)))
    keys = key_set([PublicKey(key.kid, pair[0])])
    await write_evidence(journal, signed := check(token, keys), keys, tmp_path / "evidence")
    problem, remarks = await EvidenceFile(tmp_path / "evidence").recalculate(signed, lambda entry: None)
    hashes = {digest(entry.record) for n in range(5) if n != partition for entry in journal.records[n]}
    assert problem is None and remarks and {remark.split()[-1] for remark in remarks} <= hashes


async def test_a_mirror_that_is_no_longer_needed_leaves_nothing_stored():
    events = sorted([*history(0)[0], change(LEGS, "2024-05-13T13:35:00-04:00")], key=received)
    _, stored = await run(events, own(LEGS + BUILT_ON), 5, 0)
    for partition, fields in enumerate(stored):
        markets = {
            key[1]
            for key in map(json.loads, fields)
            if key[0] in ("market", "period", "past", "figures", "trades", "recent")
        }
        assert {partition_of(market, 5) for market in markets} <= {partition}


def test_on_kafka_the_gold_settlements_and_a_formula_that_is_added_across_partitions(topics, launch, tmp_path):
    settlement = {"window": ["13:29", "13:30"], "decimals": 1}
    legs = fixing("gold", **settlement) + fixing("other", product="propane", **settlement)
    assert partition_of("product:propane", 2) != partition_of("product:gcz13", 2)
    (before := tmp_path / "before.toml").write_text(legs)
    (after := tmp_path / "after.toml").write_text(
        legs + index("f", "formula", formula="g - o", inputs={"g": "gold", "o": "other"})
    )
    service = launch(*topics.serve, "--clock", "replay", "--partitions", 2, "--catalogue", before)
    others = [ny(300, at="13:29:30", day=f"2013-10-0{day}", product="propane") for day in (7, 8, 9)]
    topics.produce("ticks", *gold_ticks(), *others)
    topics.produce("control", clock("2013-10-08T00:00:00Z"))
    topics.await_count("final", 2)
    assert command("catalogue", after, "--reason", "a spread", service=service).exit_code == 0
    topics.produce("control", clock("2013-10-10T00:00:00Z"))
    finals = {value["id"]: value["value"] for value in topics.await_count("final", 8)}
    assert [finals[f"gold/2013-10-0{day}/1"] for day in (7, 8, 9)] == ["1325.1", "1324.6", "1307.2"]
    assert {id: value for id, value in finals.items() if id[0] == "f"} == {
        "f/2013-10-08/1": "1024.6000",
        "f/2013-10-09/1": "1007.2000",
    }
    explained = eventually(
        lambda: len(service.get("/v1/values?status=final")) == 8 and service.client.explain("f", "2013-10-09")
    )
    assert (explained.reproduced, [each.index for each in explained.built_on]) == (True, ["gold", "other"])
    assert "8 official values follow" in command("verify", *topics.where, "--without", "cme").stdout
