"""Each kind of bad record has a name, and good ones are read exactly."""

import json
import random
from decimal import Decimal

import pytest
from gas_tables import gas, rate
from icis_week import Week
from market import (
    CLOSE,
    Desk,
    RestartedDesk,
    about,
    assessment,
    at,
    catalogue,
    clock,
    deal,
    nos,
    quote,
    settlement,
    tick,
    trade,
)

from indexfeed import Rejected
from indexfeed.processors.catalogue.rulebook import Rulebook
from indexfeed.schemas.checks import check_all
from indexfeed.schemas.outcomes import excerpt
from indexfeed.schemas.parsing import decode_all, decode_event, parse
from indexfeed.streams.sequencer.validator import Validator


def screen(record, topic="control", mode="wall", appended="2024-04-20T00:00:00Z"):
    raw = json.dumps(record).encode() if isinstance(record, dict) else record
    return Validator(Rulebook(catalogue()), mode).screen(raw, topic, at(appended))


def determination(**fields):
    usual = {"type": "determination", "index": "ice-wcs-1a", "period": "2024-05", "value": "1", "time": CLOSE}
    return usual | fields


@pytest.mark.parametrize(
    ("record", "reason", "mention"),
    [
        (None, "empty-record", "no value"),
        (b"  ", "empty-record", "no value"),
        (b'{"type":"trade",', "invalid-json", "character 17"),
        (b"[1]", "invalid-json", "object"),
        (b"[" * 60_000, "invalid-json", "nested 32 deep"),
        (b'{"price":' + b"9" * 5000 + b"}", "invalid-json", "too long"),
        (b'{"type":"trade","id":"\xff"}', "not-utf-8", "byte 23"),
        (trade(id="\ud800"), "not-utf-8", "'id'"),
        (trade(buyer="x" * 70_000), "too-large", "65536"),
        (trade(buyer="x" * 1001), "too-large", "'buyer'"),
        (trade(price="NaN"), "invalid-number", "'price'"),
        (trade(price=float("nan")), "invalid-number", "'price'"),
        (trade(volume="Infinity"), "invalid-number", "'volume'"),
        (trade(price="1e400"), "invalid-number", "1e18"),
        (trade(price="0E-999999"), "invalid-number", "1e-18"),
        (trade(price="1." + "1" * 50), "invalid-number", "40"),
        (trade(price="13,25"), "invalid-number", "13,25"),
        (trade(price=True), "invalid-number", "'price'"),
        (trade(volume="0"), "volume-not-positive", "above zero"),
        (trade(volume=-5), "volume-not-positive", "-5"),
        (trade(time="2024-04-02T09:15:00"), "time-without-zone", "offset"),
        (trade(time="yesterday"), "invalid-time", "yesterday"),
        (trade(time=1712070900), "invalid-time", "1712070900"),
        (trade(time="0001-01-01T00:00:00+01:00"), "invalid-time", "1971"),
        (trade(time="2024-04-20T00:01:00.001Z"), "time-in-future", "minute"),
        (trade(product="Unobtainium"), "unknown-product", "Unobtainium"),
        (trade(pipeline=None, pipline="Husky"), "misspelled-field", "'pipeline'"),
        (trade(volumn="5"), "misspelled-field", "'volume'"),
        (trade(price=None, Price="5"), "misspelled-field", "'price'"),
        (trade(type=None, tpye="trade"), "misspelled-field", "'type'"),
        (trade(type=None), "missing-field", "'type'"),
        (trade(type="trad"), "unknown-type", "'trade'"),
        (trade(price=None), "missing-field", "'price'"),
        (trade(id=None), "missing-field", "'id'"),
        (trade(contributor=None), "missing-field", "'contributor'"),
        (trade(location=["Hardisty"]), "invalid-field", "'location'"),
        (trade(version=-1), "invalid-field", "'version'"),
        (trade(delivery="May-24"), "invalid-delivery", "May-24"),
        (trade(delivery="2024-05-06/2024-05-04"), "invalid-delivery", "2024-05-06"),
        (trade(flags=["bilaterl"]), "unknown-flag", "'bilateral'"),
        (nos(date="2024-05-16"), "invalid-field", "2024-04"),
        (nos() | {"kind": "holiday", "calendar": "mars"}, "unknown-calendar", "alberta"),
        (about("exclude", trade(), CLOSE, product=None), "missing-field", "'product'"),
        (determination(index="ice-wcs-1"), "unknown-index", "did you mean"),
        (determination(period="2024-05-01"), "invalid-field", "not a period"),
        (determination(index="gold-minute", period="2013-10-07T17:29:30Z"), "invalid-field", "not a period"),
        (clock(CLOSE), "clock-not-replay", "wall clock"),
    ],
    ids=lambda given: given if isinstance(given, str) else "",
)
def test_a_bad_record_is_rejected_by_name(record, reason, mention):
    with pytest.raises(Rejected) as caught:
        screen(record)
    assert caught.value.reason == reason
    assert mention in caught.value.detail


@pytest.mark.parametrize("record", [nos(), clock(CLOSE), determination(), settlement("ice-wcs-1a", "1")])
def test_a_contributors_topic_takes_nothing_that_needs_more_trust(record):
    with pytest.raises(Rejected, match="wrong-topic"):
        screen(record, "trades", "replay")


def test_a_live_service_ignores_the_senders_time_of_receipt():
    sent = trade(received="2024-04-02T16:00:00Z")
    assert screen(sent)[2] == at("2024-04-20T00:00:00Z")
    assert screen(sent, mode="replay")[2] == at("2024-04-02T16:00:00Z")


@pytest.mark.parametrize("extra", [b"", b',"desk":"east"'], ids=["plain", "tidied"])
def test_json_numbers_never_pass_through_a_float(extra):
    raw = b'{"type":"tick","product":"x","time":"2024-01-01T00:00:00Z","volume":0.1,"price":1234567890.123456789012'
    event, journalled = parse(raw + extra + b"}")
    assert (event.price, event.volume) == (Decimal("1234567890.123456789012"), Decimal("0.1"))
    assert decode_event(journalled) == event


def test_ordinary_looseness_is_tidied():
    event, _ = parse(json.dumps(trade(id=17, time="2024-04-02 09:15-06:00", flags="Phone") | {"basis": None}).encode())
    assert (event.id, event.flags, event.basis) == ("17", ("phone",), "")
    assert event.time.isoformat() == "2024-04-02T09:15:00-06:00"


def test_nanoseconds_never_round_into_the_next_interval():
    desk = Desk(tick("1", "1", "2013-10-07T17:29:59.999999999Z")).close()
    assert [value["period"] for value in desk.official] == ["2013-10-07T17:29:00Z"]


def test_a_rejection_quotes_at_most_64_kb():
    assert len(excerpt(b"\xff" * 1_000_000).encode()) <= 65_536


ODD = [None, "", 0, -1, 2**70, 1e308, "1e17", "1e-18", "-0", "\0", "é", [], {}, True, "12:00", "00:00", "23:59"]
ODD += ["2024-05", "2024-07", "2098-12", "1971-01", "2024-05-27", "2024-05-31", "1971-01-01", "2098-12-31"]
ODD += ["2024-05-31/2024-06-03", "1971-01-01/2098-12-31", "2024-05-31T09:15:00+01:02:03", "1971-01-01T00:00:00+23:59"]
ODD += ["alberta", "london", "amend", "cancel", "quote", "assessment", "holiday", "business-day", "day-ahead"]


def samples_of_everything():
    day, time = "2024-05-31", "2024-05-31T15:29:30Z"
    notice = {"type": "notice", "time": time, "date": day, "calendar": "london", "at": "12:00", "usual": "16:30"}
    traded = [
        trade(),
        tick("1", "1", CLOSE),
        gas(day, day),
        gas(day, "2024-06"),
        deal("brent-cash", "2024-07", time, 1, 7e5),
    ]
    return [
        *traded,
        *(about(kind, each, time) for kind in ("cancel", "exclude", "reinstate") for each in traded[2:]),
        *(each for each in Week().events[::4] if each["time"] >= "2024-05-30"),
        *(notice | {"kind": kind} for kind in ("close", "sampling-time", "holiday")),
        notice | {"kind": "weekend-product", "term": "same-day", "delivery": "2024-05-31/2024-06-01"},
        *(determination(index=index, period=day, time=time) for index in ("icis-forties", "icis-dubai-m3", "wti-dns")),
        *(
            rate(day, "1", series=series)
            for series in ("fx.usd-per-cad", "settlement.wti", "henry-daily", "argus-average")
        ),
        quote(time, "60", "61", delivery="2024-07"),
        assessment("WCS", "2024-06", time, "1", contributor="ngx", location="Hardisty"),
        nos(),
        settlement("ice-wcs-1a", "1"),
    ]


@pytest.mark.parametrize("seed", range(2))
def test_whatever_is_accepted_survives_the_journal_and_the_engine(seed):
    draw, samples, desk, accepted = random.Random(seed), samples_of_everything(), RestartedDesk(replay=True), 0
    gate = Validator(Rulebook(catalogue()), "replay")
    for number in range(2000):
        record = dict(draw.choice(samples))
        if record["type"] in ("trade", "tick") and number % 2:
            record["id"] = str(number)
        record[draw.choice([*record, "version", "received", "flags", "delivery"])] = draw.choice(ODD)
        try:
            event, journalled, _, _ = gate.screen(json.dumps(record).encode(), "control", 0)
        except Rejected:
            continue
        assert decode_event(journalled) == event
        (desk.apply if number % 20 else desk.send)(journalled)
        accepted += 1
    outcomes = desk.until("2024-06-01T00:00:00Z").engine.take_outcomes().total()
    desk.restart()
    assert outcomes + desk.until("2025-01-01T00:00:00Z").engine.take_outcomes().total() == accepted > 200


def test_the_first_releases_functions_for_many_events_still_work():
    good, bad = (json.dumps(trade(volume=volume)).encode() for volume in ("5", "0"))
    assert [event.volume for event in decode_all([good, bad])] == [5, 0]
    assert decode_all([good, json.dumps(trade(desk="Calgary")).encode()]) is None
    check_all(decode_all([good]))
    with pytest.raises(Rejected, match="above zero"):
        check_all(decode_all([good, bad]))
