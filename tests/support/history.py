"""A service that has published some values of every kind of period, and has corrected two. All are simulated."""

import json
from contextlib import closing, contextmanager
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from itertools import count

from hosted import Hosted
from market import amend, clock, nos, tick, trade
from running import eventually

from indexfeed import Value
from indexfeed.app.admin.keys import editing, new_key
from indexfeed.app.catalogue.loader import load_catalogue
from indexfeed.streams.journal.outputs import StoredOutput

OWN = """
[[index]]
id = "power-hour"
method = "interval-vwap"
product = "power"
interval = "1h"
unit = "€/MWh"
decimals = 2
"""
# What each hour is worth. The second is corrected to 52.50.
HOURS = {
    "2024-04-01T23:00:00Z": "40.10",
    "2024-04-02T00:00:00Z": "50.00",
    "2024-04-02T23:00:00Z": "-0.07",
    "2024-04-03T00:00:00Z": "70.30",
}
CORRECTED = "2024-04-02T00:00:00Z"
STANDING = HOURS | {CORRECTED: "52.50"}
NEW_YEAR = datetime(2025, 1, 1, tzinfo=UTC)
_offsets = count()


def output(index, period, revision=1):
    """A value for a view to take in. Revision n is published n days into 2025."""
    as_of = NEW_YEAR + timedelta(revision)
    value = Value(
        **{"index": index, "period": period, "revision": revision, "value": Decimal(revision), "unit": "u"},
        **{"volume": Decimal(1), "trades": 1, "high": None, "low": None, "basis": None, "methodology": "m"},
        **{"as_of": as_of, "final_at": as_of, "correctable_until": as_of, "position": 1},
        status=("indicative", "final", "corrected", "corrected")[revision],
    )
    return StoredOutput("final" if revision else "live", "f0", next(_offsets), value.to_json())


class History(Hosted):
    def add_key(self, name, **fields):
        with editing(self.keys_file) as keys:
            key, self.secrets[name] = new_key(name=name, **fields)
            keys.append(key)
        eventually(lambda: self.ask("/v1/status", name)[0] == 200, "the key")

    def ask(self, path, name="ops", **headers):
        """The status, the body (decoded, if it is JSON) and the headers."""
        with closing(self.begin(name, path, **headers)) as connection:
            answer = connection.getresponse()
            body = answer.read()
        return answer.status, json.loads(body) if "json" in answer.headers["Content-Type"] else body, answer.headers


@contextmanager
def history(folder):
    (folder / "own.toml").write_text(OWN)
    with History(folder, load_catalogue([folder / "own.toml"]), {"ops": "operator"}) as site:
        site.ops, site.url = site.client("ops"), f"http://127.0.0.1:{site.port}"
        ticks = [tick(price, "1", hour, product="power") for hour, price in HOURS.items()]
        first = trade("-13", time="2024-04-03T09:15:00-06:00")
        late = tick("55", "1", CORRECTED, product="power")
        site.ops.submit([nos(), *ticks, clock("2024-04-03T02:00:00Z")])
        site.ops.submit([late, clock("2024-04-03T03:00:00Z"), first, clock("2024-04-16T12:00:00Z")])
        site.ops.submit([amend(first, None, price="-12"), clock("2024-04-17T00:00:00Z")])
        eventually(lambda: list(site.ops.values("ice-wcs-1a", status="corrected")), "the correction")
        yield site
