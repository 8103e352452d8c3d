"""The HTTP routes and the commands that use them, on the embedded service."""

import json
import re
import subprocess

from market import CLOSE, amend, clock, has, lines, nos, trade
from running import INDEXFEED, indexfeed
from servers import free_port


def test_a_receipt_names_each_rejected_row_and_the_outcomes_add_up(embedded):
    good = trade()
    bad = [b"{oops", b'"\xff"', trade(volume=0), trade(product="Tar"), trade(contributor=None), trade(id="x" * 10**6)]
    receipt = embedded.post(nos(), good, *bad, good, good | {"price": "1"}, trade(location="Sarnia"))
    has(receipt, events=11, accepted=5, rejected=6)
    assert [(each["row"], each["reason"]) for each in receipt["rejections"]] == list(
        enumerate(
            ["invalid-json", "not-utf-8", "volume-not-positive", "unknown-product", "missing-field", "too-large"], 3
        )
    )
    totals = [embedded.metric("events_total", outcome=kind) for kind in ("counted", "kept", "duplicate", "rejected")]
    assert totals == [2, 1, 1, 7]
    has(embedded.get("/v1/values/ice-wcs-1a/2024-05"), status="indicative", value="-13.2500", trades=1)


def test_a_file_can_be_posted_bare_or_in_a_form(embedded):
    table = b"time,price,volume,location\n2024-04-02 10:00,-13,1,Hardisty\n2024-04-02 10:00,x,1,Hardisty\n"
    form = b'--b\r\nContent-Disposition: form-data; name="file"; filename="t.csv"\r\n\r\n%s\r\n--b--\r\n' % table
    for body, kind in ((table, "text/csv"), (form, "multipart/form-data; boundary=b")):
        _, receipt, _ = embedded.request("/v1/events?product=WCS&contributor=calrock", body, **{"Content-Type": kind})
        has(json.loads(receipt), accepted=1, rejected=1)
    has(embedded.get("/v1/values/ice-wcs-1a/2024-05"), trades=1)


def test_values_are_filtered_and_paged_and_old_revisions_stay(embedded):
    first, sweet = trade("-13"), trade(product="SW", location="Edmonton", pipeline="Peace")
    june = trade(delivery="2024-06", time="2024-05-02T16:00:00Z")
    embedded.post(nos(), first, sweet, amend(first, "2024-04-16T16:00:00Z", price="-12"), june, clock(june["time"]))

    def listed(query):
        return [f"{value['index'][4:]} {value['revision']}" for value in embedded.get(f"/v1/values?{query}")]

    assert listed("index=ice-wcs-1a") == ["wcs-1a 1", "wcs-1a 2", "wcs-1a 0"]
    assert listed("index=ice-wcs-1a&period=2024-05&latest=true") == ["wcs-1a 2"]
    assert listed("status=corrected") == ["wcs-1a 2", "wcs-1b 2"]
    assert listed("since=2024-04-16T17:01:00+01:00&index=ice-sw-1a,ice-wcs-1b") == ["wcs-1b 2", "wcs-1b 0"]
    has(embedded.get("/v1/values/ice-wcs-1a/2024-05"), value="-12.0000")
    has(embedded.get("/v1/values/ice-wcs-1a/2024-05?revision=1"), value="-13.0000")

    pages, path = [], "/v1/values?limit=3"
    while path:
        _, body, headers = embedded.request(path)
        pages.append(json.loads(body))
        path = headers["Link"] and re.fullmatch(r'<(.*)>; rel="next"', headers["Link"])[1]
    assert [len(page) for page in pages] == [3, 3, 2]
    assert [value for page in pages for value in page] == embedded.get("/v1/values")


def test_mistakes_get_a_named_error(embedded):
    for path, body, headers, expected in [
        ("/v1/values/ice-wcs-1/2024-05", None, {}, (404, "unknown-index")),
        ("/v1/values/ice-wcs-1a/2024-05", None, {}, (404, "no-value")),
        ("/v1/values?indx=a", None, {}, (400, "invalid-parameter")),
        ("/v1/values?status=done", None, {}, (400, "invalid-parameter")),
        ("/v1/values?since=2024-04-01T00:00:00", None, {}, (400, "invalid-parameter")),
        ("/v1/values?limit=0", None, {}, (400, "invalid-parameter")),
        ("/v1/values?after=x", None, {}, (400, "invalid-parameter")),
        ("/v1/stream?index=nothing", None, {}, (404, "unknown-index")),
        ("/v1/events", b"words", {}, (400, "unreadable-file")),
        ("/v1/events", None, {}, (405, "method-not-allowed")),
        ("/v1/events", lines([trade()]), {"Origin": "http://elsewhere.example"}, (403, "foreign-origin")),
        ("/v1/indices", None, {"Host": "elsewhere.example"}, (403, "foreign-origin")),
    ]:
        status, answer, _ = embedded.request(path, body, **headers)
        assert (status, json.loads(answer)["error"]) == expected, path
    assert embedded.get("/v1/values") == []
    assert embedded.get("/healthz") == {"alive": True}
    assert "gold-minute" in [index["id"] for index in embedded.get("/v1/indices")]


def test_the_stream_follows_a_value_to_its_final(embedded):
    with embedded.open("/v1/stream?index=ice-wcs-1a") as stream:
        values = (json.loads(line[6:]) for line in stream if line.startswith(b"data: "))
        for events, expected in [
            ([nos(), trade("-13")], ("indicative", "-13.0000")),
            ([trade("-15")], ("indicative", "-14.0000")),
            ([clock(CLOSE)], ("final", "-14.0000")),
        ]:
            embedded.post(*events)
            has(next(values), status=expected[0], value=expected[1])
        assert embedded.stop() == 0


def test_submit_and_watch(embedded, tmp_path):
    (tmp_path / "a.jsonl").write_bytes(lines([nos(), b"{", trade(product="Tar"), trade()]))
    sent = indexfeed("submit", "a.jsonl", "--url", embedded.url, cwd=tmp_path)
    assert (sent.returncode, sent.stdout.splitlines()[0]) == (1, "a.jsonl: 2 accepted, 2 rejected")
    assert re.findall(r"row (\d): rejected: ([a-z-]+)", sent.stderr) == [
        ("2", "invalid-json"),
        ("3", "unknown-product"),
    ]
    command = [*INDEXFEED, "watch", "ice-wcs-1a", "--url", embedded.url]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as watch:
        try:
            assert watch.stdout.readline().split()[2:6] == ["ice-wcs-1a", "2024-05", "indicative", "-13.2500"]
            assert indexfeed("submit", "-", "--url", embedded.url, input=json.dumps(clock(CLOSE))).returncode == 0
            assert watch.stdout.readline().split()[4] == "final"
        finally:
            watch.terminate()


def test_a_service_out_of_reach_gives_one_line():
    for command in (["submit", "-"], ["watch"]):
        done = indexfeed(*command, "--url", f"http://127.0.0.1:{free_port()}", input=json.dumps(trade()))
        assert (done.returncode, done.stderr.count("\n")) == (2, 1)
        assert "cannot reach indexfeed" in done.stderr
