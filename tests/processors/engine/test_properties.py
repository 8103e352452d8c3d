"""Seeded histories: against a naive calculation, and against themselves under restarts and reordering."""

import random
from collections import defaultdict
from datetime import UTC, datetime, timedelta
from decimal import ROUND_HALF_UP, Decimal, localcontext

import pytest
from market import Desk, RestartedDesk, about, amend, at, clock, nos, settlement, tick, trade

from indexfeed.processors.trades import trades

APRIL = datetime(2024, 4, 1, tzinfo=UTC)
END = "2024-09-01T00:00:00Z"
GRADES = [
    {"product": "WCS"},
    {"product": "WCS", "pipeline": "Express"},
    {"product": "WCS", "location": "Cushing", "pipeline": "Keystone"},
    {"product": "CLK", "location": "Edmonton", "pipeline": "Cold Lake", "basis": "WCS 1a"},
]

# `make chaos` runs the later ones.
SEEDS = [seed if seed < 6 else pytest.param(seed, marks=pytest.mark.slow) for seed in range(20)]


def received(event):
    return at(event.get("received", event["time"]))


def history(seed, days, operators):
    """Trades and changes to them, received within `days` of 1 April, in order of receipt."""
    draw, events = random.Random(seed), []

    def after(time, within):
        return time + timedelta(seconds=draw.randrange(max(1, int(within.total_seconds()))), microseconds=len(events))

    def later(time):
        return after(time, APRIL + timedelta(days) - time).isoformat()

    def price():
        return str(Decimal(draw.randrange(-1500, -1490)).scaleb(-2))

    for _ in range(40):
        time = after(APRIL + timedelta(draw.randrange(min(days, 20)), hours=12), timedelta(hours=10))
        broker = draw.choice(["calrock", "one-exchange"])
        new = trade(price(), str(draw.randint(1, 9)), time.isoformat(), contributor=broker, **draw.choice(GRADES))
        events.append(new | {"received": later(time)} if draw.random() < 0.4 else new)
        if draw.random() < 0.1:
            events.append(new | {"received": later(datetime.fromisoformat(events[-1].get("received", new["time"])))})
        for version in range(1, draw.choice([1, 1, 2, 4])):
            kind = draw.choice(["amend", "amend", "cancel", "exclude", "reinstate"])
            change = amend(new, later(time), price=price(), **draw.choice(GRADES))
            events.append((change if kind == "amend" else about(kind, new, later(time))) | {"version": version})
    if operators:
        events += [nos(date=f"2024-04-{draw.randint(12, 23)}", time=later(APRIL)) for _ in range(2)]
        events += [about(kind, trade(), later(APRIL), id=None, product=None) for kind in ("exclude", "reinstate")]
        events += [settlement(index, price(), later(APRIL), None) for index in ("ice-wcs-1a", "ice-wcs-cus-1a")]
        for _ in range(10):
            time = after(APRIL, timedelta(days - 1))
            events.append(tick(price(), "1", time.isoformat(), received=after(time, timedelta(1)).isoformat()))
    return sorted(events, key=received)


def naive_wcs(events):
    """The last word on WCS 1a and 1b for May 2024, with NOS on 16 April, straight from the guide."""
    said = defaultdict(list)
    for event in events:
        if received(event) <= at("2024-04-18T15:05:00-06:00"):
            said[event["id"]].append(event)
    days = defaultdict(list)
    for statements in said.values():
        reviews = [event for event in statements if event["type"] in ("exclude", "reinstate")]
        terms = [event for event in statements if event not in reviews]
        if not terms or min(map(received, terms)) > at("2024-04-17T15:05:00-06:00"):
            continue
        if reviews and max(reviews, key=lambda event: event["version"])["type"] == "exclude":
            continue
        deal = max(terms, key=lambda event: event.get("version", 0))
        local = datetime.fromisoformat(deal["time"]) - timedelta(hours=6)
        in_window = local.day <= 15 and local.weekday() < 5 and 7 <= local.hour < 15
        if deal["type"] != "cancel" and deal["pipeline"] == "Husky" and deal["product"] == "WCS" and in_window:
            days[local.day].append((Decimal(deal["price"]), Decimal(deal["volume"])))

    def vwap(deals):
        return sum(price * volume for price, volume in deals) / sum(volume for _, volume in deals)

    everything = [deal for deals in days.values() for deal in deals]
    if not everything:
        return None
    with localcontext(prec=60, rounding=ROUND_HALF_UP):
        averages = vwap(everything), sum(map(vwap, days.values())) / len(days)
        return [str(round(average, 4)) for average in averages], len(everything)


def test_the_last_revision_is_what_a_naive_calculation_gives():
    compared = 0
    for seed in range(60):
        events = history(seed, 22, operators=False)
        desk = Desk(nos(), *events).close()
        assert desk.engine.take_outcomes().total() == len(events) + 1
        assert all(Decimal(v["low"]) <= Decimal(v["value"]) <= Decimal(v["high"]) for v in desk.official)
        if expected := naive_wcs(events):
            value = desk.latest()
            assert ([value["value"], desk.latest("ice-wcs-1b")["value"]], value["trades"]) == expected, seed
            compared += 1
    assert compared > 50


def figures(values):
    """Events sent ahead of the replay clock are already in the position, and may be no cause of a correction."""
    return sorted((value["id"], value | {"position": 0, "reason": ""}) for value in values)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_order_of_in_time_events_is_irrelevant(seed):
    events = [event | {"received": "2024-04-15T00:00:00Z"} for event in [nos(), *history(seed, 14, operators=False)]]
    in_order = Desk(*events).close().official
    random.Random(seed).shuffle(events)
    assert Desk(*events).close().official == in_order != []


@pytest.mark.parametrize("seed", SEEDS)
def test_the_replay_clock_gives_what_live_would_have_in_whatever_order_events_are_sent(seed):
    events = history(seed, 30, operators=True)
    live = Desk(*events).until(END).official
    # A trade's copies keep their order: of two that are the same, the first sent is the one that counts.
    copies = [event for event in events if event["type"] == "trade"]
    random.Random(seed).shuffle(events)
    events = [copies.pop(0) if event["type"] == "trade" else event for event in events]
    assert figures(Desk(*events, clock(END), replay=True).official) == figures(live) != []


@pytest.mark.parametrize("replay", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_restarts_and_batches_change_nothing(seed, replay):
    draw, events = random.Random(seed), history(seed, 30, operators=True)
    if replay:
        clocks = [clock((APRIL + timedelta(day)).isoformat()) for day in range(0, 30, 3)]
        events = sorted(events + clocks, key=lambda event: received(event) - draw.randrange(at("1970-01-06T00:00Z")))
    events += [event | {"received": "2024-06-01T00:00:00Z"} for event in events[:20] if event["type"] == "trade"]
    steady, restarted = Desk(replay=replay), RestartedDesk(replay)
    for event in events:
        assert restarted.send(event) == steady.send(event)
        if draw.random() < 0.2:
            restarted.restart()
        elif draw.random() < 0.5:
            restarted.save()
    one_batch = Desk(*events, replay=replay).until(END)
    assert restarted.until(END).official == steady.until(END).official == one_batch.official != []


def test_state_does_not_grow_with_periods_that_can_no_longer_be_corrected():
    desk, sizes = RestartedDesk(replay=False), []
    for month in range(2, 12):
        day = f"2023-{month:02}-10T17:00:00Z" if month not in (6, 9) else f"2023-{month:02}-12T17:00:00Z"
        desk.send(*(trade(time=day, delivery=None, location="Cushing", pipeline="Keystone") for _ in range(200)))
        desk.send(*(tick("1", "1", day.replace(":00:", f":{minute:02}:")) for minute in range(60)))
        desk.until(f"2023-{month + 1:02}-05T00:00:00Z").save()
        sizes.append(sum(map(len, desk.stored.values())))
    assert len(desk.official) == 10 * 61
    assert max(sizes) < 1.02 * min(sizes)


@pytest.mark.parametrize("replay", [False, True])
@pytest.mark.parametrize("seed", SEEDS[:10])
def test_trades_entered_in_runs_fare_as_they_would_one_by_one(seed, replay, monkeypatch):
    draw, events = random.Random(seed), []
    for event in history(seed, 30, operators=True):
        events.append(event)
        # Look-alikes whose times and receipts straddle the edges of sessions, minutes and deadlines.
        for copy in range(6 if event["type"] in ("trade", "tick") else 0):
            time = datetime.fromisoformat(event["time"]) + timedelta(seconds=draw.choice([0, 20, 3600, -3600]))
            late = timedelta(hours=draw.choice([1, 1, 1, 9, 60]))
            receipt = datetime.fromisoformat(event.get("received", event["time"])) + late
            events.append(
                event | {"id": f"{event['id']}-{copy}", "time": time.isoformat(), "received": receipt.isoformat()}
            )
    events = sorted(events + [clock((APRIL + timedelta(day)).isoformat()) for day in range(0, 30, 2)], key=received)

    def outcomes_and_values():
        desk = RestartedDesk(replay)
        outcomes = [desk.apply(event) for event in events]
        desk.restart()
        return outcomes, desk.until(END).official, desk.live

    in_runs = outcomes_and_values()
    monkeypatch.setattr(trades, "receipt_limits", lambda *_: None)
    assert outcomes_and_values() == in_runs
