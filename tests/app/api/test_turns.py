"""The pieces that bound a request's work, each against a plain way of getting the same answer."""

import asyncio
import random
from contextlib import AsyncExitStack
from datetime import UTC, date, datetime, timedelta
from fnmatch import fnmatchcase
from itertools import islice
from pathlib import Path
from types import SimpleNamespace

import msgspec
import pytest
from market import clock, tick

from indexfeed import calculate
from indexfeed.app.api import turns
from indexfeed.app.api.routes.health import FeedTime
from indexfeed.app.api.subprocesses import Parent, ProcessPool
from indexfeed.app.api.turns import Slots, Turns
from indexfeed.app.catalogue.loader import load_catalogue
from indexfeed.processors.catalogue.editions import MarketRules
from indexfeed.processors.catalogue.rulebook import Rulebook
from indexfeed.processors.interface import ask
from indexfeed.processors.queries import attribution
from indexfeed.processors.timetable import timetable
from indexfeed.schemas.outcomes import COUNTED
from indexfeed.schemas.parsing import decode_event
from indexfeed.schemas.times import DAY, SECOND, instant
from indexfeed.streams.journal.outputs import StoredOutput
from indexfeed.streams.runtime.feed import cancel
from indexfeed.streams.views import value_view as published
from indexfeed.streams.views.subscribers import Subscribers
from indexfeed.streams.views.subscription import Subscription
from indexfeed.streams.views.value_view import Query, Scope, ValueView

START = datetime(2024, 4, 2, tzinfo=UTC)


async def test_queues_take_turns_however_many_wait_in_each_and_the_feed_runs_between_any_two(monkeypatch):
    monkeypatch.setattr(turns, "SLICE_SECONDS", 0)
    order = []

    shared = Turns()

    async def request(key):
        await shared.take(key)
        order.append(key)

    requests = [asyncio.create_task(request(key)) for key in "aaaaaabbc"]
    await asyncio.sleep(0)
    requests.pop(2).cancel()
    while not all(each.done() for each in requests):
        order.append(" ")
        await asyncio.sleep(0)
    assert "".join(order).split() == list("abcabaaa")


async def test_a_short_request_goes_ahead_of_long_ones_and_a_run_of_short_ones_does_not_stop_them(monkeypatch):
    monkeypatch.setattr(turns, "SLICE_SECONDS", 0)
    order = []

    shared = Turns()

    async def long(key):
        for _ in range(3):
            await shared.take(key)
            order.append("-")

    working = asyncio.gather(*map(long, range(20)))
    while len(order) < 25:
        await asyncio.sleep(0)
    order.clear()
    for key in "abcde":
        await shared.take(key)
        order.append(key)
    await working
    assert "".join(order).strip("-") == "a-b-c-d-e" and order.index("a") <= 2


async def test_owners_take_a_shared_slot_in_turn():
    order = []

    slots = Slots(1, 1)

    async def job(owner):
        async with slots.one_for(owner):
            order.append(owner)
            await asyncio.sleep(0)

    await asyncio.gather(*map(job, "aaaabb"))
    assert "".join(order) == "ababaa"


async def test_a_crowd_asks_redis_for_the_time_twice_and_nobody_gets_an_answer_older_than_the_question():
    asked = []

    async def now():
        asked.append(None)
        await asyncio.sleep(0)
        return len(asked)

    time, feed = FeedTime(), SimpleNamespace(now=now)
    answers = await asyncio.gather(*(time.read(feed) for _ in range(200))), await time.read(feed)
    assert answers == ([1] + [2] * 199, 3)


@pytest.fixture(scope="module")
def methods(tmp_path_factory):
    index = '[[index]]\nid = "own-{0}"\nmethod = "interval-vwap"\nproduct = "X"\ninterval = "{0}"\n'
    (own := tmp_path_factory.mktemp("own") / "own.toml").write_text("".join(map(index.format, ("1s", "30m", "1d"))))
    return Rulebook(load_catalogue([own])).methods


def test_the_timetable_is_every_closing_period_in_order(methods):
    # From within a day, over a month's end and London's change of clocks.
    start, chosen = (
        instant(datetime(2024, 3, 27, 9, 30, 5, tzinfo=UTC)),
        [m for m in methods.values() if m.key != "own-1s"],
    )
    days = [date(2024, 3, 25) + timedelta(n) for n in range(11)]
    every = {
        (m.schedule(p).final_at, m.definition.id, p)
        for m in chosen
        for day in days
        for p in ask.periods_closing(m, day, m.calendar.at(day))
    }
    found = [(instant(d.final_at), d.index, d.period) for d in timetable(chosen, start, start + 6 * DAY) if d]
    assert found == sorted(each for each in every if start <= each[0] < start + 6 * DAY)
    assert sum(index == "own-30m" for _, index, _ in found) == 6 * 48


def test_the_first_of_a_years_seconds_cost_only_themselves(methods, monkeypatch):
    looked_at, noon = [], instant(START) + DAY // 2
    for method in methods.values():
        monkeypatch.setattr(method, "schedule", lambda p, real=method.schedule: looked_at.append(p) or real(p))
    found = list(islice(filter(None, timetable([methods["own-1s"]], noon, noon + 365 * DAY)), 100))
    assert [instant(due.final_at) for due in found] == [noon + n * SECOND for n in range(100)]
    assert len(looked_at) == 100
    costs = []
    for days in (1, 365):
        looked_at.clear()
        list(islice(filter(None, timetable(methods.values(), noon, noon + days * DAY)), 100))
        costs.append(len(looked_at))
    assert costs[0] == costs[1]


def test_looking_for_one_trades_original_costs_the_same_for_each_amendment_of_another(gold, monkeypatch):
    rulebook, looks = Rulebook(load_catalogue([gold])), []
    method, received = rulebook.methods["gold-minute"], instant(START)
    rules = MarketRules({method.key: method}, {}, {}, rulebook.names, method.reference_data, {}, {})
    period, late = attribution.Attribution(method, "2024-04-02T00:00:00Z", rules), received + 30 * DAY

    def heard(at, id, price):
        event = decode_event(msgspec.json.encode(tick(str(price), "1", START.isoformat(), id=id, type="amend")))
        return attribution.Arrival(at, event, COUNTED, True)

    amendments = [heard(received + n, "busy", n) for n in range(200)]
    for each in (*amendments, heard(late, "moved", 1)):
        period.add(each)
    assert period.lacks_originals()
    monkeypatch.setattr(period, "_lacks_original", lambda history: looks.extend(history))
    for each in (*amendments, heard(received, "moved", 2)):
        period.add_original(each)
    assert len(looks) <= 201
    period.finish(late)
    assert ("moved", 2) in [(entry.event.id, entry.event.price) for entry in period.counted]


@pytest.mark.timeout(60)
async def test_a_process_is_kept_ready_while_the_others_are_at_work():
    pool, pids = ProcessPool(), set()
    keeping = asyncio.create_task(pool.keep_one_ready([]))
    async with AsyncExitStack() as jobs:
        for _ in range(2):
            while not pool._idle:
                await asyncio.sleep(0.01)
            ready = pool._idle[-1]
            assert await jobs.enter_async_context(pool.running(Parent.receive)) is ready
            pids.add(ready.process.pid)
        await cancel(keeping)
    await pool.close()
    assert len(pids) == 2 and not any(Path(f"/proc/{pid}").exists() for pid in pids)


@pytest.fixture
def store(tmp_path, gold):
    (model,) = calculate([tick("1", "1", START.isoformat()), clock("2024-04-03T00:00:00Z")], catalogue=gold)
    subscribers = Subscribers()
    values, offsets = ValueView.open(tmp_path / "values.sqlite", "feed", subscribers), iter(range(10**6))

    def add(index, period, revision, **fields):
        status = ("indicative", "final", "corrected")[min(revision, 2)]
        value = msgspec.structs.replace(model, index=index, period=period, revision=revision, status=status, **fields)
        values.add([StoredOutput("final" if revision else "live", "f0", next(offsets), value.to_json())])
        return value

    yield SimpleNamespace(values=values, subscribers=subscribers, add=add)
    values.close()


def test_a_search_in_steps_finds_what_a_filter_of_every_value_does(store, monkeypatch):
    monkeypatch.setattr(published, "_SEARCHED_AT_A_TIME", 5)
    monkeypatch.setattr(published, "_FOUND_AT_A_TIME", 3)
    draw, indices, periods = random.Random(1), ["a", "a-1", "b", "c.x"], [f"2024-{n:02}" for n in range(1, 13)]
    stored = [
        store.add(index, period, revision, as_of=START + timedelta(draw.randrange(9)), indicator=index == "b")
        for index in indices
        for period in periods
        for revision in draw.choice([(), (0,), (1,), (1, 2), (1, 2, 3)])
    ]
    places = [(value.index, value.period, value.revision) for value in stored]

    def some(items):
        return draw.choices(items, k=draw.choice((0, 0, 1, 4)))

    def matches(query, value, place):
        asked = ((query.indices, value.index), (query.periods, value.period), (query.statuses, value.status))
        return (
            all(not wanted or its in wanted for wanted, its in asked)
            and query.revision in (None, value.revision)
            and instant(value.as_of) >= (query.since or 0)
            and not (query.latest and (*place[:2], place[2] + 1) in places)
            and place > (query.after or ())
            and any(fnmatchcase(value.index, pattern) for pattern in query.scope.patterns)
            and value.indicator <= query.scope.indicators
        )

    total = 0
    for _ in range(500):
        query = Query(
            *map(some, ([*indices, "none"], [*periods, "none"], ["indicative", "final", "corrected"])),
            revision=draw.choice((None, None, None, 2)),
            since=draw.choice((None, instant(START) + 5 * DAY)),
            latest=draw.random() < 0.3,
            after=draw.choice((None, draw.choice(places), ("a-0", "", 0))),
            limit=draw.choice((2, 1000)),
            scope=Scope(draw.choice((("*",), ("*",), ("a", "*.x"), ("a*", "b"), ())), draw.random() < 0.8),
        )
        expected = [place for value, place in zip(stored, places, strict=True) if matches(query, value, place)]
        assert [place for place, _ in store.values.find(query)] == expected[: query.limit], query
        total += len(expected)
    assert total > 1000


def test_a_correction_between_two_steps_does_not_give_a_period_two_latest_values(store, monkeypatch):
    monkeypatch.setattr(published, "_FOUND_AT_A_TIME", 1)
    store.add("a", "2024-01", 1)
    steps = store.values.search(Query(latest=True))
    assert [place for place, _ in next(steps)] == [("a", "2024-01", 1)]
    store.add("a", "2024-01", 2)
    assert not any(steps)


def test_a_keys_patterns_are_read_once(monkeypatch):
    read = []
    monkeypatch.setattr(
        published, "translate", lambda pattern, real=published.translate: read.append(1) or real(pattern)
    )
    scope = Scope(tuple(f"*-{n}" for n in range(500)))
    assert [scope.covers(f"x-{n}", False) for n in range(1000)] == [True] * 500 + [False] * 500
    assert len(read) == 500


def test_a_final_that_comes_during_a_snapshot_is_given_once(store):
    earlier = store.add("a", "2024-01", 1)
    subscription = Subscription(store.values, store.subscribers, lambda index, indicator: True)
    later = store.add("a", "2024-02", 1)
    assert store.values.recent("a", 3, subscription.position) == [earlier.to_json()]
    assert [body for _, body in subscription.take()] == [later.to_json()]


def test_a_stream_takes_many_open_periods_a_few_at_a_time_and_a_final_goes_first(store):
    for n in range(1000):
        store.add("a", f"{n:04}", 0)
    subscription = Subscription(store.values, store.subscribers, lambda index, indicator: True, {})
    taken = [subscription.take()]
    store.add("a", "0999", 1)
    while subscription.behind:
        taken.append(subscription.take())
    assert max(map(len, taken)) <= 201
    given = [
        (value["period"], value["revision"]) for some in taken for value in (msgspec.json.decode(b) for _, b in some)
    ]
    assert given[200] == ("0999", 1) and given[:200] + given[201:] == [(f"{n:04}", 0) for n in range(999)]
