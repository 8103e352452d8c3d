"""Changes to the input that must not change the values, or must change them in a known way. No auditor is needed.

PROPERTY_SEEDS=200 tries more histories.
"""

import os
import random
from datetime import date, datetime, timedelta
from decimal import Decimal
from functools import cache

import pytest
from audited import engine_values
from auditor import markets
from market import Desk, at
from thin_days import BROKERS, OUTRIGHT, day_of_evidence, over_expiry

SEEDS = range(int(os.environ.get("PROPERTY_SEEDS", "2")))
FAMILIES = (*markets.FAMILIES, "thin")
PRICES = ("price", "bid", "offer")
LONG_AFTER = datetime.fromisoformat("2024-08-01T00:00:00Z")


@cache
def history(family, seed):
    events, until, own = (over_expiry(seed), LONG_AFTER, ()) if family == "thin" else markets.history(family, seed)
    values = engine_values(events, until, own)
    assert values
    return events, until, own, values


def shifted(event, by, fields=PRICES):
    return event | {name: str(Decimal(str(event[name])) + by) for name in fields if event.get(name) is not None}


def with_ghosts(events, seed, haunt):
    """After every other market event or so comes a copy at a wild price, as `haunt` sends it."""
    draw = random.Random(seed)
    for number, event in enumerate(events):
        yield event
        if event["type"] in ("trade", "tick", "quote", "assessment") and draw.random() < 0.5:
            # A microsecond earlier, because a quote is known by its time.
            time = (datetime.fromisoformat(event["time"]) - timedelta(microseconds=1)).isoformat()
            ghost = {"id": f"ghost-{number}", "time": time, "received": event.get("received", event["time"])}
            yield from haunt(shifted(event, draw.choice((-7, 7))) | ghost, draw)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("family", FAMILIES)
def test_an_event_that_is_cancelled_or_excluded_in_time_changes_nothing(family, seed):
    def taken_back(ghost, draw):
        # A bilateral trade cannot always be busted.
        kind = "exclude" if "bilateral" in ghost.get("flags", ()) else draw.choice(("cancel", "exclude"))
        act = {name: ghost[name] for name in ("id", "contributor", "product")} | {
            "type": kind,
            "time": ghost["received"],
        }
        return draw.sample([ghost, act], 2)

    def figures_taken_back(events):
        for number, event in enumerate(events):
            yield event
            if event["type"] == "reference" and number % 3 == 0:
                yield shifted(event, Decimal("0.01"), ["value"]) | {"id": f"ghost-{number}"}
                time = event.get("received", event["time"])
                yield {"type": "exclude", "series": event["series"], "id": f"ghost-{number}", "time": time}

    events, until, own, values = history(family, seed)
    haunted = list(figures_taken_back(with_ghosts(events, seed, taken_back)))
    assert len(haunted) > len(events)
    assert engine_values(haunted, until, own) == values


# For each family, terms that its guide leaves out.
LEFT_OUT = {
    "ice-crude": [{"contributor": "stranger"}, {"basis": "Dated"}],
    "wap": [{"contributor": "stranger"}],
    "ngx-crude": [{"contributor": "stranger"}, {"basis": "Dated"}],
    "gas": [{"contributor": "stranger"}, {"flags": ["bilateral"]}, {"location": "Henry Hub"}],
    "rro": [{"contributor": "stranger"}, {"flags": ["off-screen"]}],
    "icis": [{"flags": [flag]} for flag in ("affiliate", "sleeve", "not-firm", "unconfirmed")],
}
LEFT_OUT |= dict.fromkeys(("brent", "thin"), LEFT_OUT["icis"])


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("family", LEFT_OUT)
def test_an_event_that_does_not_count_changes_nothing(family, seed):
    def left_out(ghost, draw):
        # A marker takes a futures trade whatever its flags, but only from the exchange.
        stranger = (
            {"contributor": "stranger"} if ghost["type"] == "tick" or "futures" in ghost["product"].lower() else {}
        )
        return [ghost | draw.choice(LEFT_OUT[family]) | stranger]

    events, until, own, values = history(family, seed)
    assert engine_values(list(with_ghosts(events, seed, left_out)), until, own) == values


@pytest.mark.parametrize("seed", SEEDS)
def test_part_cargoes_never_reach_the_brent_index(seed):
    def part_cargo(ghost, draw):
        paper = ghost["product"] in ("brent-efp", "brent-spread", "brent-cash") and ghost["type"] != "assessment"
        sizes = ("volume",) if ghost["type"] == "trade" else ("bid_volume", "offer_volume")
        return [ghost | dict.fromkeys(sizes, 100_000)] * (paper and any(ghost.get(name) for name in PRICES))

    events, until, _, values = history("thin", seed)
    found = engine_values(list(with_ghosts(events, seed, part_cargo)), until)
    assert found.get("ice-brent/2024-07/1") == values.get("ice-brent/2024-07/1")


def figures(events):
    desk = Desk(*sorted(events, key=lambda event: at(event["time"]))).close()
    return {(value["index"], value["period"]): value for value in desk.official}


@pytest.mark.parametrize("seed", [*SEEDS, *range(-6, 0)])
def test_a_day_that_repeats_the_day_before_repeats_its_values(seed):
    """The curve is of one week, since the mean of a sloping one moves with the timeframe."""
    tuesday, wednesday = date(2024, 5, 14), date(2024, 5, 15)
    values = figures(
        [event for day in (tuesday, wednesday) for event in day_of_evidence(seed, day, tuesday, weeks=[3])]
    )
    first = {index: value["value"] for (index, period), value in values.items() if period == str(tuesday)}
    assert len(first) > 10
    assert {index: values[index, str(wednesday)]["value"] for index in first} == first


@pytest.mark.parametrize("seed", [*SEEDS, -1])
def test_renaming_contributors_or_splitting_their_deals_changes_nothing(seed):
    """A quote stands until its own sender replaces it, so quotes are only renamed."""
    events, until, _, values = history("thin", seed)
    names, draw = dict(zip(BROKERS, ("zulu", "alpha", "mike"), strict=True)), random.Random(seed)

    def renamed(event):
        name = names.get(event["contributor"], event["contributor"])
        split = event["type"] == "trade" and draw.random() < 0.5
        return event | {"contributor": f"{name} two" if split else name}

    assert engine_values(list(map(renamed, events)), until) == values


@pytest.mark.parametrize("seed", SEEDS)
def test_moving_trades_between_listed_contributors_changes_nothing(seed):
    """Of the two contributors to the Canadian indices, no rule names either alone."""
    events, until, own, values = history("wap", seed)
    swap = {"calrock": "one-exchange", "oneexchange": "calrock"}
    canonical = Desk().engine.rulebook.names.canonical
    swapped = [
        e | {"contributor": swap[n]} if (n := canonical("contributor", e.get("contributor", ""))) in swap else e
        for e in events
    ]
    assert swapped != events

    def indicators(found):
        return {id: figures for id, figures in found.items() if id.startswith("wap-")}

    assert indicators(engine_values(swapped, until, own)) == indicators(values) != {}


@pytest.mark.parametrize("seed", [*SEEDS, -1])
def test_a_constant_added_to_every_outright_price_is_added_to_every_outright_index(seed):
    events, by = over_expiry(seed), Decimal("12.34")
    before, after = figures(events), figures([shifted(e, by) if e["product"] in OUTRIGHT else e for e in events])
    assert after.keys() == before.keys()
    for (index, period), value in before.items():
        is_differential = "-efp-" in index or "-spread-" in index
        moved = after[index, period]
        assert Decimal(moved["value"]) - Decimal(value["value"]) == (0 if is_differential else by), (index, period)
        assert moved.get("differential") == value.get("differential"), (index, period)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("family", ["gas", "rro", "own"])
def test_a_constant_added_to_every_price_is_added_to_every_average(family, seed):
    """Both sides are raised well above zero, because a half rounds away from it."""
    events, until, own, _ = history(family, seed)

    def raised(by):
        fields = {"determination": ["value"]}
        moved = [shifted(event, by, fields.get(event["type"], PRICES)) for event in events]
        return {id: found for id, found in engine_values(moved, until, own).items() if "-us/" not in id}

    before = raised(1000)
    assert raised(2000) == {id: (price + 1000, volume, trades) for id, (price, volume, trades) in before.items()} != {}
