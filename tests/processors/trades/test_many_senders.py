"""Trades of many senders, on many terms, share runs and blocks. Each must still be amended or taken out alone."""

import gc
import json
import weakref
from collections import defaultdict
from datetime import UTC, datetime, timedelta, timezone
from decimal import Decimal
from fractions import Fraction
from random import Random

import pytest
from market import RestartedDesk

from indexfeed.schemas.parsing import parse
from indexfeed.schemas.times import instant

INDEX = '[[index]]\nid = "{}"\nmethod = "interval-vwap"\nproduct = "P"\ninterval = "1m"\nfinal_after = "1h"\n{}\n'
TAKES = {
    "all": ("", lambda trade: True),
    "june": ('delivery = "2024-06"', lambda trade: trade["delivery"] == "2024-06"),
    "large": ("min_volume = 300", lambda trade: trade["volume"] >= 300),
    "panel": ('contributors = ["a", "b"]\nmin_contributors = 2', lambda trade: trade["contributor"].lower() in "ab"),
}
TOML = "".join(INDEX.format(name, fields) for name, (fields, _) in TAKES.items())
OPENS = datetime(2024, 5, 14, 14, tzinfo=UTC)


def new_trade(random, number):
    """Every sender counts its ids from 0, and sends trades from four minutes in no order."""
    time = OPENS + timedelta(seconds=random.randrange(240))
    return {
        "type": "trade",
        "id": str(number // 5),
        "contributor": random.choice((str.lower, str.upper))("abcde"[number % 5]),
        "product": "P",
        "delivery": random.choice(("2024-06", "2024-07", "2024-08")),
        "time": time.astimezone(timezone(timedelta(minutes=random.choice((-360, 0, 330))))).isoformat(),
        "price": f"{random.randrange(7000, 7040)}e-2",
        "volume": 100 * random.randint(1, 5),
    }


def expected(standing):
    trades = defaultdict(list)
    for trade in standing:
        minute = f"{datetime.fromisoformat(trade['time']).astimezone(UTC):%Y-%m-%dT%H:%M}:00Z"
        for index in (index for index, (_, takes) in TAKES.items() if takes(trade)):
            trades[index, minute].append((Fraction(trade["price"]), trade["volume"]))
    return {
        key: (
            (sum(p * v for p, v in its) / sum(v for _, v in its) * 10_000 + Fraction(1, 2)) // 1,
            *(len(its), max(its)[0], min(its)[0]),
        )
        for key, its in trades.items()
    }


@pytest.mark.parametrize("replay", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_the_finals_are_those_of_the_trades_that_stand(seed, replay):
    random, desk, standing, sent = Random(seed), RestartedDesk(replay, TOML), {}, []
    now, batch = instant(OPENS + timedelta(minutes=5)), []
    for number in range(1500):
        trade = new_trade(random, number)
        events, standing[number] = [trade], trade
        sent.append(trade)
        # Often one that was sent a moment ago, and is in no accumulator yet.
        earlier, odd = max(0, number - random.choice((0, 3, 70, random.randrange(1500)))), random.random()
        if odd < 0.06 and earlier in standing:
            standing[earlier] = new_trade(random, earlier) | {"type": "amend"}
            events.insert(earlier != number or random.randrange(2), standing[earlier])
        elif odd < 0.09:
            events.append({key: sent[earlier][key] for key in ("id", "contributor", "product", "time")})
            events[-1]["type"] = "cancel"
            standing.pop(earlier, None)
        elif odd < 0.12:
            events.append(sent[earlier])
        if number == 900:
            events.append({"type": "exclude", "contributor": "c", "operator": "ops", "time": OPENS.isoformat()})
        batch += [parse(json.dumps(event).encode())[0] for event in events]
        if random.random() < 0.01 or number == 1499:
            now += 1_000_000
            desk.engine.advance(now - 1)
            outcomes = desk.engine.apply_all(batch, [now] * len(batch))
            assert "rejected" not in [outcome.kind for outcome in outcomes if outcome]
            batch = []
            random.choice((desk.save, desk.restart, desk.engine.take_live))()
    found = {
        (each["index"], each["period"]): (
            Decimal(each["value"]) * 10_000,
            *(each["trades"], Fraction(each["high"]), Fraction(each["low"])),
        )
        for each in desk.until("2024-05-14T16:00:00Z").official
    }
    assert found == expected(trade for trade in standing.values() if trade["contributor"].lower() != "c")


def test_an_engine_that_is_dropped_frees_its_trades():
    """A calculator makes a new engine at each recovery, and some of its parts are hidden from the collector."""
    random, desk = Random(0), RestartedDesk(True, TOML)
    for number in range(50):
        desk.apply(new_trade(random, number))
    ledgers = [weakref.ref(market.trades._ledger) for market in desk.engine._markets]
    del desk
    gc.collect()
    assert [ledger() for ledger in ledgers] == [None]
