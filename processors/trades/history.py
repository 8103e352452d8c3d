"""Everything said about one trade, and which of it stands."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable
from datetime import datetime
from operator import itemgetter
from typing import Any

from ...schemas.events import Amend, Assessment, Cancel, Exclude, Priced, Quote, Reinstate, Review, Tick, Trade
from ...schemas.names import quoted
from ...schemas.outcomes import DUPLICATE, Fault, Outcome
from ...schemas.times import END_OF_TIME, Instant, canonical_delivery, instant
from ..catalogue.vocabulary import Vocabulary
from ..reference_data.references import outranked

Said = Trade | Tick | Amend | Cancel | Quote | Assessment | Exclude | Reinstate

# When it was received, and what was said.
Statement = tuple[Instant, Said]
# Until when an exclusion received at some time can be undone.
Reinstatable = Callable[[Instant], Instant]

_ORIGINAL = (Trade, Tick)
_FIGURES = ("price", "volume", "buyer", "seller", "bid", "bid_volume", "offer", "offer_volume")
_received = itemgetter(0)


def subject_of(said: Quote | Assessment | Review, names: Vocabulary) -> str:
    """With its instant appended, this identifies a quote or an assessment."""
    kind = "Q" if isinstance(said, Quote) or (isinstance(said, Review) and said.quoted_at) else "A"
    product, location = names.canonical("product", said.product), names.canonical("location", said.location)
    return f"\0{kind} {product} {location} {canonical_delivery(said.delivery)} "


def identity(said: Said, names: Vocabulary) -> tuple[str, str] | None:
    """Its contributor and id. A tick without an id is like no other."""
    trade = said.id
    if isinstance(said, Quote | Assessment | Review) and (time := _time_named(said)):
        trade = f"{subject_of(said, names)}{instant(time)}"
    return (names.canonical("contributor", said.contributor), trade) if trade else None


def label_of(said: Said, names: Vocabulary) -> tuple[str, str, str]:
    """By this a cancel or a ruling finds the quotes and assessments that bear its id."""
    return names.canonical("contributor", said.contributor), said.id, names.canonical("product", said.product)


class History(list[Statement]):
    """In order of receipt. What stood after each statement is remembered, so a long one costs no more to add to."""

    def __init__(self, statements: Iterable[Statement] = ()) -> None:
        super().__init__()
        self._terms: dict[Instant, list[Any]] = {}
        self._reviews: dict[Reinstatable | None, list[Any]] = {}
        self._known: tuple[Vocabulary, dict[object, Any]] | None = None
        self.first_heard: Instant = END_OF_TIME
        self.last_cancel: Instant = -1
        self.first_cancel: Cancel | None = None
        # Its rulings, and that cancel: a second one says nothing more.
        self.acts: list[Statement] = []
        self.has_quote = self.has_act_by_id = False
        # Of one that the ledger keeps unpacked: its shelf, the claims that count, the earliest close of any claim,
        # and when the replay clock will next reach one of its statements.
        self.day: int | None = None
        self.counting: list[Any] | None = None
        self.first_final: Instant = END_OF_TIME
        self.wakes_at: Instant | None = None
        for statement in statements:
            self.add(statement)

    def add(self, statement: Statement) -> None:
        received, said = statement
        if self and received < self[-1][0]:
            place = bisect_right(self, received, key=_received)
            self.insert(place, statement)
            for stood in (*self._terms.values(), *self._reviews.values()):
                del stood[place:]
        else:
            self.append(statement)
        self.has_quote |= isinstance(said, Quote | Assessment)
        self.has_act_by_id |= _is_act_by_id(said)
        if isinstance(said, Review) or (isinstance(said, Cancel) and self.first_cancel is None):
            self.acts.append(statement)
        if isinstance(said, Cancel):
            self.first_cancel = self.first_cancel or said
            self.last_cancel = max(self.last_cancel, received)
        elif not isinstance(said, Review):
            self.first_heard = min(self.first_heard, received)
        if self._known:
            _note(said, *self._known)

    @property
    def is_labelled(self) -> bool:
        """Whether it is a quote's or an assessment's, with acts that reach only the statements that bear their ids."""
        return self.has_quote and self.has_act_by_id

    def acts_on(self, id: str) -> "History":
        return History(each for each in self if _is_act_by_id(each[1]) and each[1].id == id)

    def without(self, is_taken_out: Callable[[str], object]) -> "History":
        """A labelled history, as if the statements with some ids had never been sent."""
        return History(each for each in self if not (_is_act_by_id(each[1]) or is_taken_out(each[1].id)))

    def between(self, first: Instant, last: Instant) -> list[Statement]:
        return self[bisect_left(self, first, key=_received) : bisect_right(self, last, key=_received)]

    def first_after(self, at: Instant) -> Instant | None:
        return next(map(_received, self[(place := bisect_right(self, at, key=_received)) : place + 1]), None)

    def terms(self, by: Instant = END_OF_TIME, bust_until: Instant = END_OF_TIME) -> Statement | None:
        """The highest version; else an amend or cancel over the trade, even one that overtook it; else the last."""
        if bust_until >= self.last_cancel:
            bust_until = END_OF_TIME

        def displaces(statement: Statement, standing: Any) -> bool:
            received, said = statement
            if isinstance(said, Review) or (isinstance(said, Cancel) and received > bust_until):
                return False
            return standing is None or _displaces(said, standing[1])

        return self._standing(self._terms.setdefault(bust_until, []), displaces, by)

    def review(self, by: Instant = END_OF_TIME, reinstatable: Reinstatable | None = None) -> Statement | None:
        def displaces(statement: Statement, standing: Any) -> bool:
            received, said = statement
            if not isinstance(said, Review) or (standing and outranked(said.version, standing[1].version)):
                return False
            undoes = reinstatable and standing and isinstance(standing[1], Exclude)
            # A second exclusion does not give a lapsed reinstatement more time.
            return not (reinstatable and undoes and received >= reinstatable(standing[0]))

        return self._standing(self._reviews.setdefault(reinstatable, []), displaces, by)

    def repetition(self, said: Said, names: Vocabulary) -> Outcome | None:
        """Duplicate or rejected, if this adds nothing that may be added."""
        if self.is_labelled and not isinstance(said, Cancel | Review):
            return DUPLICATE if said == self[-1][1] else None
        if isinstance(said, Review):
            review = self.review()
            return DUPLICATE if review and (type(review[1]), review[1].version) == (type(said), said.version) else None
        if isinstance(said, _ORIGINAL) and said == self[0][1]:
            return DUPLICATE
        terms = _substance(said, names)
        if said.version is None and not isinstance(said, _ORIGINAL):
            # Without a version, repeating an amendment that has since been replaced is a change back to it.
            _, standing = self.terms() or (0, None)
            change = isinstance(standing, Amend | Cancel | Quote | Assessment) and standing.version is None
            return DUPLICATE if change and _substance(standing, names) == terms else None
        if self._known is None or self._known[0] is not names:
            self._known = names, {}
            for _, earlier in self:
                _note(earlier, *self._known)
        if not isinstance(said, _ORIGINAL):
            return DUPLICATE if (said.version, terms) in self._known[1] else None
        if self._known[1].get(said.version, terms) != terms:
            detail = f"trade {quoted(said.id)} was already reported with other terms; send an amend"
            return Outcome("rejected", Fault.CONFLICTING_TRADE.value, detail)
        return DUPLICATE if said.version in self._known[1] else None

    def _standing(self, stood: list[Any], displaces: Callable[[Statement, Any], bool], by: Instant) -> Statement | None:
        count = bisect_right(self, by, key=_received)
        for statement in self[len(stood) : count]:
            before = stood[-1] if stood else None
            stood.append(statement if displaces(statement, before) else before)
        return stood[count - 1] if count else None


def _note(said: Said, names: Vocabulary, known: dict[object, Any]) -> None:
    """A trade's terms under its version, and each change that has a version."""
    if isinstance(said, _ORIGINAL):
        known.setdefault(said.version, _substance(said, names))
    elif said.version is not None and not isinstance(said, Review):
        known[said.version, _substance(said, names)] = None


def _is_act_by_id(said: Said) -> bool:
    return isinstance(said, Cancel) or (isinstance(said, Review) and not _time_named(said))


def _time_named(said: Quote | Assessment | Review) -> datetime | None:
    return (said.quoted_at or said.assessed_at) if isinstance(said, Review) else said.time


def _displaces(said: Priced | Cancel, standing: Priced | Cancel) -> bool:
    if said.version is not None and standing.version is not None and said.version != standing.version:
        return said.version > standing.version
    if isinstance(said, _ORIGINAL):
        return isinstance(standing, _ORIGINAL) and said.version is not None
    return True


def _substance(said: Any, names: Vocabulary) -> object:
    """What must be equal for a statement to be the same one again, however it is spelled."""
    if isinstance(said, Cancel):
        return Cancel
    figures = tuple(getattr(said, field, None) for field in _FIGURES)
    return names.terms(said), said.time, canonical_delivery(said.delivery), figures
