"""What operators read and do, by command and by route, on the embedded service and on Kafka alike."""

import json

import pytest
from keyed import Keyed
from market import CLOSE, GOLD, amend, clock, has, lines, nos, tick, trade
from running import command, eventually
from sequenced import needing_approval, verdict

from indexfeed import Client
from indexfeed.schemas.events import Cancel

FIRST, SECOND = trade("-13", id="T1"), trade("-15", id="T2")
SUBJECT, WHY = ("ice-wcs-1a", "2024-05"), ("--reason", "why")
OWN = 'operator_topics = ["cy"]\n' + GOLD + needing_approval("ice-wcs-1a")
ROLES = {"ann": "operator", "bob": "operator", "calrock": "contributor"}


@pytest.mark.parametrize("where", ["embedded", "kafka"])
def test_a_day_at_the_desk(where, request, launch, tmp_path):
    file, own = tmp_path / "keys.json", tmp_path / "own.toml"
    keys = {n: command("keys", "add", n, "--role", role, "--keys", file).stdout.split()[0] for n, role in ROLES.items()}
    own.write_text(OWN)
    topics = request.getfixturevalue("topics") if where == "kafka" else None
    serve = (*topics.serve, "--partitions", "2") if topics else ("serve",)
    service = launch(*serve, "--data", tmp_path / "data", "--clock", "replay", "--keys", file, "--catalogue", own)
    ann, bob, calrock = (Client(service.url, key) for key in keys.values())

    def run(name, *arguments):
        return command(*arguments, "--key", keys[name], service=service)

    def pending():
        return [(each.revision, each.value) for each in bob.values(SUBJECT[0], period=SUBJECT[1], status="pending")]

    half = trade("0.5", product="CLK", location="Edmonton", pipeline=None, basis="WCS 1a")
    calrock.submit([FIRST | {"sent_by": "bob"}, SECOND, half])
    bob.submit([tick("7.25", "1", "2024-04-15T21:04:59Z"), nos(), clock(CLOSE)])
    eventually(lambda: pending() == [(0, -14)])

    # A slip is caught, and an act is tried before it is sent.
    slip = run("ann", "exclude", "calrok", *WHY)
    assert (slip.exit_code, "did you mean 'calrock'?" in slip.stderr, slip.stdout) == (1, True, "")
    assert [each["nearest"] for each in ann.get("/v1/unknown-names", list[dict], contributor=["CME", "cmee"])] == [
        "cme"
    ]
    assert run("ann", "exclude", "newcomer", "--force", *WHY).exit_code == 0
    act = {"type": "exclude", "contributor": "calrock", "id": "T1", "product": "WCS", "time": CLOSE}
    with ann.open("/v1/dry-run", {}, lines([{"type": "exlude"}, act])) as answer:
        tried = json.load(answer)
    assert [row["outcome"] for row in tried["rows"]] == ["rejected", "counted"]
    moves = {each["index"]: (each["after"]["value"], each["difference"], each["revision"]) for each in tried["values"]}
    assert moves["ice-wcs-1a"] == ("-15.0000", "-1.0000", 0)
    assert (moves["ice-wcs-1b"], moves["ice-clk-edm-1a"][0]) == (("-15.0000", "-1.0000", 1), "-14.5000")

    # Bob sent the NOS date, so it is Ann who approves. Then she amends the broker's trade.
    assert "second-person-needed" in run("bob", "approve", *SUBJECT, "--value", "-14").stdout
    assert run("ann", "approve", *SUBJECT, "--value", "-14").exit_code == 0
    ann.submit([clock(CLOSE), amend(FIRST, "2024-04-15T21:10:00Z", price="-11"), clock("2024-04-15T22:00:00Z")])
    eventually(lambda: pending() == [(1, -13)])
    assert [each.status for each in bob.values(SUBJECT[0], period=SUBJECT[1])] == ["final"]
    assert run("bob", "refuse", *SUBJECT, "--value", "-13", "--reason", "ask the broker").exit_code == 0
    case = bob.get("/v1/values/ice-wcs-1a/2024-05/approval", dict)
    has(case, touched_by=["ann", "bob"], approved_by=[], refused_by={"bob": "ask the broker"})
    assert (case["published"]["value"], case["waiting"]["value"]) == ("-14.0000", "-13.0000")
    assert [each["sent_by"] for each in case["changes"] if each["event"]["type"] == "amend"] == ["ann"]
    if topics:
        service.stop()
        service.start()
        eventually(lambda: pending() == [(1, -13)])
        topics.produce("control.cy", verdict(operator="ann"))
    else:
        bob.submit([verdict()])
    ann.submit([verdict(), clock("2024-04-15T22:00:00Z")])
    eventually(lambda: bob.value(*SUBJECT).revision == 2)
    assert pending() == []
    found = bob.explain(*SUBJECT)
    assert {each.event.id: each.sent_by for each in found.counted} == {"T1": "ann", "T2": None}
    assert [each.sent_by for each in found.left_out if each.event.id == "T1"] == [None]
    assert ("cy" in [each.sent_by for each in found.acts]) == bool(topics)
    assert "sent by ann" in run("bob", "explain", *SUBJECT).stdout

    # A catalogue that leaves the file out says what it would undo, and waits.
    dry = run("ann", "catalogue", "--dry-run")
    assert "withdraws the index gold-minute" in dry.stderr
    assert "your own: index ice-wcs-1a: needs_approval from true to false" in dry.stderr
    assert "bears on ice-wcs-1a" in dry.stdout
    own.write_text(OWN + "decimals = 2")
    sent = run("ann", "catalogue", own, "--from", "2024-04-20", "--reason", "announced")
    (waiting,) = bob.get("/v1/catalogue/changes", list[dict], status="waiting")
    assert (sent.exit_code, sent.stdout.split()[-1]) == (1, waiting["id"])
    assert [(each["field"], each["before"], each["after"]) for each in waiting["settings"]] == [("decimals", 4, 2)]
    assert bob.get("/v1/work", list[dict])[-1]["change"]["id"] == waiting["id"]
    assert run("bob", "approve", "--change", waiting["id"], "--reason", "checked").exit_code == 0
    assert run("bob", "catalogue", "--history").stdout.splitlines() == [
        f"{waiting['id']}: applied, for periods that begin on or after 2024-04-20",
        "  sent by ann at 2024-04-15T22:00:00Z: announced",
        "  approved by bob at 2024-04-15T22:00:00Z: checked",
        "  index ice-wcs-1a: decimals from 4 to 2",
    ]
    assert bob.explain(*SUBJECT).reproduced

    # The log has each act once, though an act for every market is in every partition.
    ann.submit([act | {"time": "2024-04-15T22:00:00Z"}])
    eventually(lambda: bob.get("/v1/acts", list[dict])[0]["event"].get("id") == "T1")
    log = bob.get("/v1/acts", list[dict], operator="ann")[::-1]
    assert [(each["event"]["type"], each["outcome"], each["proven"]) for each in log] == [
        (kind, "kept" if kind == "proposal" else "counted", True)
        for kind in ("exclude", "approve", "approve", "proposal", "exclude")
    ]
    assert "catalogue" not in [each["kind"] for each in bob.get("/v1/work", list[dict])]
    assert command("verify", *(topics.where if topics else ("--data", tmp_path / "data"))).exit_code == 0


def test_the_cancels_of_a_replaced_file_bear_the_name_of_the_key_that_replaced_it(tmp_path):
    with Keyed(tmp_path) as feed:
        ann, calrock = (Client(feed.url, feed.secrets[name]) for name in ("ann", "calrock"))
        kept = [trade() for _ in range(5)]
        first = calrock.submit([*kept, SECOND])
        (tmp_path / "again.jsonl").write_bytes(lines(kept))
        ann.submit_file(tmp_path / "again.jsonl", replaces=first.id)
        ann.submit([nos(), clock(CLOSE)])
        found = ann.explain(*SUBJECT)
    assert [(each.event.id, each.sent_by) for each in found.acts if isinstance(each.event, Cancel)] == [("T2", "ann")]
    assert [each.sent_by for each in found.counted] == [None] * 5
