"""What is sent in a run: a few seconds of trading on the wall clock, or one of the auditor's histories, replayed."""

import asyncio
import json
from datetime import UTC, datetime, timedelta
from functools import cache

from aiokafka import TopicPartition
from auditor import markets
from market import catalogue
from msgspec.structs import replace
from own_indices import fixing, index

from indexfeed.processors.catalogue.rulebook import Rulebook
from indexfeed.schemas.events import input_of
from indexfeed.schemas.parsing import from_fields

# Eight seconds before a whole minute, at which corrections are published.
START = datetime(2024, 5, 14, 15, 59, 52, tzinfo=UTC)
LANES = {"trades": 2, "quotes": 1, "ticks": 1, "reference": 1, "control": 1}
CALENDAR_FIELDS = ("calendar", "futures_calendar", "period_calendar", "rate_calendar")
# Two lie in each partition.
PRODUCTS = (0, 1, 4, 5)
LEGS = (0, 4)
WALL_INDICES = tuple(
    {"id": f"own-{n}", "product": f"P{n}", "interval": "2s", "final_after": "1s", "decimals": 3} for n in PRODUCTS
)
# Two fixings that lie in different partitions, so that their spread's partition mirrors the other's market.
# The week's only business day is the run's, so its average is final within the run.
BUILT_ON = (
    '\n[calendar.tuesday]\nzone = "UTC"\nextra_holidays = [2024-05-13, 2024-05-15, 2024-05-16, 2024-05-17]\n'
    + "".join(
        fixing(f"fix-{n}", product=f"P{n}", calendar="tuesday", window=["15:59:52", "15:59:56"], final_after="1s")
        for n in LEGS
    )
    + index("spread", "formula", formula="a - b", inputs={"a": f"fix-{LEGS[0]}", "b": f"fix-{LEGS[1]}"})
    + index("spread-week", "period-average", of="spread", period="week")
)


@cache
def small_catalogue(toml, families):
    """Only those families' indices and calendars, because every recovery builds the rulebook again."""
    whole = catalogue(toml)
    indices = tuple(index for index in whole.indices if index.family in families)
    used = {getattr(index, field, "") or "alberta" for index in indices for field in CALENDAR_FIELDS}
    used |= {whole.calendars[name].source.includes for name in used}
    calendars = {
        name: replace(each, holidays=tuple(day for day in each.holidays if name in used and 2000 < day.year < 2032))
        for name, each in whole.calendars.items()
    }
    return replace(whole, indices=indices, calendars=calendars)


class Senders:
    def __init__(self, world, broker):
        self._random, self._broker, self._last_ms = world.random, broker, None

    async def _send(self, event, pause, transaction=None):
        """Never two in one millisecond, whose order across partitions nothing could tell."""
        await asyncio.sleep(pause)
        while self._broker.now_ms() == self._last_ms:
            await asyncio.sleep(0.001)
        self._last_ms = self._broker.now_ms()
        topic = "trades" if isinstance(event, bytes) else input_of(from_fields(event))
        where = TopicPartition(f"feed.{topic}", self._random.randrange(LANES[topic]))
        return self._broker.append(
            where, event if isinstance(event, bytes) else json.dumps(event).encode(), transaction
        )


class LiveSenders(Senders):
    """They are late, repeat themselves, overtake one another and leave transactions open."""

    clock, own = "wall", WALL_INDICES

    def __init__(self, world, broker):
        super().__init__(world, broker)
        self.catalogue = small_catalogue(markets.catalogue_text(self.own) + BUILT_ON, ("own",))
        self.until = START + timedelta(seconds=8)
        self._sent = []

    async def send(self):
        random = self._random
        await asyncio.gather(*(self._story(f"T{n}", random.uniform(0, 5)) for n in range(random.randint(5, 20))))

    def audited_events(self):
        """As the broker saw them: committed, and received when it appended them."""
        kept = [
            (record, event) for record, event in self._sent if not record.transaction or record.transaction.committed
        ]
        stamped = [(START + timedelta(milliseconds=r.timestamp - START.timestamp() * 1000), event) for r, event in kept]
        return [event | {"received": at.isoformat()} for at, event in sorted(stamped, key=lambda each: each[0])]

    async def _story(self, name, begins):
        random = self._random
        await asyncio.sleep(begins)
        time = (START + timedelta(seconds=int(begins * 10) / 10)).isoformat()
        terms = {"id": name, "contributor": "north", "product": f"P{random.choice(PRODUCTS)}", "time": time}
        trade = terms | {"type": "trade", "price": str(random.randint(-50, 50)), "volume": str(random.randint(1, 9))}
        later = [
            trade,
            trade | {"type": "amend", "price": "7.5", "version": 2},
            terms | {"type": "cancel", "version": 3},
        ]
        later += [terms | {"type": "exclude", "operator": "ann"}, b"{not json"]
        await asyncio.gather(*map(self._deliver, (trade, *random.sample(later, random.choice((0, 0, 1, 2))))))

    async def _deliver(self, event):
        random = self._random
        await asyncio.sleep(random.choice((0, 0, 0.5, 2.5)) * random.random())
        transaction = self._broker.begin(object()) if random.random() < 0.1 else None
        record = await self._send(event, 0, transaction)
        if not isinstance(event, bytes):
            self._sent.append((record, event))
        if transaction:
            await asyncio.sleep(random.uniform(0, 2))
            self._broker.end(transaction, random.random() < 0.7)


class ReplaySenders(Senders):
    """They send some events twice, and move the clock at uneven steps."""

    clock = "replay"

    def __init__(self, world, broker, family, seed):
        super().__init__(world, broker)
        self._events, self.until, self.own = markets.history(family, seed)
        toml = markets.catalogue_text(self.own)
        book, families = _rulebook(toml), {family}
        # With every family that shares a product or a series with this one, as the auditor has them all.
        for event in self._events:
            market = book.market_of_product.get(book.names.canonical("product", event.get("product", "")))
            for each in (market, *book.markets_of_series.get(book.names.canonical("", event.get("series", "")), ())):
                families |= {
                    book.definitions[index].family for index, its in book.market_of_index.items() if its == each
                }
        self.catalogue = small_catalogue(toml, frozenset(families))

    async def send(self):
        random, reached = self._random, None
        for event in self._events:
            received = datetime.fromisoformat(event.get("received", event["time"]))
            if reached and received > reached and random.random() < 0.15:
                await self._send({"type": "clock", "time": reached.isoformat()}, 0)
            for _ in range(1 + (random.random() < 0.05 and "id" in event)):
                await self._send(event, random.random() * 4 / len(self._events))
            reached = received
        await self._send({"type": "clock", "time": self.until.isoformat()}, 0)

    def audited_events(self):
        return self._events


@cache
def _rulebook(toml):
    return Rulebook(catalogue(toml))
