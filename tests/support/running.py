"""The product as its users run it: commands, and services in processes of their own."""

import csv
import json
import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import ProxyHandler, Request, build_opener

import pytest
from click.testing import CliRunner
from forked import Forked
from market import lines, tick
from servers import free_port

from indexfeed import Client
from indexfeed.app.cli import main

ROOT = Path(__file__).resolve().parents[2]
INDEXFEED = [sys.executable, "-m", "indexfeed"]


def indexfeed(*arguments, **settings):
    return subprocess.run([*INDEXFEED, *map(str, arguments)], capture_output=True, text=True, timeout=120, **settings)


def command(*arguments, service=None):
    """In this process, which is quicker."""
    where = ["--url", service.url] if service else []
    return CliRunner().invoke(main, [*map(str, arguments), *where], catch_exceptions=False)


def calc(*arguments):
    done = command("calc", "--format", "jsonl", *arguments)
    assert done.exit_code == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


def eventually(check, what="the condition", seconds=90, pause=0.1):
    give_up = time.monotonic() + seconds
    while not (result := check()):
        assert time.monotonic() < give_up, f"gave up waiting for {what}"
        time.sleep(pause)
    return result


def real_data(name):
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"{name} cannot be redistributed, and is not in ../shared")
    return path


def real_rows(name):
    with real_data(name).open() as file:
        return list(csv.DictReader(file))


def processes_in(folder):
    """The ids of the processes whose working directory lies in `folder`."""
    found = []
    for entry in Path("/proc").glob("[0-9]*"):
        try:
            if (entry / "cwd").readlink().is_relative_to(folder):
                found.append(int(entry.name))
        except OSError:
            continue
    return found


class Service:
    def __init__(self, log, command, environment=None):
        self.environment = os.environ | (environment or {})
        self._is_plain = list(command[: len(INDEXFEED)]) == INDEXFEED and not environment
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.client = Client(self.url)
        self.log, self.command, self.process = log, [*map(str, command), "--port", str(self.port)], None

    def start(self, *more, wait=True):
        with self.log.open("a") as output:
            command = [*self.command, *map(str, more)]
            if self._is_plain:
                self.process = Forked(command[len(INDEXFEED) :], self.log.absolute(), self.environment)
            else:
                self.process = subprocess.Popen(
                    command, stdout=output, stderr=output, cwd=self.log.parent, env=self.environment
                )
        return self.wait_until_ready() if wait else self

    def wait_until_ready(self):
        def ready():
            assert self.process.poll() is None, self.log.read_text()
            try:
                return self.request("/readyz")[0] == 200
            except OSError:
                return False

        eventually(ready, "/readyz")
        return self

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        return self.process.wait(60)

    def family(self):
        """The ids of the service's process and its children."""
        pid = self.process.pid
        return [pid, *map(int, Path(f"/proc/{pid}/task/{pid}/children").read_text().split())]

    def signal_all(self, number):
        for pid in self.family():
            os.kill(pid, number)

    def kill(self):
        self.stop(signal.SIGKILL)

    def open(self, path, body=None, **headers):
        request = Request(path if "://" in path else self.url + path, body, headers)
        return build_opener(ProxyHandler({})).open(request, timeout=60)

    def request(self, path, body=None, **headers):
        try:
            with self.open(path, body, **headers) as response:
                return response.status, response.read(), response.headers
        except HTTPError as error:
            return error.code, error.read(), error.headers

    def get(self, path):
        status, body, _ = self.request(path)
        assert status == 200, body
        return json.loads(body)

    def post(self, *events):
        status, body, _ = self.request("/v1/events", lines(events), **{"Content-Type": "application/x-ndjson"})
        assert status == 200, body
        return json.loads(body)

    def await_value(self, index="ice-wcs-1a", period="2024-05", **expected):
        def matching():
            status, body, _ = self.request(f"/v1/values/{index}/{period}")
            return status == 200 and json.loads(body).items() >= expected.items() and json.loads(body)

        return eventually(matching, f"{index} {period} to have {expected}")

    def metric(self, name, **labels):
        text = self.request("/metrics")[1].decode()
        samples = re.findall(rf"^indexfeed_{name}({{.*}}|) (\S+)$", text, re.MULTILINE)
        wanted = [f'{label}="{value}"' for label, value in labels.items()]
        return sum(float(number) for held, number in samples if all(label in held for label in wanted))


def gold_ticks():
    rows = enumerate(real_rows("data/gold-futures-trades.csv"))
    return [tick(row["price"], row["quantity"], row["time"], id=str(n), product=row["contract"]) for n, row in rows]
