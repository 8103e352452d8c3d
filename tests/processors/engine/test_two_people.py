"""Whoever has touched a period cannot approve it alone, however the act reached it."""

import msgspec
import pytest
from market import CLOSE, about, amend, clock, deal, determination, nos, settlement, trade
from own_indices import fixing, index, ny
from sequenced import SequencedFeed, needing_approval, new_catalogue, verdict

from indexfeed.streams.journal.records import digest, partition_of

GUARDED = needing_approval("ice-wcs-1a")
FIRST, SECOND, OTHER = trade("-13"), trade("-15"), trade("-20", contributor="one-exchange")
EARLY, NEXT_DAY, LATE = "2024-04-01T00:00:00Z", "2024-04-16T00:00:00Z", "2024-06-20T00:00:00Z"
NEEDS_TWO = ["second-person-needed", "counted"]


def ann_then_bob(feed, **subject):
    return [feed.send(verdict(**subject), by=name) for name in ("ann", "bob")]


@pytest.mark.parametrize(
    ("act", "price"),
    [
        (about("cancel", OTHER, EARLY), "-14.0000"),
        (about("exclude", OTHER, EARLY), "-14.0000"),
        ({"type": "exclude", "contributor": "one-exchange", "time": EARLY}, "-14.0000"),
        (amend(OTHER, "2024-04-02T16:00:00Z", price="-17"), "-15.0000"),
        # It takes the id, so that the real trade is rejected as a conflict.
        (OTHER | {"product": "SW", "location": "Edmonton"}, "-14.0000"),
        ({"type": "notice", "kind": "holiday", "calendar": "alberta", "date": "2024-04-05", "time": EARLY}, "-16.0000"),
    ],
)
def test_an_act_that_came_before_the_period_opened(act, price):
    feed = SequencedFeed(GUARDED, restarts=True)
    feed.send(nos())
    feed.send(act, by="ann")
    feed.send(clock(EARLY))
    feed.send(FIRST, SECOND, OTHER, clock(CLOSE))
    assert ann_then_bob(feed) == NEEDS_TWO
    feed.send(clock(CLOSE))
    assert feed.prices() == [price]


@pytest.mark.parametrize(
    ("time", "outcome"), [("2024-03-20T00:00:00Z", NEEDS_TWO[0]), ("2024-02-01T00:00:00Z", "counted")]
)
def test_a_contributors_reinstatement_counts_for_a_month(time, outcome):
    feed = SequencedFeed(GUARDED, restarts=True)
    for kind, name in (("exclude", "bob"), ("reinstate", "ann")):
        feed.send({"type": kind, "contributor": "calrock", "time": time}, clock(time), by=name)
    feed.send(nos(), FIRST, clock(CLOSE))
    assert feed.send(verdict(), by="ann") == outcome


def test_an_upload_in_a_brokers_name_is_noticed_in_the_middle_of_a_run():
    feed = SequencedFeed(GUARDED)
    feed.send(nos(), *(trade() for _ in range(20)))
    feed.send(*(trade() for _ in range(20)), by="ann")
    feed.send(trade(), clock(CLOSE))
    assert ann_then_bob(feed) == NEEDS_TWO


def test_what_does_not_reach_the_period_does_not_count_against_an_approver():
    feed = SequencedFeed(GUARDED)
    feed.send(nos(), FIRST)
    holiday = {"type": "notice", "kind": "holiday", "calendar": "alberta", "date": "2024-09-30", "time": EARLY}
    elsewhere = (nos("2024-06", "2024-05-16"), holiday, trade(product="SW", location="Edmonton"))
    assert feed.send(*elsewhere, FIRST, by="ann") == "duplicate"
    feed.send(clock(CLOSE))
    assert feed.send(verdict(), by="ann") == "counted"


def test_a_trade_stays_its_first_senders_when_the_contributor_sends_it_again():
    feed = SequencedFeed(GUARDED)
    feed.send(FIRST, by="ann")
    assert feed.send(nos(), FIRST) == "duplicate"
    feed.send(clock(CLOSE))
    assert ann_then_bob(feed) == NEEDS_TWO


def test_a_reference_sent_again_by_an_operator_is_a_duplicate():
    feed = SequencedFeed(GUARDED)
    feed.send(nos(), clock(CLOSE), figure := settlement("ice-wcs-1a", "-12", contributor="ice"))
    assert feed.send(figure, by="ann") == "duplicate"
    assert feed.send(verdict(), by="ann") == "counted"


def test_an_approved_act_does_not_count_against_its_author_in_the_next_correction():
    feed = SequencedFeed(GUARDED, restarts=True)
    feed.send(nos(), FIRST, SECOND, OTHER)
    feed.send(about("exclude", OTHER, EARLY), by="bob")
    feed.send(clock(CLOSE), verdict(), clock(CLOSE), by="ann")
    feed.send(amend(FIRST, NEXT_DAY, price="-11"), by="ann")
    feed.send(clock("2024-04-16T01:00:00Z"))
    assert ann_then_bob(feed) == NEEDS_TWO
    feed.send(clock(LATE))
    assert feed.prices() == ["-14.0000", "-13.0000"]


def test_an_act_in_an_index_that_it_reads():
    feed = SequencedFeed(needing_approval("ice-clk-edm-1a"))
    feed.send(nos(), FIRST, trade("0.5", product="CLK", location="Edmonton", pipeline=None, basis="WCS 1a"))
    feed.send(SECOND, by="ann")
    feed.send(clock(CLOSE))
    assert ann_then_bob(feed, index="ice-clk-edm-1a") == NEEDS_TWO


def test_an_exchange_rate_of_an_earlier_day():
    feed, day = SequencedFeed(needing_approval("ngx-abnit-5a-us")), "2024-04-02"
    rate = {"type": "reference", "series": "fx.usd-per-cad", "date": day, "value": "0.73", "time": f"{day}T20:00:00Z"}
    feed.send(rate, by="ann")
    feed.send(deal("gas", day, f"{day}T09:00:00-06:00", "5", "1000", location="AB-NIT"), clock(LATE))
    assert ann_then_bob(feed, index="ngx-abnit-5a-us", period="2024-04") == NEEDS_TWO


@pytest.mark.parametrize("partitions", [1, 5])
def test_an_act_two_indices_down_in_another_partition_and_long_retired(partitions):
    toml = (
        fixing("a", product="GCZ13")
        + fixing("b", product="SIZ13")
        + index("spread", "formula", formula="a - b", inputs={"a": "a", "b": "b"})
        + index("week", "period-average", of="spread", period="week", needs_approval=True)
    )
    feed = SequencedFeed(toml, partitions, restarts=True)
    markets = feed.sequencer.rulebook.market_of_index
    assert len({partition_of(markets[each], partitions) for each in ("b", "week")}) == min(partitions, 2)
    for day in (f"2024-05-{day:02d}" for day in range(6, 11)):
        feed.send(ny(30, 1, "13:29:10", day, product="GCZ13"))
        feed.send(ny(10, 1, "13:29:10", day, product="SIZ13"), by="ann" if day.endswith("06") else None)
    feed.send(clock(LATE))
    assert ann_then_bob(feed, index="week", period="2024-W19") == NEEDS_TWO
    feed.send(clock(LATE))
    assert feed.prices("week", "2024-W19") == ["20.0000"]


def test_an_approval_does_not_revive_when_its_figures_return():
    feed = SequencedFeed(GUARDED)
    feed.send(nos(), FIRST, clock(CLOSE))
    feed.send(verdict(), by="ann")
    feed.send(amend(FIRST, CLOSE, price="-11"), clock(NEXT_DAY))
    feed.send(amend(FIRST, NEXT_DAY, price="-13"), clock(LATE), by="ann")
    assert feed.prices() == []


def test_a_verdict_on_other_figures_does_nothing():
    feed = SequencedFeed(GUARDED)
    feed.send(nos(), FIRST, SECOND, clock(CLOSE))
    exact = {"value": "-14", "volume": "2000", "trades": 2}
    for wrong in ({"value": "-14.0001"}, {"volume": "1000"}, {"trades": 3}):
        for kind in ("approve", "refuse"):
            assert feed.send(verdict(kind, reason="why", **exact | wrong), by="ann") == "other-value-approved"
    assert feed.send(verdict(**exact), by="ann") == "counted"


def test_it_takes_two_to_overrule_a_refusal_and_new_figures_start_afresh():
    feed = SequencedFeed(GUARDED, restarts=True)
    feed.send(nos(), FIRST, clock(CLOSE))
    assert feed.send(verdict("refuse", reason="off market"), by="cy") == "counted"
    assert ann_then_bob(feed) == NEEDS_TWO
    feed.send(clock(CLOSE), amend(FIRST, NEXT_DAY, price="-11"), clock("2024-04-16T01:00:00Z"))
    feed.send(verdict("refuse", reason="a slip"), by="cy")
    feed.send(amend(FIRST, "2024-04-16T02:00:00Z", price="-12"), clock("2024-04-16T03:00:00Z"))
    feed.send(verdict(), clock(LATE), by="ann")
    assert feed.prices() == ["-13.0000", "-12.0000"]


@pytest.mark.parametrize(
    ("refusers", "outcome"), [(["ann"], "second-person-needed"), (["ann", "cy"], "nothing-to-approve")]
)
def test_only_two_refusals_end_a_correction(refusers, outcome):
    feed = SequencedFeed(GUARDED)
    feed.send(nos(), FIRST, clock(CLOSE))
    feed.send(verdict(), clock(CLOSE), by="ann")
    feed.send(amend(FIRST, NEXT_DAY, price="-11"), clock(LATE))
    for name in refusers:
        feed.send(verdict("refuse", reason="a slip"), clock(LATE), by=name)
    assert feed.send(verdict(), by="bob") == outcome


class Upgraded(SequencedFeed):
    """Its records bear `format`, which a test raises as an upgrade would."""

    format, previous = 2, ""

    def commit(self, cycle):
        ((_, raw),) = cycle.records
        raw = msgspec.json.encode(msgspec.json.decode(raw) | {"format": self.format, "previous": self.previous})
        self.previous = digest(raw)
        return super().commit(cycle._replace(records=[(0, raw)]))


def test_a_journal_keeps_the_earlier_rules_until_its_first_record_of_format_3():
    feed = Upgraded(GUARDED)
    feed.send(nos() | {"operator": "ann"}, FIRST, clock(CLOSE), verdict(operator="ann"), clock(CLOSE))
    assert feed.prices() == ["-13.0000"]
    feed.format = 3
    feed.send(amend(FIRST, NEXT_DAY, price="-11"), clock(LATE))
    assert ann_then_bob(feed) == NEEDS_TWO


def test_a_determination_made_in_advance():
    feed = SequencedFeed(GUARDED, restarts=True)
    feed.send(nos())
    feed.send(determination("ice-wcs-1a", "2024-05", "-12", EARLY), by="ann")
    feed.send(clock(CLOSE))
    assert ann_then_bob(feed) == NEEDS_TWO


def test_whoever_brings_in_the_rule_with_other_changes_has_touched_what_they_move():
    feed = SequencedFeed("")
    feed.send(nos(), FIRST, OTHER)
    assert feed.send(new_catalogue(GUARDED + 'contributors = ["calrock"]'), by="ann") == "counted"
    feed.send(clock(CLOSE))
    assert ann_then_bob(feed) == NEEDS_TWO
