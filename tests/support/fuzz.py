"""Seeded damage to bytes and to fields."""

from datetime import datetime, timedelta

from market import catalogue

SCRAPS = [
    *(b'"', b",", b";", b"\n", b"\r", b"\0", b"{", b"}", b"[", b"]", b":", b"-", b".", b"/", b" ", b"\\", b"\xff")
]
SCRAPS += [
    b"null",
    b"1e999",
    b"9" * 30,
    b"0",
    b"\\ud800",
    "٣²½".encode(),
    b"T24:60",
    b"+23:59",
    b"0001",
    b"9999",
    b"[]",
]


def mangled(data, random):
    data = bytearray(data)
    for _ in range(random.choice((1, 1, 2, 5))):
        at, other = random.randrange(len(data) + 1), random.randrange(len(data) + 1)
        data[at : at + random.choice((0, 1, 1, 4, 20))] = random.choice(
            (b"", random.choice(SCRAPS), data[other : other + 9])
        )
    return bytes(data)


NUMBERS = ["0", "-0", "1e-18", "999999999999999999", "-999999999999999999", "1e17", "0.1234567890123456789012345678901"]
DAYS = ["1971-01-01", "1971-01-02", "2098-12-31", "2098-11-30", "2024-02-29", "2024-03-10", "2026-11-01", "2024-12-25"]


def wild(event, events, random):
    """A field is taken to an extreme, borrowed from another event, or left out."""
    day, other = random.choice(DAYS), random.choice(events)
    shifted = datetime.fromisoformat(event["time"]) + timedelta(hours=random.choice((-999, -30, -1, 1, 30, 999)))
    time = random.choice((shifted.isoformat(), f"{day}T00:00:00+14:00", f"{day}T23:59:59.999999-12:00"))
    notice = {
        "type": "notice",
        "date": event["time"][:10],
        "time": event["time"],
        "at": random.choice(("00:00", "23:59")),
    }
    notice |= {"kind": random.choice(("holiday", "business-day", "close", "sampling-time")), "usual": "16:30"}
    changes = [
        {
            field: random.choice(NUMBERS)
            for field in ("price", "volume", "value", "bid", "offer_volume")
            if field in event
        },
        {"time": time, "received": max(time, event["time"]) if random.random() < 0.2 else None},
        {"delivery": random.choice((day, day[:7], f"{DAYS[0]}/{day}", None))},
        {"date": day},
        {field: other.get(field) for field in random.sample(("id", "product", "type", "delivery", "location"), 2)},
        {"version": random.choice((0, 2**63 - 1))},
        notice | {"calendar": random.choice(list(catalogue("").calendars)), "delivery": None},
    ]
    return {name: value for name, value in (event | random.choice(changes)).items() if value is not None}
