"""What a program that reads values is given, and what it is told when it asks for what cannot be."""

import csv
import io
import re

import pytest
from click.testing import CliRunner
from history import CORRECTED, HOURS, STANDING, history, output
from running import ROOT

from indexfeed.app.cli import main

EVE, FIRST, LAST, MORROW = HOURS


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with history(tmp_path_factory.mktemp("reading")) as site:
        site.add_key("narrow", role="subscriber", indices=("ice-wcs-*",))
        # Indices that have left the catalogue: only their values remain.
        earlier = {
            "old-week": ["2024-W18", "2024-W19"],
            "old-quarter": ["2024-Q1", "2024-Q2"],
            "old-year": ["2023", "2024"],
            "old-rro": ["2024-06", "2024-06/2024-05-07", "2024-06/2024-05-08", "2024-07/2024-05-07"],
            "old-season": ["2024-S1", "2024-S2"],
        }
        outputs = [output(index, period)._replace(source="") for index in earlier for period in earlier[index]]
        site.on_loop(lambda: site.feed.read_model.values.add(outputs))
        yield site


def listed(site, query, field="period"):
    status, body, _ = site.ask(f"/v1/values?{query}")
    assert status == 200, body
    return [value[field] for value in body]


def test_official_gives_what_stands_now_or_stood_then(site):
    hours = "official=true&index=power-hour"
    assert listed(site, hours, "value") == list(STANDING.values())
    # The late trade came at 02:00, and corrections are published at the next whole minute.
    assert listed(site, f"{hours}&known_at=2024-04-03T02:00:59Z", "value") == list(HOURS.values())
    assert listed(site, f"{hours}&known_at=2024-04-03T04:01:00+02:00", "value") == list(STANDING.values())
    assert listed(site, f"{hours}&known_at=2024-04-02T12:00:00Z") == [EVE, FIRST]
    assert listed(site, f"{hours}&known_at=1970-01-01") == []
    assert listed(site, "official=true&index=ice-wcs-1a", "value") == ["-12.0000"]
    assert listed(site, "official=true&index=ice-wcs-1a&known_at=2024-04-16", "value") == ["-13.0000"]


@pytest.mark.parametrize(
    ("query", "periods"),
    [
        ("index=power-hour&period=2024-04-02", [FIRST, LAST]),
        ("index=power-hour&period=2024-W14", list(HOURS)),
        ("index=power-hour&period=2024-04-02T01:00+02:00", [EVE]),
        ("index=power-hour&period=2024-04-03,2024-04-01", [EVE, MORROW]),
        ("index=power-hour&from=2024-04-02&to=2024-04-02", [FIRST, LAST]),
        (f"index=power-hour&from={FIRST}&to={LAST}", [FIRST, LAST]),
        ("index=power-hour&from=2024-04-02T00:00:01Z", [LAST, MORROW]),
        ("index=power-hour&period=2024-04&to=2024-04-01", [EVE]),
        ("index=power-hour&period=2024-04-02T05:00:00Z", []),
        ("index=power-hour,ice-wcs-1a&period=2024", ["2024-05", *HOURS]),
        ("index=ice-wcs-1a&period=2031-05", []),
        ("index=ice-wcs-1a&from=2024-05-10&to=2024-05-20", ["2024-05"]),
        ("index=ice-wcs-1a&from=0001&to=9998", ["2024-05"]),
        ("period=2024-04", []),
        ("period=2024-W19", ["2024-W19"]),
        ("index=old-week&from=2024-05-06", ["2024-W19"]),
        ("index=old-week&period=2024-W20", []),
        ("index=old-quarter,old-year&to=2024-03", ["2024-Q1", "2023", "2024"]),
        ("index=old-rro&period=2024-06", ["2024-06"]),
        ("index=old-rro&period=2024-05-07", ["2024-06/2024-05-07", "2024-07/2024-05-07"]),
        ("index=old-rro&from=2024-06/2024-05-08&to=2024-06/2024-05-31", ["2024-06/2024-05-08"]),
        ("index=old-season&from=2024-S2", ["2024-S2"]),
    ],
)
def test_periods_are_found_as_they_were_meant(site, query, periods):
    assert listed(site, f"official=true&{query}") == periods


@pytest.mark.parametrize(
    ("path", "status", "words"),
    [
        ("/v1/values?index=power-huor", 404, "did you mean 'power-hour'"),
        ("/v1/values?index=ice-wcs-1a,power-huor&format=csv", 404, "did you mean 'power-hour'"),
        ("/v1/changes?index=power-huor", 404, "did you mean 'power-hour'"),
        ("/v1/calendar?index=power-huor", 404, "did you mean 'power-hour'"),
        ("/v1/values?period=cat", 400, "like 2024, 2024-Q2"),
        ("/v1/values?period=2024-02-30", 400, "like 2024, 2024-Q2"),
        ("/v1/values?index=power-hour&period=cat", 400, f"like '{MORROW}'"),
        ("/v1/values?index=power-hour&period=2024-04-02T00:30:00Z", 400, f"like '{MORROW}'"),
        ("/v1/values?index=power-hour&period=2024-04-02T00:00:00", 400, f"like '{MORROW}'"),
        ("/v1/values?index=ice-wcs-1a&period=2024-05-02", 400, "like '2024-05'"),
        ("/v1/values?index=ice-brent&period=2024-5", 400, "like '2024-05'"),
        ("/v1/values?index=old-week&period=2024-05-07", 400, "like '2024-W19'"),
        ("/v1/values?index=old-season&from=2024-05", 400, "like '2024-S2'"),
        ("/v1/values?official=true&index=", 400, "'index' is empty"),
        ("/v1/values?from=", 400, "'from' is empty"),
        ("/v1/values?from=cat", 400, "'from' is 'cat'"),
        ("/v1/values?from=2024-05&to=2024-04-30", 400, "comes after"),
        ("/v1/values?known_at=2024-05-01", 400, "needs official=true"),
        ("/v1/values?official=true&status=final", 400, "leave 'status' out"),
        ("/v1/values/power-hour/2024-04-02", 404, f"like '{MORROW}'"),
        ("/v1/values/power-hour/2024-04-02T02:00+02:00/explain", 404, f"did you mean '{FIRST}'"),
        ("/v1/values/ice-wcs-1a/cat/table", 404, "like '2024-05'"),
        ("/v1/values/old-week/2024-W20", 404, "no such value"),
    ],
)
def test_what_can_never_match_is_refused_with_the_way_out(site, path, status, words):
    found, body, _ = site.ask(path)
    assert found == status and words in body["detail"], body


def test_every_period_in_the_calendar_is_taken_and_a_day_finds_its_delivery_months(site):
    due = {(each.index, len(each.period)): each.period for each in site.ops.calendar(start="2024-04-25")}
    assert {7, 10, 18, 20} <= {length for _, length in due}
    for (index, length), period in due.items():
        assert site.ask(f"/v1/values?index={index}&period={period[-10:] if length == 18 else period}")[0] == 200


def test_a_refusal_tells_a_key_nothing_of_other_indices(site):
    for index in ("power-hour", "power-huor", "old-week"):
        for path in (f"/v1/values?index={index}&period=cat", f"/v1/values/{index}/cat", f"/v1/changes?index={index}"):
            error = {"error": "unknown-index", "detail": f"no index '{index}' for this key"}
            assert site.ask(path, "narrow")[:2] == (404, error)
    stored, not_stored = (site.ask(f"/v1/values?period=2024-S{n}", "narrow")[1]["detail"] for n in (1, 3))
    assert stored.replace("S1", "S3") == not_stored
    assert site.ask("/v1/changes?index=old-week")[0] == 200


def test_a_final_that_was_corrected_leads_to_the_official_value(site, caplog):
    for path in (
        "/v1/values?index=power-hour&status=final",
        "/v1/values?index=power-hour&status=final&format=csv",
        "/v1/values?index=power-hour&status=final&latest=true",
        f"/v1/values/power-hour/{CORRECTED}?revision=1",
    ):
        headers = site.ask(path)[2]
        assert headers["Superseded"] == f"power-hour/{CORRECTED}/1" and "official=true" in headers["Warning"]
        assert "Link" not in headers, "the released client follows any link as the next page"
    for query in ("status=final&from=2024-04-03", "status=final&from=2024-04-03&format=csv", "official=true", ""):
        assert "Superseded" not in site.ask(f"/v1/values?index=power-hour&{query}")[2]
    assert [str(value.value) for value in site.ops.values("power-hour", status="final")] == list(HOURS.values())
    assert f"power-hour/{CORRECTED}/1 was later corrected" in caplog.text


def test_csv_is_marked_for_excel_only_where_no_earlier_program_reads_it(site):
    for query, marked in (("official=true", True), ("official=true&bom=false", False), ("", False), ("bom=true", True)):
        body = site.ask(f"/v1/values?index=power-hour&format=csv&{query}")[1]
        assert body.startswith(b"\xef\xbb\xbfindex," if marked else b"index,")
        assert {row["unit"] for row in csv.DictReader(io.StringIO(body.decode("utf-8-sig")))} == {"€/MWh"}


@pytest.mark.parametrize(
    ("headers", "start"),
    [
        ({"X-Forwarded-Proto": "https", "X-Forwarded-Host": "a.test, b.test"}, "https://a.test/v1/values?"),
        ({"Forwarded": 'proto=https;host="a.test:8"', "X-Forwarded-Prefix": "/p/"}, "https://a.test:8/p/v1/values?"),
        ({"Host": "a.test", "X-Forwarded-Prefix": "/>; x", "X-Forwarded-Proto": "x"}, "http://a.test/v1/values?"),
    ],
)
def test_a_link_is_to_the_address_that_the_proxy_reports(site, headers, start):
    link = site.ask("/v1/values?index=power-hour&official=true&limit=2", **headers)[2]["Link"]
    address = re.fullmatch(r'<(.*)>; rel="next"', link)[1]
    assert address.startswith(start)
    assert listed(site, address.removeprefix(start)) == [LAST, MORROW]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("values power-huor", "did you mean 'power-hour'"),
        ("values power-hour --period cat", f"like '{MORROW}'"),
        ("values power-hour --known-at ''", "'known_at' is empty"),
        ("values power-hour --period ''", "'period' is empty"),
        ("watch power-huor", "did you mean 'power-hour'"),
        ("explain power-hour 2024-04-02", f"like '{MORROW}'"),
        ("table ice-wcs-1a cat examples/events.jsonl", "like '2024-05'"),
        ("determine power-huor 2024-04 --value 1 --reason r --operator ops", "did you mean 'power-hour'"),
        ("approve ice-wcs-1a cat --value 1 --operator ops", "like '2024-05'"),
    ],
)
def test_commands_name_the_slip_too(site, monkeypatch, arguments, words):
    monkeypatch.chdir(ROOT)
    done = CliRunner().invoke(main, arguments, env={"INDEXFEED_URL": site.url, "INDEXFEED_KEY": site.secrets["ops"]})
    assert done.exit_code and words in done.output, done.output
