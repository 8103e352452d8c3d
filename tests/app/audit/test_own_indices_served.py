"""Fixings, averages and formulas through the service's every window on them. One simulated week serves all."""

import json
from datetime import date

import pytest
from hosted import Hosted
from market import amend, catalogue, clock, lines, quote
from own_indices import fixing, index, ny
from running import command, eventually

from indexfeed.app.admin.keys import editing, new_key

FALLBACKS = [{"use": "window", "window": ["12:00", "14:00"]}, {"use": "quotes"}, {"use": "previous", "days": 2}]
TOML = (
    fixing(min_trades=2, outlier_percent=20, fallbacks=FALLBACKS, contributors=["cme", "ann"])
    + fixing("silver", product="SI", partitions=2)
    + index("ratio", "formula", formula="g / s * r", inputs={"g": "fix", "s": "silver"}, series={"r": "rate"})
    + index("held", "formula", formula="2 * s", inputs={"s": "silver"}, needs_approval=True)
    + "".join(index(each, "period-average", of="fix", period=each) for each in ("week", "month", "quarter", "year"))
    + index("week-twice", "formula", formula="2 * w", inputs={"w": "week"})
    + index("hour", "interval-vwap", product="SI", interval="1h")
    + index("hour-twice", "formula", formula="2 * h", inputs={"h": "hour"})
)
MON, TUE, WED, THU, FRI = (f"2024-05-{day:02d}" for day in range(6, 11))
WRONG = ny(106, day=FRI, id="wrong")
EVENTS = [
    *(ny(100, day=MON, id="a"), ny(102, day=MON, id="b"), ny(500, day=MON, id="far")),
    ny(99, at="12:30:00", day=MON, id="early"),
    *(ny(20, at="13:10:00", day=MON, product="SI"), ny(30, 9, day=MON, product="SI", contributor="ann")),
    {"type": "reference", "series": "rate", "date": MON, "value": "2", "time": f"{MON}T17:00:00Z"},
    *(ny(103, at="12:30:00", day=TUE, id="wide"), ny(105, day=TUE, id="own")),
    ny(90, day=WED, id="lone"),
    quote(f"{WED}T13:40:00-04:00", "106", "108", product="GCZ13", contributor="cme", id="q"),
    *(ny(100, day=FRI), WRONG, amend(WRONG, "2024-05-13T12:00:00Z", price="112")),
    clock("2024-05-13T13:00:00Z"),
]


@pytest.fixture(scope="module")
def hosted(tmp_path_factory):
    with Hosted(tmp_path_factory.mktemp("own"), catalogue(TOML), {"ann": "operator", "bob": "operator"}) as hosted:
        assert hosted.begin("ann", "/v1/events", lines(EVENTS)).getresponse().status in (200, 202)
        eventually(lambda: len(list(hosted.client("ann").values("week-twice", status="corrected"))))
        yield hosted


def run(hosted, *arguments, by="ann"):
    done = command(*arguments, "--url", f"http://127.0.0.1:{hosted.port}", "--key", hosted.secrets[by])
    assert done.exit_code == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize(
    ("day", "price", "basis", "counted", "left_out", "built_on"),
    [
        (MON, 101, "trades", ["a", "b"], {"far": "far-from-median", "early": "fallback-not-needed"}, []),
        (TUE, 104, "wider-window", ["wide", "own"], {}, []),
        (WED, 107, "quotes", ["q"], {"lone": "too-little-data"}, []),
        (THU, 107, "previous-value", [], {}, [f"fix/{WED}/1"]),
    ],
)
def test_explain_shows_what_each_fallback_used(hosted, day, price, basis, counted, left_out, built_on):
    found = hosted.client("ann").explain("fix", day)
    assert (found.value.value, found.reproduced, found.evidence) == (price, True, {basis: 100})
    assert [entry.event.id for entry in found.counted] == counted
    assert {entry.event.id: entry.reason for entry in found.left_out} == left_out
    assert [each.id for each in found.built_on] == built_on


def test_each_revision_of_an_average_is_built_on_its_days_as_they_then_stood(hosted):
    for revision, total in ((1, 101 + 104 + 107 + 107 + 103), (2, 101 + 104 + 107 + 107 + 106)):
        found = hosted.client("ann").explain("week", "2024-W19", revision)
        assert (found.value.value * 5, found.reproduced) == (total, True)
        assert [each.id for each in found.built_on][-2:] == [f"fix/{THU}/1", f"fix/{FRI}/{revision}"]
    assert len(hosted.client("ann").explain("quarter", "2024-Q2").built_on) == 5


def test_a_formula_shows_its_indices_and_its_figure(hosted):
    text = run(hosted, "explain", "ratio", MON)
    assert "8.0800" in text and " rate " in text  # 101 / 25 * 2
    assert [line.split()[2] for line in text.partition("Built on\n")[2].splitlines()] == ["fix", "silver"]
    assert hosted.client("ann").explain("hour-twice", f"{MON}T17:00:00Z").reproduced


def test_each_has_a_table(hosted):
    def rows(index, period):
        return [line.split(",") for line in run(hosted, "table", index, period, "--format", "csv").split()[1:]]

    assert rows("silver", MON) == [["1", "20"], ["2", "30"]]
    assert rows("week", "2024-W19")[-1] == [FRI, "106.00"]
    assert f"r,rate for {MON},2" in run(hosted, "table", "ratio", MON, "--format", "csv")


def test_a_formula_waits_for_approval(hosted):
    client = hosted.client("ann")
    assert (client.value("held", MON).waiting_for, client.value("held", MON).value) == ("approval", 50)
    run(hosted, "approve", "held", MON, "--value", "50", by="bob")  # Ann sent the trades
    hosted.begin("ann", "/v1/events", lines([clock("2024-05-13T13:00:01Z")])).getresponse().read()
    eventually(lambda: client.value("held", MON).status == "final")


def test_the_calendar_lists_every_kind_of_period_once(hosted):
    def due(*indices, start=date(2024, 12, 26), end=date(2025, 1, 4)):
        found = hosted.client("ann").calendar(*indices, start=start, end=end)
        return [(each.index, each.period, f"{each.final_at:%m-%d %H:%M}") for each in found]

    assert due("week", "week-twice", "month", "quarter", "year") == [
        *((each, "2024-W52", "12-27 19:05") for each in ("week", "week-twice")),
        ("month", "2024-12", "12-31 19:05"),
        ("quarter", "2024-Q4", "12-31 19:05"),
        ("year", "2024", "12-31 19:05"),
        *((each, "2025-W01", "01-03 19:05") for each in ("week", "week-twice")),
    ]
    assert [period[5:] for _, period, _ in due("ratio")] == ["12-26", "12-27", "12-30", "12-31", "01-02", "01-03"]
    hours = due("hour-twice", end=date(2024, 12, 28))
    assert [each[1:] for each in hours] == [each[1:] for each in due("hour", end=date(2024, 12, 28))]
    assert len(hours) == 48


def test_listings_and_metrics_tell_the_kinds_of_period_apart(hosted):
    listed = hosted.client("ann").values("month", "quarter", "year", "week", latest=True)
    assert [each.period for each in listed] == ["2024-05", "2024-Q2", "2024-W19", "2024"]
    recent = hosted.on_loop(lambda: hosted.feed.read_model.values.recent("quarter", 3, {}))
    assert [json.loads(each)["period"] for each in recent] == ["2024-Q2"]
    metrics = hosted.begin("ann", "/metrics").getresponse().read().decode()
    for gauge, span in (("official", "week"), ("live", "month"), ("live", "quarter"), ("live", "year")):
        assert f'indexfeed_{gauge}_value{{family="own",index="{span}",span="{span}"}} 105.0' in metrics


def test_verify_passes_and_a_what_if_reaches_what_is_built_on_the_fixing(hosted):
    done = command("verify", "--data", hosted.keys_file.parent)
    assert (done.exit_code, "official values follow" in done.stdout) == (0, True)
    # Without ann's trade, silver is 20, and the ratio is 101 / 20 * 2.
    done = command("verify", "--data", hosted.keys_file.parent, "--without", "ann")
    assert any("ratio" in line and "10.1000" in line for line in done.stdout.splitlines()), done.output


def test_a_statement_is_served_within_the_keys_scope_and_names_contributors_only_to_those_who_may_know(hosted):
    assert "cme or ann" in " ".join(run(hosted, "methodology", "fix").split())
    with editing(hosted.keys_file) as keys:
        key, hosted.secrets["bo"] = new_key(name="bo", role="subscriber", indices=("fix",))
        keys.append(key)

    def ask(index):
        answer = hosted.begin("bo", f"/v1/indices/{index}/methodology").getresponse()
        return answer.status, answer.read().decode()

    eventually(lambda: ask("fix")[0] == 200)
    assert json.loads(ask("fix")[1])["index"] == "fix" and "cme" not in ask("fix")[1]
    assert ask("silver")[0] == 404
