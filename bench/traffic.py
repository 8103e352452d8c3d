"""Simulated trades as senders write them, and the averages that they must give."""

import random
from collections import defaultdict
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta, timezone
from typing import NamedTuple

from workloads import PRODUCTS


class Shape(NamedTuple):
    """The defaults are tidy traffic: one sender, on one term, in indexfeed's own spelling."""

    products: int = PRODUCTS
    senders: int = 1
    months: int = 0
    # Two fields that indexfeed does not know.
    own_fields: bool = False
    # Plain JSON numbers, local times, the sender's ids and order of fields, a random key, and a price for each product.
    own_spelling: bool = False
    # 3% of trades are restated within the next 20,000 records.
    amendments: bool = False
    # One record in 1,000.
    broken: bool = False
    # One in 50 is the last trade again, under another key.
    repeats: bool = True


TIDY = Shape()
REAL = Shape(senders=20, months=6, own_fields=True, own_spelling=True, amendments=True, broken=True, repeats=False)

# A product and a minute.
Key = tuple[str, str]


class Answer(NamedTuple):
    trades: int
    volume: int
    price: str | None


# So few trades share a time that most of a sender's have their own, or share it with one or two.
AT_ONE_TIME = 50
# Counted in trades. With the amendments and broken records between them, that is under 20,000 records.
_AMENDED_WITHIN = 19_000
_FIRMS = [
    f"{name}{kind}"
    for kind in ("", "-energy", "-trading", "-oil-pte")
    for name in ("calrock", "northgate", "bowline", "meridian", "altair")
]
_OFFSET_MINUTES = (-420, -360, -300, 60, 120, 240, 330, 480, 540, -180, 0)
# {0} counts up, and {1} is 32 random hexadecimal digits, of which {2} to {5} are the later groups of a UUID.
_IDS = ("{1:.8}-{2}-{3}-{4}-{5}", "TRD-2024-{0:09}", "88{0:010}", "{1}", "OTC/CR/{0:07}/A", "X{0:08X}{2}")
_PEOPLE = [
    f"{first} {last}"
    for first in ("Ana", "Ben", "Chloé", "Dev", "Erik", "Fatima", "Gus", "Hana")
    for last in ("Okafor", "Lindqvist", "Tan", "O'Neill", "Moreau", "Reyes", "Singh", "Weber")
]
_BOOKS = [
    f"{desk}-{place}-{n}"
    for desk in ("CRUDE", "PHYS", "ARB", "HEDGE")
    for place in ("NA", "EU", "ASIA", "ME")
    for n in range(1, 5)
]
# {6} is a person, {7} a book, and {8} a number that is new each time.
_OWN_FIELDS = (
    *('"trader":"{6}"', '"book":"{7}"', '"venue_ref":"V{8:010}"', '"enteredBy":"{6}"', '"portfolio":"{7}"'),
    *('"ticket":{8}', '"dealer_name":"{6}"', '"strategy":"{7}"', '"execRef":"{8:x}-1"', '"cost_centre":"{7}"'),
    '"blotter_seq":{8}',
)


class _Sender:
    """One firm's way of writing a trade."""

    def __init__(self, number: int, shape: Shape) -> None:
        own = shape.own_spelling
        self.id = (_IDS[number % len(_IDS)] if own else "T{0}").format
        self._zone = timezone(timedelta(minutes=_OFFSET_MINUTES[number % len(_OFFSET_MINUTES)]))
        self._timespec = ("milliseconds", "microseconds", "seconds", "milliseconds")[number % 4]
        fields = ['"type":"{0}"', '"id":"{1}"', f'"contributor":"{_FIRMS[number]}"', '"time":"{2}"', '"product":"{3}"']
        fields += ['"price":{4}', '"volume":{5}'] if own else ['"price":"{4}"', '"volume":"{5}"']
        fields += ['"delivery":"{9}"'] * bool(shape.months)
        if shape.own_fields:
            step = 1 + 3 * (number // len(_OWN_FIELDS))
            fields += [_OWN_FIELDS[each % len(_OWN_FIELDS)] for each in (number, number + step)]
        if own:
            random.Random(number).shuffle(fields)
        text = ",".join(fields)
        if own and number % 3 == 1:
            text = text.replace('":', '": ').replace(',"', ', "')
        self.write = ("{{" + text + "}}").format

    def time(self, now: datetime) -> str:
        return now.astimezone(self._zone).isoformat(timespec=self._timespec)


class Sums:
    """Of one product and minute, in whole numbers."""

    def __init__(self) -> None:
        self.cents = self.volume = 0
        # When each trade was made.
        self.sent: list[float] = []

    def answer(self) -> Answer:
        price = (200 * self.cents + self.volume) // (2 * self.volume)
        return Answer(len(self.sent), self.volume, f"{price // 10_000}.{price % 10_000:04}")


class Traffic:
    """It shares the cores with what it measures, so it fills in templates and encodes nothing."""

    def __init__(self, shape: Shape, first_product: int = 0) -> None:
        self.records = self.broken = 0
        self.sums: defaultdict[Key, Sums] = defaultdict(Sums)
        self._shape, self._draw, self._count = shape, random.Random(1 + first_product), 0
        self._senders = [_Sender(number, shape) for number in range(shape.senders)]
        self._products = [f"P{first_product + n}" for n in range(shape.products)]
        plain = shape.own_spelling
        self._lowest = [5000 + 83 * (n % 50) if plain else 7000 for n in range(shape.products)]
        self._prices = [f"{cents // 100}.{cents % 100:02}" for cents in range(12_000)]
        if plain:
            self._prices = [price.removesuffix("0") for price in self._prices]
        # By the count of trades at which each is sent: its sender, its fields, its sums and the figures it replaces.
        self._amendments: defaultdict[int, list[tuple[_Sender, list[object], Sums, int, int]]] = defaultdict(list)

    def lines(self, count: int, now: datetime | None = None) -> bytes:
        """So many trades, with the amendments and broken records among them. A line is a key, a tab and a record."""
        now, shape, bits, due = now or datetime.now(UTC), self._shape, self._draw.getrandbits, self._amendments
        minute, sent, record = f"{now:%Y-%m-%dT%H:%M}:00Z", now.timestamp(), ""
        times = [sender.time(now) for sender in self._senders] if shape.own_spelling else []
        millisecond, records = f"{now:%Y-%m-%dT%H:%M:%S}.{now.microsecond // 1000:03}", list[str]()
        months = [f"{now.year + (now.month + n) // 12}-{(now.month + n) % 12 + 1:02}" for n in range(shape.months or 1)]
        for n in range(self._count, self._count + count):
            if n in due:
                records += self._amend(n)
            if shape.repeats and n % 50 == 49 and record:
                records.append(record)
                continue
            which, product = bits(20) % shape.senders, bits(20) % shape.products
            sender, name, volume = self._senders[which], self._products[product], 100 + 100 * bits(6)
            if times:
                digits, time, cents = f"{bits(128):032x}", times[which], self._lowest[product] + bits(8)
                trade = sender.id(n, digits, digits[8:12], digits[12:16], digits[16:20], digits[20:])
            else:
                trade, time, cents = f"T{n}", f"{millisecond}{n % 1000:03}Z", self._lowest[product] + bits(10)
            fields: list[object] = ["trade", trade, time, name, self._prices[cents], volume]
            fields += _PEOPLE[bits(6)], _BOOKS[bits(6)], bits(31), months[bits(20) % len(months)]
            records.append(record := sender.write(*fields))
            sums = self.sums[name, minute]
            sums.cents += cents * volume
            sums.volume += volume
            sums.sent.append(sent)
            if shape.amendments and bits(20) % 100 < 3:
                due[n + 1 + bits(30) % _AMENDED_WITHIN].append((sender, fields, sums, cents, volume))
            if shape.broken and self.records + len(records) >= 1000 * self.broken + 500:
                records.append(self._break(sender, fields))
        self._count += count
        return self._keyed(records)

    def backlog(self, trades: int, ahead: timedelta = timedelta()) -> Iterator[bytes]:
        """A whole load, as fast as it can be written."""
        for start in range(0, trades, AT_ONE_TIME):
            yield self.lines(min(AT_ONE_TIME, trades - start), datetime.now(UTC) + ahead)
        yield self.last_lines()

    def last_lines(self) -> bytes:
        """The amendments that are still to come."""
        return self._keyed([record for n in sorted(self._amendments) for record in self._amend(n)])

    def answers(self) -> dict[Key, Answer]:
        return {key: sums.answer() for key, sums in self.sums.items()}

    @property
    def trades(self) -> int:
        """Without the repeats."""
        return sum(len(sums.sent) for sums in self.sums.values())

    def _amend(self, n: int) -> list[str]:
        """Each changes the price and raises the volume, so no two can hide each other from the answers."""
        records = []
        for sender, fields, sums, cents, volume in self._amendments.pop(n):
            new_cents, new_volume = cents + self._draw.choice((-25, -10, -1, 1, 10, 25)), volume + 100
            sums.cents += new_cents * new_volume - cents * volume
            sums.volume += new_volume - volume
            records.append(sender.write("amend", *fields[1:4], self._prices[new_cents], new_volume, *fields[6:]))
        return records

    def _break(self, sender: _Sender, fields: list[object]) -> str:
        """A trade with an id of its own, so an engine that takes it gives a wrong answer."""
        kind, trade, time, product, price, volume, *rest = fields
        trade, write = f"{trade}-2", sender.write
        self.broken += 1
        return (
            write(kind, trade, time, product, price, volume, *rest)[:-20],
            write(kind, trade, time, product, '"n/a"' if self._shape.own_spelling else "n/a", volume, *rest),
            write(kind, trade, time, product, price, f"-{volume}", *rest),
            write(kind, trade, str(time)[:19], product, price, volume, *rest),
            write("order", trade, time, product, price, volume, *rest),
            write(kind, trade, time, product, price, volume, *rest).replace('"price"', '"px"'),
        )[self.broken % 6]

    def _keyed(self, records: list[str]) -> bytes:
        first, bits = self.records, self._draw.getrandbits
        self.records += len(records)
        if self._shape.own_spelling:
            return "".join([f"{bits(128):032x}\t{record}\n" for record in records]).encode()
        return "".join([f"{n}\t{record}\n" for n, record in enumerate(records, first)]).encode()
