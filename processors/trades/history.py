"""A trade's history: every event about it, and which of them stands."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable
from datetime import datetime
from operator import itemgetter
from typing import Any

from msgspec.structs import replace

from ...schemas.events import Amend, Assessment, Cancel, Deal, Exclude, Priced, Quote, Reinstate, Review, Tick, Trade
from ...schemas.names import quoted
from ...schemas.outcomes import DUPLICATE, Fault, Outcome
from ...schemas.times import END_OF_TIME, Instant, canonical_delivery, instant
from ..catalogue.vocabulary import Vocabulary
from ..reference_data.references import outranked

MarketEvent = Trade | Tick | Amend | Cancel | Quote | Assessment | Exclude | Reinstate

# When it was received, and the event.
HistoryEntry = tuple[Instant, MarketEvent]
# Until when an exclusion received at some time can be undone.
Reinstatable = Callable[[Instant], Instant]

_ORIGINAL = (Trade, Tick)
_FIGURES = ("price", "volume", "buyer", "seller", "bid", "bid_volume", "offer", "offer_volume")
_received = itemgetter(0)


def subject_of(event: Quote | Assessment | Review, names: Vocabulary) -> str:
    """With its instant appended, this identifies a quote or an assessment."""
    kind = "Q" if isinstance(event, Quote) or (isinstance(event, Review) and event.quoted_at) else "A"
    product, location = names.canonical("product", event.product), names.canonical("location", event.location)
    return f"\0{kind} {product} {location} {canonical_delivery(event.delivery)} "


def identity(event: MarketEvent, names: Vocabulary) -> tuple[str, str] | None:
    """Its contributor and id. A tick without an id is like no other."""
    trade = event.id
    if isinstance(event, (Quote, Assessment, Review)) and (time := _time_named(event)):
        trade = f"{subject_of(event, names)}{instant(time)}"
    return (names.canonical("contributor", event.contributor), trade) if trade else None


def label_of(event: MarketEvent, names: Vocabulary) -> tuple[str, str, str]:
    """By this a cancel or a ruling finds the quotes and assessments that carry its id."""
    return names.canonical("contributor", event.contributor), event.id, names.canonical("product", event.product)


class History(list[HistoryEntry]):
    """In order of receipt. What stood after each event is remembered, so a long one costs no more to add to."""

    def __init__(self, entries: Iterable[HistoryEntry] = ()) -> None:
        super().__init__()
        self._terms: dict[Instant, list[Any]] = {}
        self._reviews: dict[Reinstatable | None, list[Any]] = {}
        self._known: tuple[Vocabulary, dict[object, Any]] | None = None
        self.first_received: Instant = END_OF_TIME
        self.last_cancel: Instant = -1
        self.first_cancel: Cancel | None = None
        # Its rulings, and that cancel: a second one says nothing more.
        self.acts: list[HistoryEntry] = []
        self.has_quote = self.has_act_by_id = False
        # Of one that the ledger keeps unpacked: its bucket, the allocations that count, the earliest close of any
        # allocation, and when the replay clock will next reach one of its events.
        self.day: int | None = None
        self.counting: list[Any] | None = None
        self.first_final: Instant = END_OF_TIME
        self.wakes_at: Instant | None = None
        for entry in entries:
            self.add(entry)

    def add(self, entry: HistoryEntry) -> None:
        received, event = entry
        if self and received < self[-1][0]:
            place = bisect_right(self, received, key=_received)
            self.insert(place, entry)
            for stood in (*self._terms.values(), *self._reviews.values()):
                del stood[place:]
        else:
            self.append(entry)
        if isinstance(event, (Cancel, Review)):
            self.has_act_by_id |= _is_act_by_id(event)
            if isinstance(event, Review) or self.first_cancel is None:
                self.acts.append(entry)
            if isinstance(event, Cancel):
                self.first_cancel = self.first_cancel or event
                self.last_cancel = max(self.last_cancel, received)
        else:
            self.has_quote |= not isinstance(event, Deal)
            self.first_received = min(self.first_received, received)
        if self._known:
            _note(event, *self._known)

    @property
    def is_labelled(self) -> bool:
        """Whether it is a quote's or an assessment's, with acts that reach only the events that carry their ids."""
        return self.has_quote and self.has_act_by_id

    def acts_on(self, id: str) -> "History":
        return History(each for each in self if _is_act_by_id(each[1]) and each[1].id == id)

    def without(self, is_taken_out: Callable[[str], object]) -> "History":
        """Such a history, as if the events with some ids had never been sent."""
        return History(each for each in self if not (_is_act_by_id(each[1]) or is_taken_out(each[1].id)))

    def between(self, first: Instant, last: Instant) -> list[HistoryEntry]:
        return self[bisect_left(self, first, key=_received) : bisect_right(self, last, key=_received)]

    def first_after(self, at: Instant) -> Instant | None:
        return next(map(_received, self[(place := bisect_right(self, at, key=_received)) : place + 1]), None)

    def terms(self, by: Instant = END_OF_TIME, bust_until: Instant = END_OF_TIME) -> HistoryEntry | None:
        """The highest version; else an amend or cancel over the trade, even one that overtook it; else the last."""
        if bust_until >= self.last_cancel:
            bust_until = END_OF_TIME
        if (stood := self._terms.get(bust_until)) and len(stood) == len(self) and by >= self[-1][0]:
            return stood[-1]

        def displaces(entry: HistoryEntry, standing: Any) -> bool:
            received, event = entry
            if isinstance(event, Review) or (isinstance(event, Cancel) and received > bust_until):
                return False
            return standing is None or _displaces(event, standing[1])

        return self._standing(self._terms.setdefault(bust_until, []), displaces, by)

    def review(self, by: Instant = END_OF_TIME, reinstatable: Reinstatable | None = None) -> HistoryEntry | None:
        if not self.acts:
            return None

        def displaces(entry: HistoryEntry, standing: Any) -> bool:
            received, event = entry
            if not isinstance(event, Review) or (standing and outranked(event.version, standing[1].version)):
                return False
            undoes = reinstatable and standing and isinstance(standing[1], Exclude)
            # A second exclusion does not give a lapsed reinstatement more time.
            return not (reinstatable and undoes and received >= reinstatable(standing[0]))

        return self._standing(self._reviews.setdefault(reinstatable, []), displaces, by)

    def repetition(self, event: MarketEvent, names: Vocabulary) -> Outcome | None:
        """Duplicate or rejected, if this adds nothing that may be added."""
        if self.is_labelled and not isinstance(event, (Cancel, Review)):
            return DUPLICATE if replace(event, sent_by=self[-1][1].sent_by) == self[-1][1] else None
        if isinstance(event, Review):
            review = self.review()
            return (
                DUPLICATE if review and (type(review[1]), review[1].version) == (type(event), event.version) else None
            )
        if isinstance(event, _ORIGINAL) and event == self[0][1]:
            return DUPLICATE
        if event.version is None and not isinstance(event, _ORIGINAL):
            # Without a version, repeating an amendment that has since been replaced is a change back to it.
            _, standing = self.terms() or (0, None)
            change = isinstance(standing, (Amend, Cancel, Quote, Assessment)) and standing.version is None
            return DUPLICATE if change and substance(standing, names) == substance(event, names) else None
        terms = substance(event, names)
        if self._known is None or self._known[0] is not names:
            self._known = names, {}
            for _, earlier in self:
                _note(earlier, *self._known)
        if not isinstance(event, _ORIGINAL):
            return DUPLICATE if (event.version, terms) in self._known[1] else None
        if self._known[1].get(event.version, terms) != terms:
            detail = f"trade {quoted(event.id)} was already reported with other terms; send an amend"
            return Outcome("rejected", Fault.CONFLICTING_TRADE.value, detail)
        return DUPLICATE if event.version in self._known[1] else None

    def _standing(
        self, stood: list[Any], displaces: Callable[[HistoryEntry, Any], bool], by: Instant
    ) -> HistoryEntry | None:
        count = bisect_right(self, by, key=_received)
        for entry in self[len(stood) : count]:
            before = stood[-1] if stood else None
            stood.append(entry if displaces(entry, before) else before)
        return stood[count - 1] if count else None


def _note(event: MarketEvent, names: Vocabulary, known: dict[object, Any]) -> None:
    """A trade's terms under its version, and each change that has a version."""
    if isinstance(event, _ORIGINAL):
        known.setdefault(event.version, substance(event, names))
    elif event.version is not None and not isinstance(event, Review):
        known[event.version, substance(event, names)] = None


def _is_act_by_id(event: MarketEvent) -> bool:
    return isinstance(event, Cancel) or (isinstance(event, Review) and not _time_named(event))


def _time_named(event: Quote | Assessment | Review) -> datetime | None:
    return (event.quoted_at or event.assessed_at) if isinstance(event, Review) else event.time


def _displaces(event: Priced | Cancel, standing: Priced | Cancel) -> bool:
    if event.version is not None and standing.version is not None and event.version != standing.version:
        return event.version > standing.version
    if isinstance(event, _ORIGINAL):
        return isinstance(standing, _ORIGINAL) and event.version is not None
    return True


def substance(event: Any, names: Vocabulary) -> object:
    """What must be equal for an event to be the same one again, however it is spelled."""
    if isinstance(event, Cancel):
        return Cancel
    figures = tuple(getattr(event, field, None) for field in _FIGURES)
    return names.terms(event), event.time, canonical_delivery(event.delivery), figures
