"""Contributors' files, and a service in the test's own process to send them to."""

import io
import itertools
from contextlib import contextmanager
from decimal import Decimal

from hosted import Hosted
from market import catalogue, lines
from running import command, eventually

from indexfeed import ServiceError

ROLES = {"calrock": "contributor", "one-exchange": "contributor", "ngx": "contributor", "icis": "assessor"}
ROLES |= {"ann": "operator"}
_minutes = itertools.count()


class Senders:
    def __init__(self, hosted, folder):
        self.hosted, self.folder, self.operator = hosted, folder, hosted.client("ann")

    def send(self, content, name="calrock", **options):
        """Text is a table, and a list is JSON events."""
        return self.hosted.client(name).submit_file(as_file(content), **options)

    def submit(self, text, *options, name="calrock"):
        (self.folder / "deals.csv").write_text(text)
        return self.run("submit", self.folder / "deals.csv", *options, name=name)

    def run(self, *arguments, name="calrock"):
        return command(*arguments, "--url", f"http://127.0.0.1:{self.hosted.port}", "--key", self.hosted.secrets[name])


@contextmanager
def senders(folder, clock="replay"):
    with Hosted(folder, catalogue(), ROLES, clock) as hosted:
        yield Senders(hosted, folder)


def as_file(content):
    return io.BytesIO(content.encode() if isinstance(content, str) else lines(content))


def totals(receipt):
    """Of a replacement, those that are not zero."""
    kinds = ("unchanged", "changed", "added", "removed", "left_standing")
    return {kind: count for kind in kinds if (count := getattr(receipt.replacement, kind))}


class Minute:
    """A period of the gold index that no other test uses. A row is a second, a price, a volume and perhaps an id."""

    def __init__(self, client):
        self._client, self._number = client, next(_minutes)
        self._start = f"2024-04-02T{self._number // 60:02}:{self._number % 60:02}"

    def time(self, second):
        return f"{self._start}:{second:02}Z"

    def id(self, name):
        return f"{self._number}-{name}"

    def file(self, *rows):
        cells = [f"{self.time(row[0])},GCZ13,{row[1]},{row[2]},{self.id(row[3]) if row[3:] else ''}" for row in rows]
        return "\n".join(["time,product,price,volume,id", *cells]) + "\n"

    def holds(self, *rows):
        """Waits until the live value is that of just these rows."""
        volume = sum(Decimal(row[2]) for row in rows)
        mean = rows and (sum(Decimal(row[1]) * Decimal(row[2]) for row in rows) / volume)
        expected = (len(rows), volume, mean.quantize(Decimal("0.1"), "ROUND_HALF_UP") if rows else None)
        eventually(lambda: self._live() == expected, f"{expected}, from {self._live()}", seconds=20, pause=0.02)

    def _live(self):
        try:
            value = self._client.value("gold-minute", self.time(0))
        except ServiceError:
            return 0, 0, None
        return value.trades, value.volume, value.value
