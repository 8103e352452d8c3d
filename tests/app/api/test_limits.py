"""No reader or uploader holds up the feed or another key. The tests count work, or hold one request still."""

import asyncio
import io
import json
import os
import signal
import socket
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from datetime import UTC, datetime, timedelta
from http.client import IncompleteRead
from itertools import count

import pytest
from hosted import Hosted
from market import clock, lines, nos, tick
from running import INDEXFEED, command, eventually, processes_in

from indexfeed import Client, ServiceError
from indexfeed.app.api import explanations, spool, subprocesses, turns, web
from indexfeed.app.api.routes import calendar, changes, values
from indexfeed.app.audit import pages
from indexfeed.app.catalogue.loader import load_catalogue
from indexfeed.processors.reference_data.reference_data import ReferenceData
from indexfeed.streams.runtime.errors import Halted

START = datetime(2024, 4, 2, tzinfo=UTC)
INTERVALS = {"few": "1s", "many": "1s", "pulse": "1s", "open": "1s", "day": "1d", "other": "1d"}
ROLES = dict.fromkeys(("heavy", "light", "revoked", "leaving"), "operator") | {"cme": "contributor"}
DAY = "2024-04-02T00:00:00Z"
TABLE = b"time,price,volume,product,contributor\n2024-04-02T00:00:00Z,1,1,other,cme\n"
_seconds = count(10_000, 10)


def at(seconds):
    return (START + timedelta(seconds=seconds)).isoformat()


def ticks(product, number, first=0, apart=1, **fields):
    return [tick("1", "1", at(first + n * apart), product=product, **fields) for n in range(number)]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """`few` has 2,000 finals and `many` 8,000, each from one upload."""
    folder = tmp_path_factory.mktemp("limits")
    index = '[[index]]\nid = "{0}"\nmethod = "interval-vwap"\nproduct = "{0}"\ninterval = "{1}"\n'
    (folder / "own.toml").write_text("".join(index.format(*each) for each in INTERVALS.items()))
    with Hosted(folder, load_catalogue([folder / "own.toml"]), ROLES) as site:
        site.heavy, site.light = site.client("heavy"), site.client("light")
        site.receipts = {name: site.heavy.submit(ticks(name, n)).id for name, n in (("few", 2000), ("many", 8000))}
        site.heavy.submit([*ticks("other", 1), clock(at(9000))])
        eventually(lambda: list(site.heavy.values("many", period="2024-04-02T02:13:19Z", status="final")))
        yield site


def a_final_comes(site):
    now = next(_seconds)
    _, position = site.light.changes("pulse", after=getattr(site, "position", None))
    site.light.submit([*ticks("pulse", 1, now), clock(at(now + 9))])
    (final,), site.position = site.light.changes("pulse", after=position)
    return final.status == "final"


def read(site, path):
    with closing(site.begin("heavy", path)) as connection:
        answer = connection.getresponse()
        assert answer.status == 200
        return answer.read()


def counting(monkeypatch, owner, name):
    """The arguments of each call."""
    calls, real = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given, **named: calls.append(given) or real(*given, **named))
    return calls


def test_a_final_comes_while_forty_read_a_calendar_and_their_work_ends_when_they_hang_up(site, monkeypatch):
    working, real = set(), calendar.timetable

    def endless(methods, start, end):
        working.add(reader := object())
        try:
            while True:
                yield None
        finally:
            working.remove(reader)

    monkeypatch.setattr(
        calendar, "timetable", lambda methods, *span: (endless if methods[1:] else real)(methods, *span)
    )
    with ExitStack() as readers:
        for _ in range(40):
            readers.enter_context(closing(site.begin("heavy", "/v1/calendar?start=2024-01-01&end=2025-01-01")))
        eventually(lambda: len(working) == 16)
        assert a_final_comes(site)
        assert len(list(site.light.calendar("day"))) == 7
        assert len(working) == 16
    eventually(lambda: not working, "the work to end")


@contextmanager
def measuring(site, monkeypatch):
    """The requests' work in each pass of the loop: calls of functions, and tens of SQLite's instructions."""
    passes, read_model = [0], site.feed.read_model

    def note(*_):
        # The feed's own chores come at any time, and are not the request's work.
        task = asyncio.current_task(site.loop)
        passes[-1] += bool(task) and getattr(task.get_coro(), "__qualname__", "").startswith("RequestHandler.")

    def set_hooks(hook):
        sys.setprofile(hook)
        for file in (read_model.values, read_model.trail):
            file._db.set_progress_handler(hook, 10)

    with monkeypatch.context() as patch:
        patch.setattr(turns, "SLICE_SECONDS", 0)
        patch.setattr(site.loop, "_run_once", lambda real=site.loop._run_once: (passes.append(0), real()))
        site.on_loop(lambda: set_hooks(note))
        try:
            yield passes
        finally:
            site.on_loop(lambda: set_hooks(None))


@pytest.mark.parametrize(
    "path",
    [
        "/v1/values?index={index}&status=corrected",
        "/v1/values?index={index}&since=2030-01-01&latest=true",
        "/v1/values?index={index}&format=csv",
        "/v1/receipts/{receipt}/rows?format=csv",
        "/v1/calendar?index={index}&start=2024-04-02&limit={size}",
    ],
)
def test_four_times_the_work_takes_more_turns_and_no_longer_ones(site, monkeypatch, path):
    work = []
    read(site, path.format(index="few", receipt=site.receipts["few"], size=1))
    for index, size in (("few", 250), ("many", 1000)):
        with measuring(site, monkeypatch) as passes:
            read(site, path.format(index=index, receipt=site.receipts[index], size=size))
        work.append(passes)
    assert sum(work[1]) > 1.5 * sum(work[0])
    assert max(work[1]) < 1.5 * max(work[0])


def test_a_page_of_values_costs_the_same_wherever_it_begins(site, monkeypatch):
    costs = []
    for after in ("00:00:00", "02:00:00"):
        with measuring(site, monkeypatch) as passes:
            page = read(site, f"/v1/values?index=few,many&limit=10&after=many/2024-04-02T{after}Z/1")
        assert len(json.loads(page)) == 10
        costs.append(sum(passes))
    assert costs[1] < 1.5 * costs[0]


def test_changes_are_searched_in_steps_of_one_size_whatever_the_limit(site, monkeypatch):
    asked = counting(monkeypatch, site.feed.read_model.values, "changes")
    assert read(site, "/v1/changes?index=day&limit=1") == b"[]\n"
    assert len(json.loads(read(site, "/v1/changes?limit=10000"))) == 10_000
    assert {limit for _, limit in asked} == {200} and len(asked) < 110


def test_a_scrape_and_a_snapshot_take_open_periods_in_steps(site, monkeypatch):
    longest = []
    for first, number in ((0, 500), (500, 3500)):
        site.heavy.submit(ticks("open", number, 50_000 + first))
        read(site, "/metrics")
        next(site.heavy.follow("open", snapshot=True))
        with measuring(site, monkeypatch) as passes:
            read(site, "/metrics")
            with site.heavy.open("/v1/stream", {"index": "open", "snapshot": True}) as stream:
                assert len(list(iter(stream.readline, b"retry: 1000\n"))) == 3 * 2
        longest.append(max(passes))
    assert longest[1] < 1.5 * longest[0]


def test_each_notice_is_applied_once_and_shows_in_the_next_calendar(site, monkeypatch):
    def closes():
        (due,) = site.heavy.calendar(
            "ice-wcs-1a", start=datetime(2031, 1, 1, tzinfo=UTC), end=datetime(2031, 2, 1, tzinfo=UTC)
        )
        return due.final_at.day

    def notice(day):
        return nos() | {"delivery": "2031-02", "date": f"2031-01-{day}"}

    site.heavy.submit([notice(16 + n % 2) for n in range(300)])
    judged = counting(monkeypatch, ReferenceData, "judge")
    assert (closes(), len(judged)) == (16, 300)
    read(site, "/metrics")
    assert (closes(), len(judged)) == (16, 300)
    site.heavy.submit([notice(15)])
    judged.clear()
    assert (closes(), len(judged)) == (14, 1)


def test_no_request_uses_the_calculators_threads(site, monkeypatch):
    given = counting(monkeypatch, site.loop, "run_in_executor")
    receipt = site.heavy.submit_file(io.BytesIO(TABLE))
    site.heavy.submit(ticks("other", 1))
    explained = f"/v1/values/other/{DAY}"
    for path in ("/v1/calendar", "/metrics", "/v1/flagged", f"{explained}/explain", f"/v1/receipts/{receipt.id}"):
        read(site, path)
    modules = {work.args[0].__module__ for pool, work, *_ in given if pool is None}
    assert modules and all(module.startswith("indexfeed.streams.") for module in modules)


def test_pages_that_are_not_taken_hold_up_only_their_own_key(site, monkeypatch):
    made = counting(monkeypatch, values, "json_response")
    with ExitStack() as readers:
        # A page must be more than the sockets hold.
        monkeypatch.setattr(values, "link_next", lambda _, response, **query: setattr(response, "body", b" " * 2**24))
        for _ in range(20):
            readers.enter_context(closing(site.begin("heavy", "/v1/values?limit=1")))
        eventually(lambda: len(made) == 16)
        assert len(list(site.light.values("other"))) == 1 and a_final_comes(site)
        assert len(made) == 17


def test_a_request_that_waited_is_refused_if_its_key_was_revoked_meanwhile(site, monkeypatch):
    monkeypatch.setattr(values, "link_next", lambda _, response, **query: setattr(response, "body", b" " * 2**24))
    placed = counting(monkeypatch, web, "_streamed_kind")
    with ExitStack() as readers:
        for _ in range(16):
            readers.enter_context(closing(site.begin("leaving", "/v1/values?limit=1"))).sock.recv(1)
        waiting = site.begin("leaving", "/v1/values?index=other")
        eventually(lambda: len(placed) == 17)
        assert command("keys", "revoke", "leaving", "--keys", site.keys_file).exit_code == 0
        eventually(lambda: not site.on_loop(lambda: site.node.keys.find(site.secrets["leaving"])))
    with closing(waiting):
        assert waiting.getresponse().status == 401


def test_the_client_follows_pages_at_its_keys_pace(site, monkeypatch):
    monkeypatch.setattr(web, "_BURST_SECONDS", 1)
    added = command("keys", "add", "slow", "--role", "auditor", "--requests-a-second", 1, "--keys", site.keys_file)
    site.secrets["slow"] = added.stdout.strip()
    eventually(lambda: site.on_loop(lambda: site.node.keys.find(site.secrets["slow"])))
    assert len(list(site.client("slow").values("few"))) == 2000


def test_a_stream_that_has_stalled_ends_when_its_key_is_revoked(site, monkeypatch):
    monkeypatch.setattr(changes, "_KEEP_ALIVE_SECONDS", 0.1)
    monkeypatch.setattr(changes, "_snapshot", lambda *_: [[b" " * 2**24]])
    eventually(lambda: not site.feed.subscribers.open)
    with closing(site.begin("revoked", "/v1/stream?snapshot=true")):
        eventually(lambda: site.feed.subscribers.open)
        assert command("keys", "revoke", "revoked", "--keys", site.keys_file).exit_code == 0
        eventually(lambda: not site.feed.subscribers.open)


@pytest.mark.parametrize(("path", "body"), [("/v1/stream", None), ("/v1/values?format=csv", None), ("/v1/events", b"")])
def test_a_key_may_keep_only_so_many_streams_exports_or_uploads_open(site, monkeypatch, path, body):
    monkeypatch.setattr(web, "_MOST_OPEN", 2)
    headers, begun = {} if body is None else {"Content-Length": "9"}, counting(monkeypatch, web, "_answer")
    with ExitStack() as stalled:
        for name in ("cme", "cme", "light"):
            stalled.enter_context(closing(site.begin(name, path, body, **headers)))
        eventually(lambda: len(begun) == 3)
        assert stalled.enter_context(closing(site.begin("cme", path, body))).getresponse().status == 429


def test_an_export_that_fails_halfway_does_not_look_whole(site, monkeypatch):
    def cells(body, real=values.value_cells):
        if b"00:10:00Z" in body:
            raise Halted("damaged")
        return real(body)

    monkeypatch.setattr(values, "value_cells", cells)
    with pytest.raises((IncompleteRead, ConnectionError)):
        read(site, "/v1/values?index=few&format=csv")


def test_the_last_flagged_trades_cost_the_same_however_many_came_before(site, monkeypatch):
    costs = []
    for number in (500, 2500):
        for _ in range(number // 500):
            events = [
                each | {"price": "9" if n % 5 == 4 else "1"} for n, each in enumerate(ticks("other", 500, apart=0))
            ]
            site.heavy.submit(events)
        with measuring(site, monkeypatch) as passes:
            found = json.loads(read(site, "/v1/flagged?limit=10"))
        assert [entry["event"]["id"] for entry in found] == [each["id"] for each in events[4::5][-10:]]
        costs.append(sum(passes))
    assert costs[1] < 1.2 * costs[0]
    assert len({entry.event.id for entry in site.heavy.flagged()}) == 600


def test_an_explanation_is_worked_out_once_for_all_its_readers_and_pages(site, monkeypatch):
    events = [each | {"contributor": "cme" if n % 7 else "nymex"} for n, each in enumerate(ticks("day", 1000, apart=0))]
    site.heavy.submit(events)
    jobs, opened = counting(monkeypatch, explanations, "_work_out"), counting(monkeypatch, pages, "_read_block")
    with ThreadPoolExecutor(5) as pool:
        assert {whole.counted_total for whole in pool.map(lambda _: site.heavy.explain("day", DAY), range(5))} == {1000}
    opened.clear()
    path, listed = f"/v1/values/day/{DAY}/explain?limit=250", []
    while path:
        with closing(site.begin("cme", path)) as connection:
            answer = connection.getresponse()
            listed += [entry["event"]["id"] for entry in json.load(answer)["counted"]]
            path = answer.headers.get("Link", "<>").partition(">")[0][1:]
        # Later pages are of the period as it was at the first.
        site.heavy.submit([tick("1", "1", at(0), product="day")])
    assert listed == [each["id"] for each in events if each["contributor"] == "cme"]
    # Ten blocks, of which one is opened again at each break between pages.
    assert (len(jobs), len(opened)) == (1, 13)

    monkeypatch.setattr(explanations, "_KEPT_BYTES", 1)
    assert site.heavy.explain("day", DAY).counted_total == 1004
    site.heavy.explain("other", DAY)
    site.heavy.explain("day", DAY)
    assert len(jobs) == 4


@contextmanager
def first_child_stopped(monkeypatch):
    """The next job's process is stopped as it begins. Gives a function that waits for that, and returns its id."""
    stopped, real = [], subprocesses.Child.begin

    async def begin(child, *job):
        if not stopped:
            os.kill(child.process.pid, signal.SIGSTOP)
            stopped.append(child.process.pid)
        await real(child, *job)

    monkeypatch.setattr(subprocesses.Child, "begin", begin)
    yield lambda: eventually(lambda: stopped)[0]


def test_a_stuck_explanation_holds_up_no_other_key_and_a_killed_one_is_an_error(site, monkeypatch):
    site.heavy.submit(ticks("other", 1))
    with first_child_stopped(monkeypatch) as child, ThreadPoolExecutor(1) as pool:
        stuck, pid = pool.submit(site.heavy.explain, "other", DAY), child()
        try:
            assert site.light.explain("few", DAY).reproduced and a_final_comes(site)
            assert site.heavy.submit_file(io.BytesIO(TABLE)).accepted == 1 and not stuck.done()
        finally:
            os.kill(pid, signal.SIGKILL)
        assert (stuck.exception().status, stuck.exception().error) == (503, "interrupted")
    assert site.heavy.explain("other", DAY).counted_total


def test_a_long_upload_holds_up_no_other_key_and_none_of_its_senders_short_ones(site, monkeypatch):
    large = lines(ticks("other", 1)) + b" " * 2**20
    with first_child_stopped(monkeypatch) as child, ThreadPoolExecutor(1) as pool:
        stuck, pid = pool.submit(site.heavy.submit_file, io.BytesIO(large)), child()
        try:
            assert site.heavy.submit_file(io.BytesIO(TABLE)).accepted == 1
            assert site.light.submit_file(io.BytesIO(large)).accepted == 1
            assert a_final_comes(site) and not stuck.done()
        finally:
            os.kill(pid, signal.SIGCONT)
        assert stuck.result().accepted == 1


def test_only_a_few_plain_events_are_read_on_the_loop(site, monkeypatch):
    jobs = counting(monkeypatch, subprocesses.Child, "begin")
    assert (site.heavy.submit(ticks("other", 500, apart=0)).accepted, len(jobs)) == (500, 0)
    wide = ticks("other", 1)[0] | {f"field {n}": n for n in range(300)}
    for number, body in enumerate((lines(ticks("other", 501, apart=0)), lines([wide]), TABLE), 1):
        assert site.heavy.submit_file(io.BytesIO(body)).events and len(jobs) == number
    with pytest.raises(ServiceError, match="damaged workbook"):
        site.heavy.submit_file(io.BytesIO(b"PK\x03\x04"))


def test_the_feed_is_given_few_operators_events_at_a_time(site, monkeypatch):
    parts, last = (counting(monkeypatch, site.feed, name) for name in ("send_part", "send"))
    receipt = site.heavy.submit([clock(at(0))] * 250)
    assert [len(events) for events, _ in parts + last] == [100, 100, 50]
    assert [row.row for row in site.heavy.rows(receipt.id)] == list(range(1, 251))


def test_a_keys_stalled_uploads_take_only_its_share_of_the_disk(site, monkeypatch):
    monkeypatch.setattr(spool, "_DISK_FOR_A_KEY", 300_000)
    body, grown = lines(ticks("other", 1)) + b" " * 200_000, counting(monkeypatch, spool._Share, "grow")
    with ThreadPoolExecutor(1) as pool:
        with closing(site.begin("heavy", "/v1/events", body, **{"Content-Length": "999999"})):
            eventually(lambda: any(size == len(body) for *_, size in grown))
            grown.clear()
            waiting = pool.submit(site.heavy.submit_file, io.BytesIO(body))
            eventually(lambda: any(size > spool.HELD_IN_MEMORY for *_, size in grown))
            assert site.light.submit_file(io.BytesIO(body)).accepted == 1
            assert site.heavy.submit_file(io.BytesIO(TABLE)).accepted == 1
            assert a_final_comes(site) and not waiting.done()
        assert waiting.result().accepted == 1


def test_a_receipts_totals_read_the_journal_once_and_a_page_only_its_own_part(site, monkeypatch):
    receipt = site.receipts["many"]
    site.heavy.receipt(receipt)
    readings = counting(monkeypatch, site.feed, "journal_at")
    assert site.heavy.receipt(receipt).outcomes["counted"] == 8000
    assert (list(site.heavy.rows(receipt, outcome="kept,rejected")), readings) == ([], [])
    page = json.loads(read(site, f"/v1/receipts/{receipt}/rows?after=7000&limit=2"))
    assert ([row["row"] for row in page], len(readings)) == ([7001, 7002], 1)


def test_the_receipt_of_a_long_array_on_one_line_is_whole_and_comes_in_pages(site):
    events = ticks("other", 6500, apart=0)
    receipt = site.heavy.submit_file(io.BytesIO(json.dumps(events).encode()))
    assert site.heavy.receipt(receipt.id).outcomes["counted"] == 6500
    assert sorted(row.id for row in site.heavy.rows(receipt.id)) == sorted(each["id"] for each in events)
    assert len(json.loads(read(site, f"/v1/receipts/{receipt.id}/rows"))) == 5000


def test_more_connections_than_descriptors_stop_neither_the_feed_nor_another_keys_stream(launch, tmp_path, gold):
    data = tmp_path / "data"
    heavy, light = (command("keys", "add", name, "--role", "operator", "--data", data).stdout.strip() for name in "ab")
    limited = ["sh", "-c", 'ulimit -n 320 && exec "$@"', "sh", *INDEXFEED]
    service = launch("serve", "--data", data, "--clock", "replay", "--catalogue", gold, program=limited)
    client, stream = Client(service.url, light), f"GET /v1/stream HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {heavy}"
    with ExitStack() as flood, client.open("/v1/stream", {}) as followed:
        for n in range(700):
            connection = flood.enter_context(socket.create_connection(("127.0.0.1", service.port)))
            connection.sendall(stream.encode() + b"\r\n\r\n" if n >= 350 else b"")
        client.submit_file(
            io.BytesIO(b"time,price,volume\n2024-04-02T00:00:00Z,7,1"), product="GCZ13", contributor="cme"
        )
        client.submit([clock(at(70))])
        assert next(json.loads(line[6:]) for line in followed if b'"final"' in line)["value"] == "7.0"
    assert "whoever holds the most loses one" in service.log.read_text()
    # Nor does the process that read the file outlive the service.
    assert len(service.family()) == 3
    service.kill()
    eventually(lambda: not processes_in(tmp_path), "its children to end")
