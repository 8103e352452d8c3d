"""The access log."""

import json
import logging
from types import SimpleNamespace
from urllib.parse import quote

import pytest
from keyed import Keyed
from market import CLOSE, determination, trade
from running import command, eventually

from indexfeed.app.admin.keys import Key
from indexfeed.app.api.access_log import AccessLog

REQUEST = SimpleNamespace(remote="192.0.2.1", method="GET", path="/v1/values")


def logged(folder, kind):
    return [json.loads(line) for line in (folder / f"{kind}.log").read_text().splitlines()]


def test_refusals_and_acts_are_logged_with_no_secret_and_no_forged_line(tmp_path):
    with Keyed(tmp_path) as feed:
        secret, forged = feed.secrets["bank"], '\n{"name":"mallory"}\u2028'
        feed.secrets["stranger"] = "ixf_guess"
        feed.fetch("stranger", f"/v1/values?key={secret}")
        feed.fetch("bank", "/v1/flagged")
        feed.fetch("bank", f"/v1/values/{secret}/{quote(forged)}")
        feed.fetch("bank", "/v1/values")
        refused = feed.client("calrock").submit([trade(contributor="one-exchange"), trade()])
        act = feed.client("ann").submit(
            [determination("ice-wcs-1a", "2024-05", "1", CLOSE) | {"reason": secret}, trade()]
        )
        feed.fetch("firm", "/v1/journal/0")
        command("keys", "revoke", "bank", "--data", tmp_path)
        eventually(lambda: not feed.admits(secret))
    lines = logged(tmp_path / "access", "refused")
    assert [(line.get("name"), line.get("status"), line.get("key_is")) for line in lines] == [
        (None, 401, None),
        ("bank", 403, None),
        ("bank", 404, None),
        ("calrock", None, None),
        ("bank", 401, "revoked"),
    ]
    assert (lines[3]["receipt"], lines[3]["rows"], lines[1]["path"]) == (refused.id, 1, "/v1/flagged")
    assert [
        (line["name"], line["act"], line.get("index"), line.get("receipt"))
        for line in logged(tmp_path / "access", "acts")
    ] == [
        ("ann", "determination", "ice-wcs-1a", act.id),
        ("ann", "market-data", None, act.id),
        ("firm", "export", None, None),
    ]
    assert secret[-20:] not in "".join(file.read_text() for file in (tmp_path / "access").iterdir())


def test_a_flood_is_counted_and_hides_no_other_keys_lines(tmp_path):
    now = 0
    log = AccessLog(tmp_path, lambda: now)
    for _ in range(10_000):
        log.note("refused", REQUEST, None, status=401)
    log.note("refused", REQUEST, Key(id="1", name="bank", role="subscriber"), status=403)
    now = 60
    log.note("refused", REQUEST, None, status=404)
    log.close()
    lines = logged(tmp_path, "refused")
    assert [line.get("status") or line["not_logged"] for line in lines] == [*[401] * 60, 403, 9940, 404]


@pytest.mark.parametrize("folder", [None, "a file/access"])
def test_without_a_folder_that_it_can_write_it_uses_the_services_log(tmp_path, caplog, folder):
    (tmp_path / "a file").touch()
    with caplog.at_level(logging.INFO, "indexfeed"):
        AccessLog(folder and tmp_path / folder).note("refused", REQUEST, None, status=401)
    assert json.loads(caplog.messages[-1])["address"] == "192.0.2.1"
