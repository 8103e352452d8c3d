"""What all the simulated markets share: prices, awkward moments, and the mishaps of reporting a trade."""

from datetime import date, timedelta
from decimal import Decimal
from random import Random

from ..calendars import DAY, MINUTE, Calendar
from ..catalogue import CALENDARS, FILES, fold
from ..events import Event

TICK, SECOND = timedelta(microseconds=1), timedelta(seconds=1)
UNUSUAL_FLAGS = ["bilateral", "linked", "time-trade", "strip", "spread-leg", "location-spread-leg", "implied"]
UNUSUAL_FLAGS += ["off-screen", "phone", "affiliate", "sleeve", "not-firm", "unconfirmed"]
SPELLINGS = {}
for _file in FILES:
    for _field, _aliases in _file.get("aliases", {}).items():
        for _alias, _meant in _aliases.items():
            SPELLINGS.setdefault((_field, fold(_meant)), []).append(_alias)


def span(first, last):
    return str(first) if first == last else f"{first}/{last}"


def _text(field):
    if isinstance(field, date):
        return field.isoformat()
    return format(field, "f") if isinstance(field, Decimal) else field


class Desk(Random):
    """A source of chance, which collects the events of one history."""

    def __init__(self, seed):
        super().__init__(seed)
        self._events, self._ids = [], 0
        self.ends = None
        # Given when something was excluded, the moment from which the market's rules keep it from being reinstated.
        self.next_open = None

    def percent(self, chance):
        return self.randrange(100) < chance

    def price(self, middle, width=1, decimals=2):
        """Few decimals and round volumes make averages that fall exactly half-way."""
        steps = int(Decimal(width) * 10**decimals)
        return Decimal(middle) + Decimal(self.randint(-steps, steps)).scaleb(-decimals)

    def spelling(self, word, field=None):
        """With a `field`, sometimes another of the guides' names for it."""
        if field and self.percent(25):
            word = self.choice([word, *SPELLINGS.get((field, fold(word)), [])])
        return self.choice([word] * 6 + [word.upper(), word.lower(), word.replace("-", " ")])

    def flags(self, chance=12):
        return [self.choice(UNUSUAL_FLAGS)] if self.percent(chance) else None

    def basis(self, *bases, chance=8):
        return self.spelling(self.choice(bases)) if self.percent(chance) else None

    def sides(self, middle, sizes):
        """A quote's figures: two-sided, wide or crossed, a lone bid or offer, or withdrawn."""
        bid = self.price(middle, "0.5")
        offer = bid + Decimal(self.choice(["0.05", "0.11", "0.30", "0.30", "0.60", "1.00", "0", "1.01", "-0.10"]))
        size = self.choice(sizes)
        bidding = {"bid": bid, "bid_volume": size}
        offering = {"offer": offer, "offer_volume": size if self.percent(80) else self.choice(sizes)}
        withdrawn = dict.fromkeys(bidding | offering)
        return withdrawn | self.choice([bidding | offering] * 5 + [bidding, offering] * 2 + [{}])

    def near(self, moment):
        return moment + self.choice([-SECOND, -TICK, 0 * TICK, 0 * TICK, TICK, SECOND])

    def between(self, start, end):
        return start + self.randrange(max(1, (end - start) // SECOND)) * SECOND

    def during(self, start, end, edges=25):
        """Mostly inside a window, and otherwise on or beside one of its ends."""
        return self.near(self.choice([start, end])) if self.percent(edges) else self.between(start, end)

    def late(self, deadlines):
        """On or beside a deadline, or in the minutes after one, where corrections gather."""
        deadline = self.choice(deadlines)
        whole_minute = deadline.replace(second=0, microsecond=0) + self.randint(-1, 3) * MINUTE
        soon = self.between(deadline, deadline + 3 * MINUTE)
        return self.choice([self.near(deadline), whole_minute, soon, self.between(min(deadlines), max(deadlines))])

    def arrival(self, time, deadlines, chance=20):
        prompt = time + self.choice([0, 0, 1, 20, -30]) * SECOND
        return max(time, self.late(deadlines)) if self.percent(chance) else prompt

    def send(self, kind, time, /, received=None, **fields):
        received = max(received or time, time - 30 * SECOND)
        event = {"type": kind, "time": time, "received": received} | fields
        self._events.append({field: value for field, value in event.items() if value is not None})

    def announce(self, kind, day, **fields):
        """A notice, given months ahead."""
        self.send("notice", Calendar("london").start(day - 100 * DAY), kind=kind, date=day, operator="ops", **fields)

    def calendar(self, title, places=CALENDARS):
        """The calendar as it has been announced so far."""
        notices = [event for event in self._events if event["type"] == "notice"]
        notices = [Event({field: _text(value) for field, value in one.items()}) for one in notices]
        return Calendar(title, notices, places)

    def _next_id(self, letter):
        self._ids += 1
        return f"{letter}{self._ids}"

    def restate(self, kind, time, deadlines, changes, late=20, again=12, doubted=8, **fields):
        """A quote, assessment or reference, sometimes sent again with other figures, and sometimes taken out."""
        versions = self.choice([(None, None), (None, None), (1, 2), (2, 1)])
        doubted = self.percent(doubted)
        fields["id"] = self._next_id(kind[0].upper()) if self.percent(50 if doubted else 5) else None
        received = self.arrival(time, deadlines, late)
        self.send(kind, time, received, version=versions[0], **fields)
        if self.percent(50 if doubted else again):
            restated = {"id": self._next_id(kind[0].upper())} if fields["id"] and self.percent(50) else {}
            self.send(kind, time, max(time, self.late(deadlines)), version=versions[1], **fields | changes | restated)
        if doubted:
            self._take_out(kind, time, max(received, self.arrival(time, deadlines, 50)) + SECOND, deadlines, fields)

    def _take_out(self, kind, time, at, deadlines, fields):
        if kind == "reference":
            naming = ("contributor", "series", *(["id"] if fields["id"] else ["date", "delivery"]))
        else:
            naming = ("contributor", "product", *(["id"] if fields["id"] else ["location", "delivery"]))
        whom = {field: fields.get(field) for field in naming}
        if kind != "reference" and not fields["id"]:
            whom["quoted_at" if kind == "quote" else "assessed_at"] = time
        if kind != "reference" and fields["id"] and self.percent(50):
            self.send("cancel", at, **whom)
        else:
            self.review(at, deadlines, **whom)

    def trade(self, time, deadlines, kind="trade", late=20, mishaps=30, changes=None, **terms):
        """A trade, and perhaps its repeats, amendments, bust and review, in any order of arrival."""
        terms["id"] = self._next_id("T")
        identity = {field: terms[field] for field in ("id", "contributor", "product")}
        versioned = self.percent(40)
        first = 1 if versioned else None
        reported = self.arrival(time, deadlines, late)
        self.send(kind, time, reported, version=first, **terms)
        for version in range(2, 2 + self.randint(1, 3)) if self.percent(mishaps) else []:
            received = max(time, self.arrival(time, deadlines, 70))
            version = version if versioned and self.percent(90) else None
            mishap = self.choice(["repeat", "amend", "amend", "cancel", "cancel", "review"])
            if mishap == "repeat":
                self.send(kind, time, received, version=first, **terms)
            elif mishap == "amend":
                other = [{"price": terms["price"] + self.price(0)}, {"volume": terms["volume"] * 2}, *(changes or [])]
                amended = terms | self.choice(other)
                self.send("amend", amended.pop("time", time), received, version=version, **amended)
            elif mishap == "cancel":
                if "bilateral" in (terms.get("flags") or ()) and self.percent(60):
                    received = self.near(time + self.choice([60, 120, 120]) * MINUTE)
                # A bust overtakes only a trade that is itself reported by the close.
                received = received if reported <= deadlines[0] else max(received, reported + SECOND)
                self.send("cancel", received, version=version, **identity)
            else:
                self.review(received, deadlines, **identity)

    def review(self, time, deadlines, **whom):
        """An exclusion, which may be lifted."""
        self.send("exclude", time, operator="ops", reason="under review", **whom)
        if self.percent(60):
            lifted = self.near(self.next_open(time)) if self.next_open and self.percent(50) else self.late(deadlines)
            self.send("reinstate", max(time + SECOND, lifted), operator="ops", **whom)

    def determine(self, index, period, time, value):
        self.send("determination", time, index=index, period=period, value=value, operator="ops", reason="no data")

    def _part_ties(self):
        """Moves apart the few arrivals whose outcome the rules leave open."""

        # A reference ends a wait at once, whereas a late trade is gathered, so at one instant their order would tell.
        def is_fact(event):
            return "series" in event or event["type"] in ("determination", "notice")

        others = {event["received"] for event in self._events if not is_fact(event)}
        for event in self._events:
            if is_fact(event) and event["received"] in others:
                event["received"] -= 3 * TICK
        # News on the very minute joins a correction that is being gathered, or else begins the next. Nothing says
        # whether an event that changes no figure begins one, so no history may turn on that.
        receipts = {event["received"] for event in self._events}
        for event in self._events:
            moment = event["received"]
            if moment.second == moment.microsecond == 0 and any(moment - MINUTE <= r < moment for r in receipts):
                event["received"] -= TICK

    def sent(self):
        self._part_ties()
        self.shuffle(self._events)
        events = sorted(self._events, key=lambda event: event["received"])
        until = events[-1]["received"] + self.choice([0 * DAY, MINUTE, 5 * DAY, 40 * DAY, 40 * DAY])
        events = [{field: _text(value) for field, value in event.items()} for event in events]
        return events, max(until, self.ends or until)
