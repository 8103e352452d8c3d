"""Both clients, in the surroundings where programs run."""

import asyncio
import csv
import inspect
import io
import json
import multiprocessing
import pickle
import socket
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from datetime import UTC, date, datetime
from decimal import Decimal
from itertools import count, islice

import openpyxl
import pytest
from click.testing import CliRunner
from history import CORRECTED, STANDING, history, output
from market import clock, lines, tick
from msgspec.structs import replace
from proxies import proxy_to
from python_calamine import CalamineWorkbook

from indexfeed import AsyncClient, CatalogueError, Client, Rejected, ServiceError, calculate
from indexfeed.app.api import parameters
from indexfeed.app.api.routes import values as value_routes
from indexfeed.app.cli import main
from indexfeed.app.client import following
from indexfeed.app.reports import value_files
from indexfeed.schemas.definitions import DefinitionError
from indexfeed.schemas.values import decode_value

FIGURES = list(STANDING.values())
APRIL = {"from_": date(2024, 4, 1), "to": "2024-04-03"}
_days = count(1)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with history(tmp_path_factory.mktemp("clients")) as site:
        site.key = site.secrets["ops"]
        yield site


@pytest.fixture(params=[Client, AsyncClient])
def kind(request):
    return request.param


@pytest.fixture
def small_pages(monkeypatch):
    monkeypatch.setattr(value_routes, "limit", lambda request: min(2, parameters.limit(request)))


async def got(answer, most=None):
    """What either client gives. The blocking one is called within the running loop, as in a notebook."""
    if inspect.isasyncgen(answer):
        found = []
        async for item in answer:
            found.append(item)
            if len(found) == most:
                break
        return found
    if inspect.isgenerator(answer):
        return list(islice(answer, most))
    return await answer if inspect.isawaitable(answer) else answer


async def figures(client):
    return [str(value.value) for value in await got(client.values("power-hour", official=True, **APRIL))]


def a_final(site):
    day = f"2024-06-{next(_days):02}"
    site.ops.submit([tick("9", "1", f"{day}T00:00:00Z", product="power"), clock(f"{day}T02:00:00Z")])
    return f"power-hour/{day}T00:00:00Z/1"


def test_the_two_clients_have_the_same_methods():
    blocking, awaited = (
        {
            name: list(map(str, inspect.signature(getattr(kind, name)).parameters.values()))
            for name in dir(kind)
            if name[0] != "_"
        }
        for kind in (Client, AsyncClient)
    )
    assert blocking == awaited and {"values", "follow", "open"} <= blocking.keys()


async def test_each_method_gives_the_same_answer_from_both(site, small_pages):
    receipt = site.ops.submit([tick("1", "1", "2024-04-17T00:00:00Z", product="nothing")]).id
    async with AsyncClient(site.url, site.key) as client:
        for name, arguments in {
            "indices": (),
            "value": ("power-hour", CORRECTED, 1),
            "signed": ("power-hour", CORRECTED),
            "values": ("power-hour",),
            "explain": ("power-hour", CORRECTED),
            "changes": ("power-hour",),
            "calendar": ("power-hour",),
            "rows": (receipt,),
            "get": ("/v1/indices", list),
        }.items():
            answers = [await got(getattr(each, name)(*arguments)) for each in (site.ops, client)]
            assert answers[0] and answers[0] == answers[1], name


async def test_uploads_and_refusals(site, kind, tmp_path):
    client, file = kind(site.url, site.key), io.BytesIO(lines([tick("1", "1", "2024-04-17T00:00:00Z", product="WCS")]))
    assert (await got(client.submit_file(file))).accepted == 1 and not file.closed
    assert (await got(client.submit([{"type": "cat"}]))).accepted == 0
    with pytest.raises(FileNotFoundError):
        await got(client.submit_file(tmp_path / "none.csv"))
    with pytest.raises(ServiceError, match="did you mean 'power-hour'") as refused:
        await got(client.values("power-huor"))
    assert (refused.value.status, refused.value.error) == (404, "unknown-index")
    with socket.socket() as closed, pytest.raises(ServiceError, match="cannot reach") as refused:
        closed.bind(("127.0.0.1", 0))
        await got(kind(f"http://127.0.0.1:{closed.getsockname()[1]}").indices())
    assert refused.value.status is None and refused.value.passing


async def test_a_429_between_pages_is_waited_out_but_not_for_ever(site, kind, small_pages):
    refusals = [(429, {"Retry-After": "1"}, b"<h1>slow down</h1>")]
    with proxy_to(site.port, intercept=lambda path: "after=" in path and refusals and refusals.pop()) as proxy:
        assert await figures(kind(proxy.url, site.key)) == FIGURES
        assert len(proxy.seen) == 3 and proxy.seen[1][0] == proxy.seen[2][0]
    with proxy_to(site.port, intercept=lambda path: "after=" in path and (429, {"Retry-After": "99"}, b"")) as proxy:
        with pytest.raises(ServiceError) as refused:
            await figures(kind(proxy.url, site.key, timeout=2))
        assert (refused.value.status, refused.value.retry_after) == (429, 99)


async def test_a_redirect_is_not_given_the_key(site, kind):
    with proxy_to(site.port, intercept=lambda path: (302, {"Location": "/elsewhere"}, b"")) as proxy:
        with pytest.raises(ServiceError, match="302"):
            await got(kind(proxy.url, site.key).indices())
        assert len(proxy.seen) == 1


async def test_the_proxy_variables_are_obeyed(site, kind, monkeypatch):
    for name in ("http_proxy", "https_proxy", "no_proxy", "NO_PROXY"):
        monkeypatch.delenv(name, raising=False)
    # Every name leads to this machine.
    monkeypatch.setattr(socket, "getaddrinfo", lambda _, *a, real=socket.getaddrinfo, **k: real("127.0.0.1", *a, **k))
    named = f"feed.test:{site.port}"
    with proxy_to(site.port) as proxy:
        for name in ("HTTP_PROXY", "HTTPS_PROXY"):
            monkeypatch.setenv(name, proxy.url.replace("//", "//ann:sesame@"))
        assert await figures(kind(f"http://{named}", site.key)) == FIGURES
        with pytest.raises(ServiceError, match=r"through the proxy 127\.0\.0\.1.*403") as refused:
            await figures(kind(f"https://{named}", site.key))
        (address, plain), (tunnel, secured) = proxy.seen
        assert address.startswith(f"http://{named}/v1/values?") and tunnel == named
        assert plain["Proxy-Authorization"] == secured["Proxy-Authorization"] == "Basic YW5uOnNlc2FtZQ=="
        assert "Authorization" not in secured and "sesame" not in str(refused.value)

        assert await figures(kind(site.url, site.key)) == FIGURES
        monkeypatch.setenv("NO_PROXY", "other.example, .test")
        assert await figures(kind(f"http://{named}", site.key)) == FIGURES
        assert len(proxy.seen) == 2


async def test_pages_and_streams_stay_under_a_proxys_prefix(site, kind, small_pages):
    with proxy_to(site.port, "/prices/feed") as proxy:
        client = kind(f"{proxy.url}/", site.key)
        assert await figures(client) == FIGURES
        updates = await got(client.follow("power-hour", after="0"), 5)
        assert [update.value.revision for update in updates] == [1, 1, 1, 1, 2]


async def test_a_proxy_that_buffers_the_stream_loses_no_official_value(site, kind, monkeypatch):
    monkeypatch.setattr(following, "SILENCE_SECONDS", 3)
    published = []

    def publish_meanwhile(path):
        """One final while the stream is held back, and one after the first short stream."""
        if len(proxy.seen) in (2, 4):
            published.append(a_final(site))

    with proxy_to(site.port, buffers=True, intercept=publish_meanwhile) as proxy:
        updates, seen = kind(proxy.url, site.key).follow("power-hour"), []
        while len(seen) < 2:
            seen += [update.value.id for update in await got(updates, 1) if update.value.official]
        assert seen == published and "seconds=1" in proxy.seen[-1][0]


async def test_waiting_for_a_stream_leaves_the_loop_free_and_can_be_cancelled(site):
    client = AsyncClient(site.url, site.key)
    _, position = await client.changes()
    waiting = asyncio.ensure_future(anext(client.follow("ice-brent", after=position)))
    assert await asyncio.gather(*(figures(client) for _ in range(20))) == [FIGURES] * 20
    assert waiting.cancel()
    with pytest.raises(asyncio.CancelledError):
        await waiting


def in_own_loop(client):
    return asyncio.run(figures(client))


def test_threads_and_processes_share_a_client_and_its_errors(site, kind, small_pages):
    client = kind(site.url, site.key)
    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(in_own_loop, [client] * 8)) == [FIGURES] * 8
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as processes:
        assert processes.submit(in_own_loop, client).result(60) == FIGURES
        error = processes.submit(in_own_loop, kind(site.url, "ixf_wrong")).exception(60)
        assert (type(error), error.status, error.error) == (ServiceError, 401, "key-needed")
        assert processes.submit(site.ops.value, "power-hour", CORRECTED).result(60).value == Decimal("52.50")


def test_every_public_error_can_be_pickled():
    with pytest.raises(Rejected) as rejected:
        calculate([{"type": "cat"}])
    for error in (
        rejected.value,
        CatalogueError("a"),
        DefinitionError("a", "b", "c"),
        ServiceError(429, "a", "b", (), 3),
    ):
        copy = pickle.loads(pickle.dumps(error))
        assert (type(copy), str(copy), vars(copy)) == (type(error), str(error), vars(error))


async def test_files_and_frames_hold_the_standing_figures_exactly(site, kind, tmp_path):
    client = kind(site.url, site.key)
    for name in ("a.csv", "a.XLSX"):
        assert await got(client.export(tmp_path / name, "power-hour", **APRIL)) == 4
    text = (tmp_path / "a.csv").read_bytes().decode()
    assert text.startswith("\ufeffindex,")
    assert [(row["value"], row["unit"]) for row in csv.DictReader(io.StringIO(text))] == [(f, "€/MWh") for f in FIGURES]
    header, *rows = CalamineWorkbook.from_path(tmp_path / "a.XLSX").get_sheet_by_index(0).to_python()
    cells = [[row[header.index(name)] for name in ("period", "value", "unit")] for row in rows]
    assert cells == [[period, float(figure), "€/MWh"] for period, figure in STANDING.items()]

    frame = await got(client.frame("power-hour", **APRIL))
    assert list(map(str, frame["value"])) == FIGURES and frame["value"].sum() == Decimal("162.83")
    assert frame["as_of"][1] == datetime(2024, 4, 3, 2, 1, tzinfo=UTC)
    assert (await got(client.frame("power-hour", period="2031"))).dtypes.equals(frame.dtypes)

    with pytest.raises(ServiceError):
        await got(client.export(tmp_path / "a.csv", "power-huor"))
    with pytest.raises(FileNotFoundError, match=r"b\.csv"):
        await got(client.export(tmp_path / "none/b.csv", "power-hour"))
    with pytest.raises(ValueError, match=r"\.csv or \.xlsx"):
        await got(client.export(tmp_path / "a.xls"))
    assert (tmp_path / "a.csv").read_bytes().decode() == text and len(list(tmp_path.iterdir())) == 2


def test_without_pandas_a_frame_says_how_to_install_it(site, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        site.ops.frame()


def test_a_workbook_rounds_nothing_and_keeps_text_as_text(monkeypatch):
    texts = {"index": "12345678901234567890", "period": "2024-05", "reason": "=1+1", "unit": "#N/A", "basis": "a\x07"}
    numbers = {"value": Decimal("-13.4000"), "volume": Decimal("1234567890.1234567"), "high": Decimal("1E+3")}
    value = replace(decode_value(output("a", "b").body), **texts, **numbers)
    header, row = openpyxl.load_workbook(io.BytesIO(value_files.encoded([value], "xlsx"))).active
    cells = {
        name.value: (cell.value, cell.data_type, cell.number_format) for name, cell in zip(header, row, strict=True)
    }
    for name, text in (texts | {"volume": "1234567890.1234567", "basis": "a_x0007_"}).items():
        assert cells[name] == (text, "s", "@")
    assert (cells["value"], cells["high"]) == ((-13.4, "n", "0.0000"), (1000, "n", "0"))
    assert ",'=1+1," in value_files.encoded([value], "csv").decode()
    monkeypatch.setattr(value_files, "EXCEL_ROWS", 1)
    with pytest.raises(ValueError, match="ask for fewer"):
        value_files.encoded([value, value], "xlsx")


def test_the_command(site, tmp_path):
    def run(*arguments):
        given = ["values", "power-hour", "--to", "2024-04", "--url", site.url, "--key", site.key, *map(str, arguments)]
        return CliRunner().invoke(main, given)

    def printed(*arguments):
        return [json.loads(line)["value"] for line in run("--format", "jsonl", *arguments).stdout.splitlines()]

    assert printed() == FIGURES
    assert printed("--period", CORRECTED, "--all") == ["50.00", "52.50"]
    assert printed("--from", "2024-04-02", "--known-at", "2024-04-02T12:00Z") == ["50.00"]
    assert printed("--status", "corrected") == ["52.50"]
    assert "52.50  €/MWh" in run().stdout and "no official values" in run("--period", "2020").stderr
    assert (
        run("--format", "csv").stdout_bytes
        == site.ask("/v1/values?index=power-hour&official=true&to=2024-04&format=csv")[1]
    )
    assert run("--format", "csv", "--no-bom").stdout_bytes.startswith(b"index,")
    assert run("-o", tmp_path / "a.xlsx").stderr.endswith("4 values\n")
    assert openpyxl.load_workbook(tmp_path / "a.xlsx").active["F3"].value == 52.5
    for path, words in ((tmp_path / "a.txt", "give --format"), (tmp_path / "none/a.csv", "cannot write")):
        done = run("-o", path)
        assert done.exit_code == 2 and words in done.stderr


def test_the_board_works_under_a_prefix_behind_a_proxy_that_buffers(site, page):
    with proxy_to(site.port, "/prices", buffers=True, added={"Authorization": f"Bearer {site.key}"}) as proxy:
        page.clock.install()
        with page.expect_request("**/v1/stream?snapshot=true"):
            page.goto(f"{proxy.url}/")
        page.get_by_role("link", name="Values", exact=True).click()  # an operator begins at the desk
        page.clock.fast_forward(16_000)
        page.locator('tr[data-index="ice-wcs-1a"][data-period="2024-05"]').get_by_text("-12.0000").wait_for()
        period = a_final(site).split("/")[1]
        page.locator(f'tr[data-index="power-hour"][data-period="{period}"]').wait_for()
        assert [path for path, _ in proxy.seen if not path.startswith("/prices/")] == []
