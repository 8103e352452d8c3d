import itertools
import shutil
import signal

import pytest

pytest.register_assert_rewrite("case_files", "reading", "market", "running", "simulator", "chaos")

from in_python import without_speedups
from market import GOLD
from running import INDEXFEED, Service
from servers import Kafka, Redis
from topics import Topics

_SLOWEST = (
    *("kafka", "chaos", "simulator", "lost_topics", "cluster_changes", "redis_failover", "upgrade", "secured"),
    *("admin", "reconcile", "install", "embedded", "backfill", "month", "limits", "replacement", "desk", "board"),
    *("embedded_faults", "following", "explain", "formats", "signatures", "mirrors", "stack", "monitoring"),
)


def pytest_collection_modifyitems(items):
    """The slowest files go first, so that no process is left running one alone at the end."""
    order = {f"test_{name}": place for place, name in enumerate(_SLOWEST)}
    items.sort(key=lambda item: order.get(item.path.stem, len(order)))


def _running(server):
    server.start()
    yield server
    server.stop(kill=True)


@pytest.fixture(scope="session")
def kafka(tmp_path_factory):
    yield from _running(Kafka(tmp_path_factory.mktemp("kafka")))


@pytest.fixture(scope="session")
def redis(tmp_path_factory):
    yield from _running(Redis(tmp_path_factory.mktemp("redis")))


@pytest.fixture
def topics(kafka, redis):
    return Topics(kafka, redis)


@pytest.fixture(params=["compiled", "in Python"])
def either_way(request, monkeypatch):
    """Runs a test with the speed-ups, and again as an install without them would."""
    if request.param == "in Python":
        without_speedups(monkeypatch)


@pytest.fixture
def page():
    from playwright.sync_api import expect, sync_playwright  # slow to import, and few tests need it

    expect.set_options(timeout=60_000)
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    assert chromium, "these tests need chromium on PATH"
    with sync_playwright() as playwright:
        page, errors = playwright.chromium.launch(executable_path=chromium).new_page(), []
        page.on("pageerror", lambda error: errors.append(error))
        yield page
        assert errors == []


@pytest.fixture
def gold(tmp_path):
    (tmp_path / "gold.toml").write_text(GOLD)
    return tmp_path / "gold.toml"


@pytest.fixture
def launch(tmp_path):
    """Starts `indexfeed ...` on a free port. No service may ever print a stack trace."""
    services, numbers = [], itertools.count(1)

    def start(*arguments, wait=True, program=INDEXFEED, environment=None):
        services.append(Service(tmp_path / f"service-{next(numbers)}.log", [*program, *arguments], environment))
        return services[-1].start(wait=wait)

    yield start
    for service in services:
        if service.process.poll() is None:
            service.signal_all(signal.SIGCONT)
            service.stop()
        print(service.log.read_text())
    assert not any("Traceback" in service.log.read_text() for service in services)


@pytest.fixture
def embedded(launch, tmp_path, gold):
    return launch("serve", "--data", tmp_path / "data", "--clock", "replay", "--catalogue", gold)
