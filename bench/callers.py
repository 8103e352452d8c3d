"""A service with keys, and the things that its callers send it, for the benchmarks of docs/limits.md."""

import csv
import io
import os
import resource
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import Any

import openpyxl
from rig import family
from servers import free_port

from indexfeed import Client, ServiceError
from indexfeed.app.admin.keys import editing, new_key

# BENCH_PROGRAM names another build's `indexfeed`, to compare with.
PROGRAM = [os.environ["BENCH_PROGRAM"]] if "BENCH_PROGRAM" in os.environ else [sys.executable, "-m", "indexfeed"]
_INDEX = '[[index]]\nid = "{0}"\nmethod = "interval-vwap"\nproduct = "{0}"\ninterval = "{1}"\nfinal_after = "1s"\n'
_INTERVALS = {"pulse": "1s", "second": "1s", "minute": "1m", "day": "1d", "uploaded": "1d"}


class Service:
    def __init__(self, folder: Path, port: int, pid: int, secrets: dict[str, str]) -> None:
        self.folder, self.port, self.pid, self._secrets = folder, port, pid, secrets
        self.url = f"http://127.0.0.1:{port}"
        self.environment = os.environ | {"INDEXFEED_KEY": secrets["heavy"]}
        self._clients = {name: Client(self.url, secret, timeout=600) for name, secret in secrets.items()}

    def client(self, name: str = "heavy") -> Client:
        return self._clients[name]

    def read(self, path: str, name: str = "heavy", **query: Any) -> bytes:
        with self.client(name).open(path, query) as answer:
            return answer.read()

    def processor_seconds(self) -> tuple[float, float]:
        """Of the service's own process, and of its children, ended or not."""

        def ticks(pid: int) -> list[int]:
            return list(map(int, Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:15]))

        while True:
            with suppress(OSError):  # a child ended meanwhile
                own, *children = map(ticks, family(self.pid))
                second = os.sysconf("SC_CLK_TCK")
                return sum(own[:2]) / second, (sum(own[2:]) + sum(map(sum, children))) / second

    @contextmanager
    def stalled(self, count: int, request: str = "", body: bytes = b"") -> Iterator[None]:
        """Connections that send this much, and then neither send nor read."""
        head = f"{request}\r\nHost: 127.0.0.1\r\nAuthorization: Bearer {self._secrets['heavy']}\r\n\r\n"
        with ExitStack() as stack:
            for _ in range(count):
                connection = stack.enter_context(socket.socket())
                connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2048)
                connection.connect(("127.0.0.1", self.port))
                connection.sendall(head.encode() + body if request else b"")
            yield

    def replace_catalogue(self, more: int, name: str) -> None:
        extra = "".join(_INDEX.format(f"extra{n}", "1m") + f'name = "{name}"\n' for n in range(more))
        (path := self.folder / "more.toml").write_text((self.folder / "own.toml").read_text() + extra)
        command = [*PROGRAM, "catalogue", path, "--url", self.url, "--reason", name]
        subprocess.run(command, env=self.environment, check=True, stdout=subprocess.DEVNULL)


@contextmanager
def service(clock: str, hosting: Sequence[str] = (), patterns: int = 1) -> Iterator[Service]:
    """Embedded, unless `hosting` names a cluster. No key is held to a pace."""
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    with tempfile.TemporaryDirectory(prefix="indexfeed-limits-") as name:
        folder, port, secrets = Path(name), free_port(), {}
        (folder / "own.toml").write_text("".join(_INDEX.format(*each) for each in _INTERVALS.items()))
        narrow = [*(f"*x{n}*" for n in range(patterns - 1)), "sec*"]
        with editing(folder / "data/keys.json") as keys:
            for who in ("heavy", "sender", "bystander", "narrow", *(f"heavy{n}" for n in range(10))):
                role, indices = ("subscriber", narrow) if who == "narrow" else ("operator", ["*"])
                key, secrets[who] = new_key(name=who, role=role, indices=indices, requests_a_second=10**6)
                keys.append(key)
        settings = (f"--data={folder}/data", f"--port={port}", f"--clock={clock}", f"--catalogue={folder}/own.toml")
        with (
            (folder / "log").open("w") as log,
            subprocess.Popen([*PROGRAM, "serve", *settings, *hosting], stdout=log, stderr=log) as process,
        ):
            try:
                _wait_until_ready(running := Service(folder, port, process.pid, secrets), process)
                yield running
            finally:
                process.terminate()


def _wait_until_ready(running: Service, process: "subprocess.Popen[bytes]") -> None:
    while process.poll() is None:
        with suppress(ServiceError):
            running.read("/readyz")
            return
        time.sleep(0.1)
    raise RuntimeError((running.folder / "log").read_text())


def trades(product: str, count: int, start: datetime, apart: timedelta) -> list[dict[str, str]]:
    terms = {"type": "trade", "contributor": "calrock", "product": product, "volume": "1"}
    return [
        terms | {"id": f"{start.timestamp()}-{n}", "time": (start + n * apart).isoformat(), "price": f"70.{n % 100:02}"}
        for n in range(count)
    ]


def notices(count: int, now: datetime, first: int = 0) -> list[dict[str, str]]:
    """Each makes another Saturday a holiday, or a business day again, so that none repeats the one before."""
    terms = {"type": "notice", "operator": "heavy", "time": now.isoformat(), "calendar": "alberta"}
    return [
        terms
        | {"kind": ("holiday", "business-day")[n // 500 % 2], "date": str(date(2060, 1, 3) + timedelta(n % 500 * 7))}
        for n in range(first, first + count)
    ]


def as_csv(events: list[dict[str, str]]) -> io.BytesIO:
    text = io.StringIO()
    csv.writer(text).writerows([events[0], *(event.values() for event in events)])
    return io.BytesIO(text.getvalue().encode())


def as_workbook(events: list[dict[str, str]]) -> io.BytesIO:
    book, file = openpyxl.Workbook(write_only=True), io.BytesIO()
    sheet = book.create_sheet()
    for row in (events[0], *(event.values() for event in events)):
        sheet.append(list(row))
    book.save(file)
    return file
