"""Signed values on Kafka, across two workers that were given no key."""

import json
import subprocess
import sys

from jose import payload_of, verified
from market import CLOSE, amend, clock, nos, trade
from running import ROOT, command, eventually


def signed_values(topics, count):
    """By id, the last signature of each."""

    def read():
        tokens = topics.consume_bytes("signatures")
        keys = {"keys": topics.consume("jwks")}
        found = {verified(token, keys)["value"]["id"]: token for token in tokens}
        return len(found) == count and found

    return eventually(read, f"{count} signatures")


def test_signatures_across_workers(topics, launch, tmp_path):
    first = launch(*topics.serve, "--clock", "replay", "--data", tmp_path / "first", wait=False)
    second = launch(*topics.serve, "--clock", "replay", "--role", "api")
    first.wait_until_ready().post(nos(), original := trade("-13"), trade("-15"), clock(CLOSE))
    for worker in (first, second):
        worker.await_value(status="final")
    early = [worker.client.signed("ice-wcs-1a", "2024-05") for worker in (first, second)]
    assert early[0].kid != early[1].kid and early[0].journal == early[1].journal
    eventually(lambda: len(first.client.public_keys()["keys"]) == len(second.client.public_keys()["keys"]) == 2)
    assert verified(early[0].jws, second.client.public_keys()) == verified(early[1].jws, first.client.public_keys())
    signed_values(topics, 2)

    # The other node takes the work on, and a stopped node's key stays published.
    assert second.stop() == 0
    command("signing", "rotate", "--data", tmp_path / "first")
    first.post(amend(original, None, price="-11"), clock("2024-04-16T00:00:00Z"))
    tokens, keys = signed_values(topics, 4), first.client.public_keys()
    assert len(keys["keys"]) == 3 and verified(early[1].jws, keys) == verified(tokens["ice-wcs-1a/2024-05/1"], keys)
    for final in topics.consume_bytes("final"):
        assert b'"value":' + final in payload_of(tokens[json.loads(final)["id"]], keys)

    (tmp_path / "jwks.json").write_text(json.dumps(keys))
    (tmp_path / "early.json").write_text(json.dumps({"keys": keys["keys"][:2]}))
    settle = [sys.executable, ROOT / "examples/settle.py", topics.address, tmp_path / "books", "--once", "--topic"]
    stopped, resumed = (
        subprocess.run(
            [*settle, f"{topics.prefix}.signatures", "--jwks", tmp_path / name], capture_output=True, text=True
        )
        for name in ("early.json", "jwks.json")
    )
    assert (stopped.returncode, resumed.returncode) == (1, 0) and "not signed by a trusted key" in stopped.stderr
    booked = [[line for line in done.stdout.splitlines() if "1a" in line] for done in (stopped, resumed)]
    assert booked == [["ice-wcs-1a/2024-05/1 -14.0000"], ["ice-wcs-1a/2024-05/2 1.0000"]]

    (tmp_path / "kept").write_bytes(b"\n".join([early[1].jws.encode(), *tokens.values()]))
    assert command("backup", tmp_path / "backup", *topics.where).exit_code == 0
    for where in (("--url", first.url), topics.where, ("--backup", tmp_path / "backup")):
        done = command("verify", *where, "--signed", tmp_path / "kept", "--head", early[0].journal.hash)
        assert "Verified: 4 official values" in done.stdout and "Signed values: 5 checked" in done.stdout, done.output
    assert command("evidence", "ice-wcs-1a", "2024-05", tmp_path / "evidence", service=first).exit_code == 0
    assert command("verify", "--evidence", tmp_path / "evidence", "--jwks", tmp_path / "jwks.json").exit_code == 0

    topics.remake("jwks", {})
    topics.remake("signatures", {})
    eventually(lambda: len(topics.consume("jwks")) >= 3, "the keys to be published again")
    assert signed_values(topics, 4).keys() == tokens.keys()
    private = json.loads((tmp_path / "first/signing-keys.json").read_text())["keys"][-1]["d"]
    assert private not in first.log.read_text()
