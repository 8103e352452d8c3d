"""`explain`, receipts and the operators' commands, on a running service."""

import csv
import io
import json
from datetime import date
from decimal import Decimal

import pytest
from icis_week import Week
from market import CLOSE, GOLD, about, amend, catalogue, clock, has, nos, quote, tick, trade
from running import ROOT, command

from indexfeed.app.demo.story import month_events
from indexfeed.app.demo.traders import Traders
from indexfeed.schemas.parsing import encode


def ids(entries):
    return [(entry.event.id, entry.reason) if entry.reason else entry.event.id for entry in entries]


def test_each_revision_is_explained_long_after_its_trades_have_left_the_engine(embedded, gold):
    a, b, c = (trade(price, id=id) for id, price in (("a", "-13"), ("b", "-15"), ("c", "-20")))
    strayed = trade("-16", id="strayed", time="2024-03-20T16:00:00Z")
    early, kept = trade(id="early", time="2024-04-02T06:00:00-06:00"), trade(id="pipe", pipeline="Straw")
    embedded.post(nos(), a, b, c, a, b | {"price": "0"}, early, kept, strayed, trade(product="SW", location="Edmonton"))
    embedded.post(about("exclude", c, "2024-04-03T00:00:00Z", operator="ann", reason="affiliates"))
    # The amendment is received at the very instant of the final, but after it.
    embedded.post(clock(CLOSE), amend(a, None, price="-11"), clock("2024-04-16T00:00:00Z"))
    embedded.post(
        amend(strayed, "2024-04-18T16:00:00Z", time=a["time"]), trade(id="late", received="2024-04-18T16:00:00Z")
    )
    embedded.post(clock("2025-01-01T00:00:00Z"))
    gold.write_text(GOLD + '[[index]]\nid = "ice-wcs-1a"\nreplaces = true\nopens = "05:00"\nmethodology = "next/2"')
    assert command("catalogue", gold, "--reason", "earlier", service=embedded).exit_code == 0

    first, second, third = (embedded.client.explain("ice-wcs-1a", "2024-05", revision) for revision in (1, 2, 3))
    assert [(each.value.value, each.reproduced) for each in (first, second, third)] == [
        (-14, True),
        (-13, True),
        (-14, True),
    ]
    assert (ids(first.counted), first.methodology, first.evidence) == (["a", "b"], "ice-ngx-crude/1.1", {"trades": 100})
    assert sorted(ids(first.left_out)) == [
        ("a", "duplicate"),
        ("a", "received-after-this-revision"),
        ("b", "conflicting-trade"),
        ("c", "trade-excluded"),
        ("early", "outside-index-hours"),
        ("late", "after-submission-deadline"),
        ("pipe", "unlisted-pipeline"),
        ("strayed", "received-after-this-revision"),
    ]
    assert [(act.event.operator, act.event.reason) for act in first.acts] == [("ops", ""), ("ann", "affiliates")]
    assert ("a", "superseded") in ids(second.left_out)
    assert [(entry.event.id, entry.late) for entry in third.counted if entry.late] == [("strayed", True)]

    text = command("explain", "ice-wcs-1a", "2024-05", "--revision", 1, service=embedded).stdout
    assert "Volume 2000 in 2 trades, from -15 to -13" in text and "affiliates" in text
    assert embedded.get("/v1/values/ice-wcs-1a/2024-05/chart?revision=1")[-1]["value"] == "-14.0000"


def test_the_shares_of_evidence_are_those_of_the_weights(embedded):
    # 25 MW posted for over an hour is capped at 25 MWh, and 75 MWh trade.
    posted = quote("2006-05-01T08:00:00-06:00", "67.50", "69.00")
    traded = trade("70", "75", "2006-05-01T09:00:00-06:00", product="power-flat", location=None, delivery="2006-06")
    embedded.post(posted, traded | {"contributor": "ngx"}, clock("2006-05-02T00:00:00Z"))
    found = embedded.client.explain("ngx-rro-flat", "2006-06/2006-05-01")
    assert (found.evidence, found.reproduced, found.counted_total) == ({"posts": 25, "trades": 75}, True, 2)


@pytest.mark.parametrize("simulated", ["a month of every market", "a week of seaborne crude"])
def test_the_inputs_listed_give_every_familys_values_again(embedded, simulated):
    month = map(encode, month_events(Traders(catalogue(), seed=3), date(2024, 5, 1)))
    embedded.post(*(month if "month" in simulated else Week().events), clock("2024-06-05T00:00:00Z"))
    families = {index.id: index.family for index in catalogue().indices}
    values = [value for value in embedded.client.values() if value.official]
    sample = {(families[value.index], value.basis, len(value.period), bool(value.details)): value for value in values}
    assert len(sample) >= 5
    for value in sample.values():
        found = embedded.client.explain(value.index, value.period, value.revision)
        assert found.reproduced and abs(sum(found.evidence.values()) - 100) < Decimal("0.02"), value.id
        assert found.counted or found.built_on, value.id


def test_a_sender_can_look_up_each_row(embedded, tmp_path):
    lines = [
        f"2024-04-02 {row},Hardisty,WCS" for row in ("9:00,-13,1", "9:00,-13,1", "6:00,-13,1", "9:01,x,1", "9:02,13,1")
    ]
    (file := tmp_path / "trades.csv").write_text("\n".join(["time,price,volume,location,grade", *lines]))
    sent = command("submit", file, "--contributor", "calrock", service=embedded)
    assert sent.exit_code == 1 and "row 6: counted: flagged for review, with the market at -13" in sent.stderr
    receipt = sent.stdout.split()[6].rstrip(":")
    assert [(row.row, row.outcome, row.reason) for row in embedded.client.rows(receipt)] == [
        (2, "counted", ""),
        (3, "counted", ""),
        (4, "kept", "outside-index-hours"),
        (5, "rejected", "invalid-number"),
        (6, "counted", ""),
    ]
    has(embedded.get("/v1/values/ice-wcs-1a/2024-05"), trades=3, high="13")
    assert [entry.event.price for entry in embedded.client.flagged()] == [13]

    file.write_text(file.read_text() + "\n" + "\n".join(lines[:1] * 4500))
    counts = []
    again = embedded.client.submit_file(file, progress=counts.append, contributor="calrock")
    embedded.kill()
    (embedded.log.parent / "data/trail.sqlite").unlink()
    outcomes = embedded.start().client.receipt(again.id).outcomes
    assert (counts, outcomes) == (
        [2000, 4000],
        {"counted": 4500, "kept": 0, "duplicate": 4, "rejected": 1, "accepted": 0},
    )
    assert [row.row for row in embedded.client.rows(again.id)] == list(range(2, 4507))
    assert "kept: outside-index-hours" in command("receipt", receipt, service=embedded).stdout


def test_a_senders_text_stays_text_in_exports_terminals_and_logs(embedded):
    hostile = trade(id="=cmd|'/c calc'!A1", buyer="@SUM(1)\r=1", seller="\x1b[2J", product="W\nC\tS")
    receipt = embedded.post(hostile, trade(product="Tar\n2024 CRITICAL forged"))
    for path in ("/v1/values/ice-wcs-1a/2024-05/explain", f"/v1/receipts/{receipt['id']}/rows"):
        cells = [
            cell for row in csv.reader(io.StringIO(embedded.request(f"{path}?format=csv")[1].decode())) for cell in row
        ]
        assert f"'{hostile['id']}" in cells and not [cell for cell in cells if cell.startswith(("=", "@"))]
    assert "W\\nC\\tS" in command("explain", "ice-wcs-1a", "2024-05", service=embedded).stdout
    assert all(json.loads(line) for line in embedded.log.read_text().splitlines() if " is ready at " not in line)


def test_operators_commands(launch, tmp_path, gold):
    gold.write_text(GOLD + "needs_approval = true")
    service = launch("serve", "--data", tmp_path / "data", "--clock", "replay", "--catalogue", gold)

    def act(*arguments, by="ann"):
        done = command(*arguments, "--operator", by, "--reason", "why", service=service)
        return done.exit_code, done.stdout.splitlines()[-1].partition(": ")[2] if done.stdout else done.stderr

    (bad := tmp_path / "nos.csv").write_text("Month,NOS date\nMay-24,16-Apr-24\nJun-24,16-Apr-24")
    assert act("notice", "nos", bad)[0] == 2 and "row 3: invalid-field" in act("notice", "nos", bad)[1]
    assert act("notice", "nos", ROOT / "examples/nos-2024.csv") == (0, "counted")
    assert act("notice", "holiday", "--calendar", "alberta", "--date", "2024-05-15") == (0, "counted")
    assert act("notice", "holiday", "--calendar", "mars", "--date", "2024-05-15")[0] == 1
    due = service.client.calendar("ice-wcs-1a", start=date(2024, 4, 1), end=date(2024, 8, 1))
    assert [(each.period, f"{each.final_at:%m-%d %H:%M}", bool(each.waiting_for)) for each in due] == [
        ("2024-05", "04-15 21:05", False),
        ("2024-06", "05-14 21:05", False),
        ("2024-07", "06-17 21:05", False),
        ("2024-08", "07-19 21:05", True),
    ]

    minute = "2024-04-02T16:00:00Z"
    service.post(trade("-13", id="a"), trade("-15"), tick("7", "1", minute, id="k"), clock("2024-04-02T17:00:00Z"))
    assert act("exclude", "calrock", "a", "--product", "WCS") == (0, "counted")
    service.await_value(value="-15.0000")
    assert act("reinstate", "calrock", "a", "--product", "WCS") == (0, "counted")
    service.await_value(value="-14.0000")
    assert act("determine", "gold-minute", minute, "--value", "9") == (1, "kept: determination-not-needed")
    assert act("exclude", "cme") == act("determine", "gold-minute", minute, "--value", "8") == (0, "counted")
    assert act("approve", "gold-minute", minute, "--value", "8") == (1, "kept: second-person-needed")
    assert act("approve", "gold-minute", minute, "--value", "8", by="bob") == (0, "counted")
    # At the same instant as the approvals, but after them.
    assert act("exclude", "cme", "k", "--product", "GCZ13")[1] == "counted"
    service.post(clock("2024-04-02T18:00:00Z"))
    found = service.client.explain("gold-minute", minute)
    assert (found.value.value, found.reproduced, found.evidence) == (8, True, {"determination": 100})
    last = [(each.event.__struct_config__.tag, each.event.operator == "bob", each.reason) for each in found.acts[-3:]]
    assert last == [("approve", False, "second-person-needed"), ("approve", True, None), ("exclude", False, None)]
    assert "gold-minute  2024-04-02T18:00:00Z" in command("calendar", "gold-minute", service=service).stdout
