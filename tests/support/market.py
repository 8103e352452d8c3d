"""Events for tests, and an engine to try them on. May 2024 delivery trades from 1 to 15 April."""

import itertools
import json
from datetime import datetime
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

from msgspec.structs import replace

from indexfeed.app.catalogue.loader import load_catalogue
from indexfeed.processors.engine.admission import admit, stated_receipt
from indexfeed.processors.engine.engine import Engine
from indexfeed.schemas.parsing import parse
from indexfeed.schemas.times import instant

CLOSE = "2024-04-15T21:05:00Z"
LAST_FOR_TRADES = "2024-04-17T21:05:00Z"
LAST_FOR_CORRECTIONS = "2024-04-18T21:05:00Z"

GOLD = """
[[index]]
id = "gold-minute"
method = "interval-vwap"
product = "GCZ13"
interval = "1m"
decimals = 1
"""

_ids = itertools.count(1)


def _event(fields):
    return {name: value for name, value in fields.items() if value is not None}


def trade(price="-13.25", volume="1000", time="2024-04-02T09:15:00-06:00", **fields):
    usual = {"type": "trade", "id": f"T{next(_ids)}", "contributor": "calrock", "delivery": "2024-05"}
    place = {"product": "WCS", "location": "Hardisty", "pipeline": "Husky"}
    return _event(usual | place | {"time": time, "price": price, "volume": volume} | fields)


def tick(price, volume, time, **fields):
    usual = {"type": "tick", "id": f"K{next(_ids)}", "contributor": "cme", "product": "GCZ13"}
    return _event(usual | {"time": time, "price": price, "volume": volume} | fields)


def quote(time, bid, offer, bid_volume="25", offer_volume="25", **fields):
    usual = {
        "type": "quote",
        "contributor": "ngx",
        "product": "power-flat",
        "location": "Alberta",
        "delivery": "2006-06",
    }
    sides = {"bid": bid, "offer": offer, "bid_volume": bid and bid_volume, "offer_volume": offer and offer_volume}
    return _event(usual | {"time": time} | fields) | sides


def deal(product, delivery, time, price, volume, **fields):
    """A trade in any market but pipeline crude."""
    return trade(
        price,
        volume,
        time,
        **{"product": product, "delivery": delivery, "location": None, "pipeline": None, "contributor": "ngx"} | fields,
    )


def assessment(product, delivery, time, price, **fields):
    usual = {"type": "assessment", "contributor": "icis", "product": product, "delivery": delivery}
    return _event(usual | {"time": time, "price": price} | fields)


def amend(original, received, **fields):
    return _event(original | {"type": "amend", "received": received} | fields)


def about(kind, original, time, **fields):
    """A cancel, exclude or reinstate."""
    names = {name: original[name] for name in ("id", "contributor", "product")}
    return _event({"type": kind, "time": time} | names | fields)


def nos(delivery="2024-05", date="2024-04-16", time="2024-01-02T09:00:00Z"):
    return {"type": "notice", "kind": "nos", "delivery": delivery, "date": date, "time": time, "operator": "ops"}


def settlement(index, value, time="2024-04-15T20:00:00Z", date="2024-04-15", delivery="2024-05", **fields):
    reference = {"type": "reference", "series": f"settlement.{index}", "delivery": delivery, "date": date}
    return _event(reference | {"time": time, "value": value} | fields)


def determination(index, period, value, time):
    return {"type": "determination", "index": index, "period": period, "value": value, "time": time, "operator": "ops"}


def clock(time):
    return {"type": "clock", "time": time}


def lines(events):
    return b"".join((event if isinstance(event, bytes) else json.dumps(event).encode()) + b"\n" for event in events)


def at(time):
    return instant(datetime.fromisoformat(time))


@cache
def catalogue(toml=GOLD):
    with TemporaryDirectory() as folder:
        path = Path(folder, "own.toml")
        path.write_text(toml)
        return load_catalogue([path])


class Desk:
    """Applies events in the order given, and keeps what is published as a subscriber would see it."""

    def __init__(self, *events, toml=GOLD, only=None, **settings):
        """`only` narrows the catalogue to one family, for events that another would count."""
        indices = tuple(index for index in catalogue(toml).indices if only in (None, index.family))
        self.engine = Engine(replace(catalogue(toml), indices=indices), **settings)
        self.official, self.live = [], {}
        self.send(*events)

    def apply(self, fields):
        """Returns the outcome as one word: its reason, or else its kind."""
        event, _ = parse(fields if isinstance(fields, bytes) else json.dumps(fields).encode())
        admit(event, stated_receipt(event), self.engine.rulebook)
        outcome = self.engine.apply(event, stated_receipt(event))
        return outcome and (outcome.reason or outcome.kind)

    def send(self, *events):
        """One batch. Returns the last event's outcome."""
        outcomes = [self.apply(event) for event in events]
        self._collect()
        return outcomes[-1] if outcomes else None

    def until(self, time):
        self.engine.advance(at(time))
        return self._collect()

    def close(self):
        self.engine.close_all()
        return self._collect()

    def revisions(self, index="ice-wcs-1a", period="2024-05"):
        return [value for value in self.official if (value["index"], value["period"]) == (index, period)]

    def prices(self, index="ice-wcs-1a", period="2024-05"):
        return [value["value"] for value in self.revisions(index, period)]

    def latest(self, index="ice-wcs-1a", period="2024-05"):
        return (self.revisions(index, period) or [self.live.get((index, period))])[-1]

    def _collect(self):
        self.official += [json.loads(value.to_json()) for value in self.engine.take_official()]
        self.live |= {(value.index, value.period): json.loads(value.to_json()) for value in self.engine.take_live()}
        return self


class RestartedDesk(Desk):
    """Forgets everything but its stored state whenever it is told to."""

    def __init__(self, replay, toml=GOLD):
        self.replay, self.stored = replay, {}
        super().__init__(toml=toml, replay=replay, stored=True)

    def save(self):
        self.stored |= self.engine.take_changes()
        self.stored = {field: value for field, value in self.stored.items() if value is not None}

    def restart(self):
        self.save()
        self.engine = Engine.restore(self.stored, replay=self.replay, owns=lambda market: True)


def has(value, /, **expected):
    assert {name: value.get(name) for name in expected} == expected
