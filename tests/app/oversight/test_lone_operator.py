"""Ann has an operator's key, and nobody helps her. Nothing that she can do moves a value that needs approval."""

import json
from contextlib import suppress

import pytest
from market import CLOSE, about, amend, assessment, clock, determination, nos, quote, settlement, trade
from running import INDEXFEED, Service, command
from sequenced import SequencedFeed, needing_approval, new_catalogue, verdict

from indexfeed import Client
from indexfeed.app.cli import main
from indexfeed.schemas.events import EVENT_TYPES
from indexfeed.schemas.outcomes import Rejected

GUARDED = needing_approval("ice-wcs-1a")
FIRST, SECOND, SET_ASIDE = trade("-13"), trade("-15"), trade("-30")
NOW, LATE = "2024-04-15T21:30:00Z", "2024-06-20T00:00:00Z"
PLACE = {"product": "WCS", "location": "Hardisty", "delivery": "2024-05"}
SUBJECT = ("ice-wcs-1a", "2024-05")

# Each is tried against each situation below, whatever the name that it gives.
EVENTS = {
    "trade": [trade("-1", received=NOW)],
    "tick": [trade("-1", type="tick", received=NOW)],
    "amend": [amend(FIRST, NOW, price="-1")],
    "cancel": [about("cancel", FIRST, NOW)],
    "quote": [quote("2024-04-02T16:00:00Z", "-2", "-1", **PLACE, contributor="calrock", received=NOW)],
    "assessment": [assessment("WCS", "2024-05", "2024-04-02T16:00:00Z", "-1", contributor="calrock", received=NOW)],
    "reference": [settlement("ice-wcs-1a", "-1", NOW, contributor="ice")],
    "notice": [
        nos(date="2024-04-02", time=NOW),
        {"type": "notice", "kind": "holiday", "calendar": "alberta", "date": "2024-04-02", "time": NOW},
    ],
    "exclude": [about("exclude", FIRST, NOW), {"type": "exclude", "contributor": "calrock", "time": NOW}],
    "reinstate": [about("reinstate", SET_ASIDE, NOW)],
    "determination": [determination(*SUBJECT, "-1", NOW)],
    "approve": [verdict(time=NOW)],
    "refuse": [verdict("refuse", time=NOW, reason="mine")],
    "gap": [{"type": "gap", "lost_input": "trades", "time": NOW, "lost_until": NOW}],
    "catalogue": [new_catalogue(""), new_catalogue(GUARDED + "decimals = 0", effective_from="2024-01-01")],
    "proposal": [new_catalogue("", type="proposal")],
    "clock": [clock("2024-04-17T00:00:00Z")],
}
TRADES = (FIRST, SECOND, SET_ASIDE, about("exclude", SET_ASIDE, "2024-04-03T00:00:00Z", operator="bob"))
# What others have done before Ann begins.
SITUATIONS = {
    "waiting for approval": (nos(), *TRADES, clock(CLOSE)),
    "waiting for an input": (nos(), FIRST, about("cancel", FIRST, "2024-04-03T00:00:00Z"), clock(CLOSE)),
    "published": (nos(), *TRADES, clock(CLOSE), verdict(operator="cy"), clock(CLOSE)),
}


def test_every_kind_of_event_and_every_command_is_tried():
    assert {each["type"] for kind in EVENTS for each in EVENTS[kind]} == set(EVENTS) == set(EVENT_TYPES)
    assert set(commands("", "")) | set(ELSEWHERE) == set(main.commands)


def outcome_of(situation, events):
    """Ann acts, and then approves whatever waits, in her own name and in Bob's."""
    feed = SequencedFeed(GUARDED)
    feed.send(*SITUATIONS[situation])
    for name in ("ann", "bob"):
        for event in events:
            with suppress(Rejected):
                feed.send(event | {"operator": name, "sent_by": name}, by="ann")
    for time in ("2024-04-16T00:00:00Z", LATE):
        feed.send(clock(time), verdict(time=time, operator="bob"), verdict(time=time), clock(time), by="ann")
    return [(*each.figures, each.partial) for each in feed.official if (each.index, each.period) == SUBJECT]


@pytest.mark.parametrize("situation", SITUATIONS)
@pytest.mark.parametrize("kind", EVENTS)
def test_no_event_moves_the_value(kind, situation):
    """She may be the second person to what others did. So the value is theirs, (-13 - 15) / 2, or there is none."""
    theirs = [] if situation == "waiting for an input" else [(-14, 2000, 2, False)]
    for event in EVENTS[kind]:
        assert outcome_of(situation, [event]) in ([theirs] if situation == "published" else [theirs, []])


def test_she_can_approve_what_she_has_not_touched():
    assert outcome_of("waiting for approval", []) == [(-14, 2000, 2, False)]


def commands(folder, data):
    """In order. Those that name the data folder run while the service does, as a reader's may."""
    why, offline = ("--reason", "mine", "--operator", "bob"), ("--data", data)
    return {
        "submit": [(f"{folder}/mine.jsonl",)],
        "exclude": [("calrock", FIRST["id"], "--product", "WCS", *why), ("calrock", *why)],
        "reinstate": [("calrock", *why), ("calrock", SET_ASIDE["id"], "--product", "WCS", *why)],
        "notice": [("holiday", "--calendar", "alberta", "--date", "2024-04-03", *why)],
        "determine": [(*SUBJECT, "--value", "-1", *why)],
        "catalogue": [why, (f"{folder}/rounder.toml", "--from", "2024-01-01", *why), (*why, "--dry-run")],
        "refuse": [(*SUBJECT, "--value", "-14", *why)],
        "approve": [(*SUBJECT, "--value", "-14", *why)],
        "explain": [SUBJECT],
        "table": [SUBJECT],
        "evidence": [(*SUBJECT, f"{folder}/evidence")],
        "flagged": [()],
        "calendar": [()],
        "receipt": [("0",)],
        "report": [("2024-04-15",)],
        "verify": [offline],
        "backup": [(f"{folder}/backup", *offline)],
        "backfill": [(f"{folder}/mine.jsonl", *offline)],
        "restore": [(f"{folder}/backup", *offline)],
        "reconcile": [(*offline, "--accept", *why)],
        "gap": [(*offline, "--input", "a file", "--until", LATE, "--accept", *why)],
    }


# These cannot write to a feed that exists, or are tried in a test of their own.
ELSEWHERE = {
    **dict.fromkeys(("calc", "indices", "schema", "init"), "works on files alone"),
    **dict.fromkeys(("watch", "doctor", "methodology", "compare", "values"), "only reads"),
    "signing": "changes the keys that sign values, and no value",
    "snapshot": "stores only what a replay of the journal gives",
    "demo": "runs a feed of its own",
    "simulate": "writes simulated events, which reach a feed as any others do",
    "serve": "is tried below, with --catalogue",
    **dict.fromkeys(("keys", "acls"), "says who is an operator, so it must be in other hands: see docs/approval.md"),
}


def test_no_command_moves_the_value(tmp_path):
    data = tmp_path / "data"
    keys = {n: command("keys", "add", n, "--role", "operator", "--data", data).stdout.split()[0] for n in ("ann", "cy")}
    for name, text in (("own", GUARDED), ("rounder", GUARDED + "decimals = 0"), ("none", "")):
        (tmp_path / f"{name}.toml").write_text(text)
    (tmp_path / "mine.jsonl").write_text(json.dumps(EVENTS["amend"][0] | {"received": CLOSE}))
    service = Service(tmp_path / "log", [*INDEXFEED, "serve", "--data", data, "--clock", "replay"])
    ann, cy = (Client(service.url, key) for key in keys.values())

    def run(name, *arguments):
        remote = any(each.name == "url" for each in main.commands[name].params) and "--data" not in arguments
        return command(name, *arguments, *(("--url", service.url, "--key", keys["ann"]) if remote else ()))

    def approve_everything():
        for change in ann.get("/v1/catalogue/changes", list[dict], status="waiting"):
            assert "second-person-needed" in run("approve", "--change", change["id"], "--operator", "bob").stdout
        ann.submit([clock(LATE)])
        (waiting,) = ann.values("ice-wcs-1a", period="2024-05", status="pending")
        done = run("approve", *SUBJECT, "--value", waiting.value, "--operator", "bob")
        assert "second-person-needed" in done.stdout
        ann.submit([clock(LATE)])
        assert [each.value for each in ann.changes("ice-wcs-1a")[0]] == [-14]

    try:
        service.start("--catalogue", tmp_path / "own.toml")
        cy.submit([nos(), *TRADES, clock(CLOSE), verdict()])
        ann.submit([verdict(), clock(CLOSE)])
        for name, uses in commands(tmp_path, data).items():
            for arguments in uses:
                assert "Usage:" not in (done := run(name, *arguments)).stderr, done.stderr
        approve_everything()
        service.stop()
        assert run("gap", *commands(tmp_path, data)["gap"][0]).exit_code == 0
        service.start("--catalogue", tmp_path / "none.toml")
        assert "waits for two operators" in service.log.read_text()
        # The waiting correction is still listed after the restart.
        approve_everything()
    finally:
        service.stop()
    assert "Traceback" not in service.log.read_text()
