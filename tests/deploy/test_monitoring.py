"""Metrics, dashboards and alerts, on a real Prometheus."""

import json
import re
import subprocess
from urllib.parse import urlencode
from urllib.request import ProxyHandler, build_opener

import dashboards
import yaml
from market import about, clock, nos, tick, trade
from running import ROOT, eventually
from servers import Prometheus

ALERTS = yaml.safe_load((ROOT / "deploy/prometheus/alerts.yml").read_text())["groups"][0]["rules"]


def test_the_dashboards_are_those_that_the_generator_writes():
    assert {file.name: file.read_text() for file in dashboards.FOLDER.iterdir()} == dashboards.generated()


def test_every_panels_query_returns_data_from_the_demo(launch, tmp_path):
    demo = launch("demo", "--speed", 4)
    prometheus = Prometheus(tmp_path / "prometheus", f"127.0.0.1:{demo.port}")
    boards = (json.loads(file.read_text()) for file in dashboards.FOLDER.iterdir())
    waiting = {target["expr"] for board in boards for panel in board["panels"] for target in panel["targets"]}
    assert len(waiting) > 25

    def has_data(expression):
        for variable, value in (("$__rate_interval", "20s"), ("$__range", "1h"), ("$index", ".+")):
            expression = expression.replace(variable, value)
        url = f"{prometheus.url}/api/v1/query?{urlencode({'query': expression})}"
        with build_opener(ProxyHandler({})).open(url) as answer:
            return any(series["value"][1] != "NaN" for series in json.load(answer)["data"]["result"])

    prometheus.start()
    try:
        eventually(lambda: waiting.difference_update(list(filter(has_data, waiting))) or not waiting, waiting, pause=1)
    finally:
        prometheus.stop(kill=True)
    page = demo.request("/metrics")[1]
    lint = subprocess.run(["promtool", "check", "metrics"], input=page, capture_output=True)
    assert lint.returncode == 0, lint.stderr
    for alert in ALERTS:
        assert all(f"# TYPE {name} ".encode() in page for name in re.findall(r"indexfeed_\w+", alert["expr"]))


def test_each_alert_fires_on_its_cause_and_has_a_runbook_entry():
    folder = ROOT / "deploy/prometheus"
    done = subprocess.run(["promtool", "test", "rules", "alerts.test.yml"], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    cases = [
        case
        for test in yaml.safe_load((folder / "alerts.test.yml").read_text())["tests"]
        for case in test["alert_rule_test"]
    ]
    names = {alert["alert"] for alert in ALERTS}
    for firing in (False, True):
        assert {case["alertname"] for case in cases if ("exp_alerts" in case) == firing} == names
    assert [name for name in names if f"| `{name}` |" not in (ROOT / "docs/operations.md").read_text()] == []


def test_the_gauges_behind_the_alerts(embedded):
    stranger = tick("7", "1", "2024-04-02T15:00:00Z", contributor='Some "One"')
    embedded.post(trade("-13", "500"), stranger, about("cancel", stranger, stranger["time"]), trade(product="Tar"))
    # Noon in Alberta. The trade was at 09:15, and the 19th is assumed to be the period's last day.
    embedded.post(clock("2024-04-02T18:00:00Z"))
    assert embedded.metric("contributor_silent_seconds", contributor="calrock") == 165 * 60
    assert embedded.metric("nos_missing_seconds", delivery="2024-05") == 17 * 86400 + 185 * 60
    assert embedded.metric("late_seconds", index="gold-minute", status="pending") == 179 * 60 - 5
    assert (embedded.metric("pending_values"), embedded.metric("overdue_values")) == (1, 0)
    assert [embedded.metric(name, index="ice-wcs-1a") for name in ("live_value", "live_volume")] == [-13, 500]
    page = embedded.request("/metrics")[1].decode().lower()
    assert 'contributor="other"' in page and not re.search("some|tar\\b", re.sub("#.*", "", page))

    embedded.post(clock("2024-04-02T22:00:00Z"), nos())
    assert embedded.metric("contributor_silent_seconds") == embedded.metric("nos_missing_seconds") == 0
    embedded.post(clock("2024-04-16T00:00:00Z"))
    assert [embedded.metric(name, index="ice-wcs-1a") for name in ("live_value", "official_value")] == [0, -13]
