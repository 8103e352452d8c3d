"""What each format stored opens, whole. Never regenerate a sample: add one for a new format."""

import shutil

import pytest
from market import about, clock, has, trade
from running import ROOT, command

# Two WCS trades at -13 and -15, the first amended to -11 ahead of the clock; and one input for each other market.
FINALS = {
    "gold-minute/2024-04-15T16:00:00Z/1": "7.0",
    "ice-wcs-1a/2024-05/1": "-14.0000",
    "ice-wcs-1b/2024-05/1": "-14.0000",
    "icis-cash-bfoe/2024-04-15/1": "80.25",
    "ngx-abnit-same-day/2024-04-15/1": "5.0000",
    "ngx-rro-flat/2024-05/2024-04-15/1": "60.50",
}


@pytest.mark.parametrize("state", ["kept", "rebuilt"])
def test_format_1(launch, tmp_path, state):
    shutil.copytree(ROOT / "tests/formats/1", tmp_path / "data")
    if state == "rebuilt":
        shutil.rmtree(tmp_path / "data/state")
    assert "Verified: 6 official values" in command("verify", "--data", tmp_path / "data").stdout
    service = launch("serve", "--data", tmp_path / "data", "--clock", "replay")
    assert {value["id"]: value["value"] for value in service.get("/v1/values?status=final")} == FINALS
    for index, period in (name.removesuffix("/1").split("/", 1) for name in FINALS):
        assert service.client.explain(index, period).reproduced
    service.post(clock("2024-05-02T00:00:00Z"))
    has(service.get("/v1/values/ice-wcs-1a/2024-05"), revision=2, value="-13.0000", trades=2)
    # 5 x 1.055056 x 0.73
    has(service.get("/v1/values/ngx-abnit-5a-us/2024-04"), status="final", value="3.8510")


@pytest.mark.parametrize("way", ["kept", "rebuilt", "restored"])
def test_format_2(launch, tmp_path, way):
    """Ten WCS trades of one size, T0 to T9, at -10 to -19."""
    sample, data = ROOT / "tests/formats/2", tmp_path / "data"
    if way == "restored":
        command("restore", sample / "backup", "--data", data)
    else:
        shutil.copytree(sample / "data", data, ignore=shutil.ignore_patterns("state") if way == "rebuilt" else None)
    assert "Verified: 2 official values" in command("verify", "--data", data).stdout
    service = launch("serve", "--data", data, "--clock", "replay")
    has(service.get("/v1/values/ice-wcs-1a/2024-05"), revision=1, value="-14.5000", trades=10)
    assert service.client.explain("ice-wcs-1a", "2024-05").reproduced
    assert [row.outcome for row in service.client.rows("7f2b125a9fcd8427257dbd9d")] == ["counted"] * 12
    service.post(about("cancel", trade(id="T9"), "2024-04-16T15:00:00Z"), clock("2024-05-02T00:00:00Z"))
    has(service.get("/v1/values/ice-wcs-1a/2024-05"), revision=2, value="-14.0000", trades=9)


@pytest.mark.parametrize("state", ["kept", "rebuilt"])
def test_format_3(launch, tmp_path, state):
    """WCS trades T1 at -13 and T2 at -15, published a dollar high and then reconciled."""
    data = tmp_path / "data"
    shutil.copytree(
        ROOT / "tests/formats/3", data, ignore=shutil.ignore_patterns("state") if state == "rebuilt" else None
    )
    assert "by ann: prices were a dollar high" in command("verify", "--data", data).stdout
    service = launch("serve", "--data", data, "--clock", "replay")
    has(service.get("/v1/values/ice-wcs-1a/2024-05"), revision=2, value="-14.0000", trades=2)
    service.post(about("cancel", trade(id="T2"), "2024-04-16T15:00:00Z"), clock("2024-05-02T00:00:00Z"))
    has(service.get("/v1/values/ice-wcs-1a/2024-05"), revision=3, value="-13.0000", trades=1)


def test_journal_format_3(launch, tmp_path):
    """WCS trades at -13 and -15 are final. Ann's key has amended the first to -11, and proposed to drop the rule."""
    shutil.copytree(ROOT / "tests/formats/4", data := tmp_path / "data")
    assert "Verified: 3 official values" in command("verify", "--data", data).stdout
    service = launch("serve", "--data", data, "--clock", "replay")
    approve = ("approve", "ice-wcs-1a", "2024-05", "--value", "-13", "--operator")
    assert [command(*approve, name, service=service).exit_code for name in ("ann", "bob")] == [1, 0]
    (waiting,) = service.get("/v1/catalogue/changes?status=waiting")
    has(waiting["proposed"], operator="ann", reason="no approvals", proven=True)
    assert command("approve", "--change", waiting["id"], "--operator", "bob", service=service).exit_code == 0
