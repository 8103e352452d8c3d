"""Who sent an event is the feed's own word. And a catalogue that bears on a guarded index waits for a second person."""

import json

import pytest
from market import CLOSE, GOLD, clock, nos, tick, trade
from sequenced import SequencedFeed, needing_approval, new_catalogue, verdict

from indexfeed.streams.journal.records import Sender
from indexfeed.streams.sequencer.envelopes import heading
from indexfeed.streams.sequencer.sequencer import Source

ANN = Sender("ann", "operator", "1a")
GUARDED = GOLD + needing_approval("ice-clk-edm-1a")
PROVEN = 'operator_topics = ["Ann"]\nproven_operators = true\n'


def written(feed, topic, *records):
    """As a Kafka client may write them. Returns the last outcome."""
    raws = [each if isinstance(each, bytes) else json.dumps(each).encode() for each in records]
    inputs = [(0, Source.of(topic, 0), n, raw) for n, raw in enumerate(raws)]
    return feed.commit(feed.sequencer.sequence(inputs, 0, {}, {}))


def enveloped(event, topic="trades", sender=ANN):
    return heading(topic, sender) + json.dumps(event).encode()


@pytest.mark.parametrize("count", [1, 40])
@pytest.mark.parametrize("spelling", [b'"sent_by"', b'"sent\\u005fby"'])
def test_a_sender_cannot_state_who_sent_an_event(count, spelling):
    feed = SequencedFeed("")
    forged = [json.dumps(trade(sent_by="bob")).encode().replace(b'"sent_by"', spelling) for _ in range(count)]
    assert written(feed, "trades", *forged) == "counted"
    assert ([each.sent_by for each in feed.records[-1].events], feed.records[-1].senders) == ([""] * count, [])


def test_an_envelope_counts_only_on_the_services_own_topic():
    feed, calrock = SequencedFeed(""), Sender("calrock", "contributor", "2b")
    for topic in ("trades", "control"):
        assert written(feed, topic, enveloped(trade())) == "invalid-json"
    assert written(feed, "api", trade()) == "wrong-topic"
    senders = [ANN, calrock, calrock] * 10
    written(
        feed, "api", *(enveloped(trade(sent_by="bob") if each is ANN else trade(), sender=each) for each in senders)
    )
    record = feed.records[-1]
    assert [record.senders[n] for n in record.input] == senders
    assert [each.sent_by for each in record.events] == ["ann", "", ""] * 10
    assert (set(record.inputs), record.offset) == ({"api/0"}, list(range(30)))


def test_an_operators_own_topic_proves_the_name_and_the_shared_one_can_be_refused():
    feed = SequencedFeed(PROVEN)
    assert written(feed, "control.ann", trade(), nos() | {"operator": "bob"}) == "counted"
    assert [(each.sent_by, getattr(each, "operator", "")) for each in feed.records[-1].events] == [
        ("ann", ""),
        ("ann", "ann"),
    ]
    for events in ([nos()], [clock(CLOSE)], [trade() for _ in range(40)]):
        assert written(feed, "control", *events) == "unproven-operator"
    assert written(feed, "api", enveloped(clock(CLOSE), "control")) == "counted"
    assert written(feed, "control.ann", verdict(value="-13.25")) == "missing-field"


def replacing(index, setting):
    return f'[[index]]\nid = "{index}"\nreplaces = true\n{setting}\n'


@pytest.mark.parametrize(
    "toml",
    [
        GOLD,
        GUARDED + "decimals = 2",
        GUARDED + replacing("ice-wcs-1a", 'contributors = ["calrock"]'),
        GUARDED + '[calendar.alberta]\nzone = "America/Edmonton"',
        GUARDED + '[aliases.contributor]\n"crook" = "calrock"',
        GUARDED + '[series."settlement.ice-wcs-1a"]\nlow = 0',
        'own_topics = ["calrock"]\n' + GUARDED,
        'operator_topics = ["bob"]\n' + GUARDED,
    ],
)
def test_a_change_that_bears_on_a_guarded_index_waits_for_another_operator(toml):
    feed = SequencedFeed(GUARDED)
    before = feed.sequencer.rulebook
    assert [feed.send(new_catalogue(toml), by=name) for name in ("ann", "Ann")] == ["second-person-needed"] * 2
    assert feed.sequencer.rulebook is before
    assert feed.send(new_catalogue(toml), by="bob") == "counted"
    assert feed.replays[0].engine.rulebook.catalogue == feed.sequencer.rulebook.catalogue != before.catalogue


def test_a_change_elsewhere_does_not_wait_and_overtakes_those_that_do():
    feed = SequencedFeed(GUARDED)
    feed.send(new_catalogue(GOLD), by="ann")
    (id,) = feed.sequencer.feed_settings.proposals
    assert feed.send(new_catalogue(GUARDED + "decimals = 2", approves=id), by="bob") == "unknown-change"
    assert feed.send(new_catalogue(GUARDED + replacing("ice-wcs-1b", "decimals = 2")), by="ann") == "counted"
    assert feed.send(new_catalogue(GOLD, approves=id), by="bob") == "unknown-change"


def test_a_refused_change_cannot_be_approved():
    feed = SequencedFeed(GUARDED)
    feed.send(new_catalogue(GOLD), by="ann")
    (id,) = feed.sequencer.feed_settings.proposals
    refusal = {"type": "refuse", "change": id, "time": CLOSE, "reason": "not announced"}
    assert [feed.send(refusal, by="bob") for _ in range(2)] == ["counted", "unknown-change"]
    assert feed.send(new_catalogue(GOLD, approves=id), by="cy") == "unknown-change"


def minute(day, price):
    return tick(price, "1", f"2024-04-{day:02d}T16:00:10Z")


@pytest.mark.parametrize("restarts", [False, True])
def test_a_scheduled_change_leaves_earlier_periods_alone_even_those_not_yet_open(restarts):
    def gold(decimals):
        return GOLD.replace("decimals = 1", f"decimals = {decimals}")

    added = GOLD.replace("gold-minute", "gold-too")
    feed = SequencedFeed(GOLD, restarts=restarts)
    feed.send(minute(2, "7.1234"), minute(11, "7.1234"))
    feed.send(new_catalogue(gold(3) + added, effective_from="2024-04-10"))
    feed.send(new_catalogue(gold(2) + added, effective_from="2024-04-04"))
    feed.send(new_catalogue(gold(4) + added, effective_from="2024-04-11"))
    feed.send(new_catalogue(gold(4) + added + replacing("ice-wcs-1b", "decimals = 2")))
    assert [feed.send(minute(day, "7.1234")) for day in (3, 4, 10)] == ["counted"] * 3
    feed.send(clock(CLOSE))
    prices = {name: {} for name in ("gold-minute", "gold-too")}
    for value in feed.official:
        prices[value.index][int(value.period[8:10])] = str(value.value)
    assert prices == {
        "gold-minute": {2: "7.1", 3: "7.1", 4: "7.12", 10: "7.12", 11: "7.1234"},
        "gold-too": {10: "7.1", 11: "7.1"},
    }


def test_a_month_that_has_begun_keeps_its_definition_and_the_next_takes_the_new_one():
    feed, toml = SequencedFeed("", restarts=True), replacing("ice-wcs-1a", 'contributors = ["calrock"]')
    feed.send(nos(), nos("2024-06", "2024-05-16"), new_catalogue(toml, effective_from="2024-04-02"))
    for month in ({}, {"time": "2024-05-02T09:15:00-06:00", "delivery": "2024-06"}):
        feed.send(trade("-13", **month), trade("-15", contributor="one-exchange", **month))
    feed.send(clock("2024-06-01T00:00:00Z"))
    assert (feed.prices(), feed.prices(period="2024-06")) == (["-14.0000"], ["-13.0000"])


@pytest.mark.parametrize("toml", ["", GOLD, GUARDED + '[aliases.contributor]\n"cr" = "calrock"'])
def test_what_cannot_wait_for_a_date_is_refused(toml):
    assert SequencedFeed(GUARDED).send(new_catalogue(toml, effective_from="2024-05-01")) == "invalid-catalogue"
