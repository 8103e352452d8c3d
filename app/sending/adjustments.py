"""What a replacement must send about one trade, quote, assessment or reference, so that the feed agrees with the file.

The engine's own `History` and `References` say what stands now, and what would stand after an event.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from hashlib import blake2b
from typing import Any, Literal, NamedTuple

from msgspec.structs import asdict, replace

from ...processors.catalogue.reciprocals import as_indices_read_it
from ...processors.catalogue.rulebook import Rulebook
from ...processors.engine.admission import ClockMode, stated_receipt
from ...processors.reference_data.references import References
from ...processors.trades.history import History, identity, substance
from ...schemas.events import (
    Amend,
    Cancel,
    Deal,
    Event,
    Exclude,
    OperatorEvent,
    Priced,
    ProductEvent,
    Reference,
    Reinstate,
    Review,
    Tick,
    Trade,
)
from ...schemas.names import fold
from ...schemas.outcomes import DUPLICATE
from ...schemas.parsing import encode
from ...schemas.times import END_OF_TIME, Instant, canonical_delivery, instant, utc

# An input partition, and an offset in it.
InputPlace = tuple[str, int]


class Journalled(NamedTuple):
    """An event in the journal, and what it has to do with the file that is being replaced."""

    event: Any
    received: Instant
    place: InputPlace
    duplicate: bool
    # Whether some version of the file sent it.
    own: bool
    # The number of its row in the version that stands, or None if it is not there.
    row: int | None


class Remark(StrEnum):
    """What a sender must be told about some rows."""

    CHANGED_SINCE = "as before, but since amended or cancelled by another submission, which stands"
    AMENDED = (
        "too late to cancel and report anew, so sent as an amendment under the earlier id; "
        "send this file again only with --replaces"
    )
    FINAL_ACT = "gone from the file, but still in force: only a later event can undo such an event"
    NOT_PERMITTED = "gone from the file, but still in force: this key may not send such a row"
    UNDATED = "gone from the file, but still in force: ask an operator to exclude a reference that has no date"
    ID_REUSED = "gone from the file, but not cancelled: a later trade now has the same id"


@dataclass
class Adjustment:
    kind: Literal["unchanged", "changed", "added", "removed", "left_standing"] | None
    # Sent first: cancellations, exclusions, reinstatements, and amendments back to earlier terms.
    withdrawals: list[Event] = field(default_factory=list)
    # What to send for the file's rows, by their places in the list given. The others are at `standing` already.
    rows: dict[int, Event] = field(default_factory=dict)
    standing: InputPlace | None = None
    remark: str | None = None


def subject_key(event: Any, rulebook: Rulebook, is_row: bool) -> str:
    """The same for all events about one thing. As a row of a file, an operator's event is a thing of its own."""
    names = rulebook.names
    if isinstance(event, ProductEvent) or (not is_row and isinstance(event, Review) and event.is_of_one_event):
        if known := identity(event, names):  # pyright: ignore[reportArgumentType]
            market = rulebook.market_of_product.get(names.canonical("product", event.product))
            # SQLite's text ends at a NUL.
            return f"M {market} {known[0]} {known[1]!r}"
    elif isinstance(event, Reference) or (not is_row and isinstance(event, Review) and event.series):
        when = event.date or instant(event.time)
        key = f"R {fold(as_indices_read_it(event, rulebook).series)!r} {canonical_delivery(event.delivery)} {when}"
        return rulings_key(key) if isinstance(event, Review) and event.id else key
    anonymous = replace(event, operator="") if isinstance(event, OperatorEvent) else event
    return f"O {blake2b(encode(anonymous), digest_size=16).hexdigest()}"


def rulings_key(key: str) -> str:
    """A ruling that names a reference by its id may bear on any day of the series, so those share a key."""
    return f"* {key.split(' ')[1]}" if key.startswith("R ") else key


class Adjustments:
    """`journalled` is always in the journal's order, and without what the engine rejected."""

    def __init__(self, rulebook: Rulebook, clock: ClockMode, now: Instant, sender: str, replaced: str) -> None:
        self._names, self._clock, self._now, self._sender = rulebook.names, clock, now, sender
        self._rulebook = rulebook
        self._reason = f"corrects receipt {replaced}"

    def of(self, rows: Sequence[Any], journalled: Sequence[Journalled], not_before: Instant = 0) -> Adjustment:
        """`rows` are the new file's events about the thing, if any. `not_before` is for the replay clock."""
        held = [each for each in journalled if each.row is not None]
        if not held and not any(each.own or isinstance(each.event, Cancel) for each in journalled):
            # If another submission has said anything of it, the feed judges these rows as it would any.
            return Adjustment("added", rows=dict(enumerate(rows)))
        stated = (each.event for each in journalled if not isinstance(each.event, OperatorEvent))
        sample = rows[0] if rows else next(stated, None)
        after = max(not_before, *(each.received for each in journalled))
        if isinstance(sample, Reference):
            return self._of_reference(sample, rows, journalled, after)
        if isinstance(sample, ProductEvent):
            return self._of_product(rows, journalled, after)
        if rows:
            return (
                Adjustment("unchanged", standing=held[-1].place)
                if held
                else Adjustment("added", rows=dict(enumerate(rows)))
            )
        return Adjustment("left_standing", remark=Remark.FINAL_ACT)

    def amendment(self, deal: Deal, journalled: Sequence[Journalled]) -> Event:
        """Gives the trade in the journal the terms of a row that has another id."""
        amend = replace(_as_amend(deal), id=journalled[-1].event.id, version=None)
        return self._after(amend, max(each.received for each in journalled))

    def is_same(self, one: Any, other: Any) -> bool:
        return substance(_as_amend(one), self._names) == substance(_as_amend(other), self._names)

    def _of_product(self, rows: Sequence[Any], journalled: Sequence[Journalled], after: Instant) -> Adjustment:
        present = self._since_reuse(journalled)
        before = standing([each for each in journalled if each.row is not None])
        if not before or any(each.row is not None for each in present):
            return self._restated(rows, present, after) if rows else self._gone(present, after)
        # The engine has forgotten the file's trade, and the id is now another's.
        if not rows:
            return Adjustment("left_standing", remark=Remark.ID_REUSED)
        if self.is_same(rows[self._standing_row(rows)[0]], before.event):
            return Adjustment("unchanged", standing=before.place)
        return Adjustment("changed", rows=dict(enumerate(rows)))

    def _restated(self, rows: Sequence[Any], journalled: Sequence[Journalled], after: Instant) -> Adjustment:
        wanted, conflicting = self._standing_row(rows)
        current, before = standing(journalled), standing([each for each in journalled if each.row is not None])
        if not (current and (before or any(each.own for each in journalled) or isinstance(current.event, Cancel))):
            return Adjustment("added", rows=dict(enumerate(rows)))
        adjustment = Adjustment("unchanged", self._reinstatement(journalled, after), conflicting, current.place)
        if self.is_same(rows[wanted], current.event):
            adjustment.kind = "unchanged" if before else "added"
        elif before and not current.own and self.is_same(rows[wanted], before.event):
            adjustment.standing, adjustment.remark = before.place, Remark.CHANGED_SINCE
        else:
            adjustment.kind = "changed" if before else "added"
            adjustment.rows[wanted] = self._displacing(rows[wanted], journalled, after)
        return adjustment

    def _gone(self, present: Sequence[Journalled], after: Instant) -> Adjustment:
        current = standing(present)
        assert current
        event, ours = current.event, [each for each in present if each.own or each.row is not None]
        if not isinstance(event, Deal | Cancel):
            if _is_excluded([each for each in present if each.own]):
                return Adjustment("removed")
            return Adjustment("removed", [self._ruling(Exclude, event, after)])
        if not any(isinstance(each.event, Trade | Tick) for each in ours):
            # The file only amended or cancelled another's trade, which goes back to what it would otherwise be.
            otherwise = standing([each for each in present if not each.own and each.row is None])
            if otherwise and not self.is_same(otherwise.event, event):
                return Adjustment("removed", [self._displacing(otherwise.event, present, after)])
            if otherwise:
                return Adjustment("removed")
            if isinstance(event, Cancel):
                return Adjustment("left_standing", remark=Remark.FINAL_ACT)
        if isinstance(event, Cancel):
            return Adjustment("removed")
        cancel = Cancel(time=self._time(after), id=event.id, contributor=event.contributor, product=event.product)
        return Adjustment("removed", [replace(cancel, reason=self._reason)])

    def _standing_row(self, rows: Sequence[Any]) -> tuple[int, dict[int, Event]]:
        """Which row would stand if the file were sent alone, and those that the feed would reject."""
        history, conflicting = History([(self._received(rows[0]), rows[0])]), dict[int, Event]()
        for place, row in enumerate(rows[1:], 1):
            if (outcome := history.repetition(row, self._names)) is None:
                history.add((self._received(row), row))
            elif outcome is not DUPLICATE:
                conflicting[place] = row
        _, last = history.terms() or (0, rows[0])
        return next(place for place, row in enumerate(rows) if row is last), conflicting

    def _displacing(self, event: Any, journalled: Sequence[Journalled], after: Instant) -> Event:
        """The row itself if it would stand; else as an amendment; else as one that no version can outrank."""
        for form in (event, _as_amend(event)):
            history = history_of(journalled)
            if history.repetition(form, self._names) is None:
                history.add((END_OF_TIME, form))
                if (history.terms() or (0, None))[1] is form:
                    return self._after(form, after)
        return self._after(replace(_as_amend(event), version=None), after)

    def _reinstatement(self, journalled: Sequence[Journalled], after: Instant) -> list[Event]:
        """Of a quote that an earlier version took back. An operator's own exclusion is never undone."""
        own, others = [each for each in journalled if each.own], [each for each in journalled if not each.own]
        current = standing(journalled)
        if current and _is_excluded(own) and not _is_excluded(others):
            return [self._ruling(Reinstate, current.event, after)]
        return []

    def _of_reference(
        self, sample: Reference, rows: Sequence[Reference], journalled: Sequence[Journalled], after: Instant
    ) -> Adjustment:
        """Every sender's figures for a day lie in one pile, and an exclusion takes off the top one."""
        sample, figures = self._as_read(sample), list(map(self._as_read, rows))
        journalled = [each._replace(event=self._as_read(each.event)) for each in journalled]

        def top_of(some: Sequence[Journalled], *more: Event) -> Journalled | None:
            found = _top([*(each.event for each in some), *more], sample)
            return next((each for each in some if each.event is found), None)

        if not rows:
            if sample.date is None:
                return Adjustment("left_standing", remark=Remark.UNDATED)
            adjustment = Adjustment("removed")
            while (top := top_of(journalled, *adjustment.withdrawals)) and (top.own or top.row):
                adjustment.withdrawals.append(self._ruling(Exclude, sample, after))
            return adjustment
        current, before = top_of(journalled), top_of([each for each in journalled if each.row])
        wanted, adjustment = _top(figures, sample) or sample, Adjustment("changed" if before else "added")
        rulings = [each for each in journalled if isinstance(each.event, Review) and not each.event.id]
        if not _is_excluded([each for each in rulings if not each.own]):
            taken_back = sum(1 if isinstance(each.event, Exclude) else -1 for each in rulings if each.own)
            adjustment.withdrawals = [self._ruling(Reinstate, sample, after) for _ in range(taken_back)]
        is_ours = current is not None and current.own
        if before and before.event.value == wanted.value and not adjustment.withdrawals:
            is_moved = current is not None and current.event.value != wanted.value
            if not (is_moved and is_ours):
                return Adjustment("unchanged", standing=before.place, remark=Remark.CHANGED_SINCE if is_moved else None)
        would_stand = _top([*(each.event for each in journalled), *adjustment.withdrawals, *figures], sample)
        is_outranked = is_ours and would_stand is not None and would_stand.value != wanted.value
        for place, row in enumerate(rows):
            adjustment.rows[place] = self._after(replace(row, version=None) if is_outranked else row, after)
        return adjustment

    def _as_read(self, event: Any) -> Any:
        return as_indices_read_it(event, self._rulebook)

    def _since_reuse(self, journalled: Sequence[Journalled]) -> Sequence[Journalled]:
        """The engine takes a second original only when it has forgotten the first, and all that was said of it."""
        originals = [
            place
            for place, each in enumerate(journalled)
            if isinstance(each.event, Trade | Tick) and each.event.version is None and not each.duplicate
        ]
        return journalled[originals[-1] :] if len(originals) > 1 else journalled

    def _ruling(self, kind: type[Exclude | Reinstate], event: Any, after: Instant) -> Event:
        """A cancel cannot name a reference or one quote, so the service takes it back as an operator would."""
        if isinstance(event, Reference):
            named = {"series": event.series, "date": event.date}
        else:
            named = {name: getattr(event, name) for name in ("contributor", "product", "location")}
            named["assessed_at" if hasattr(event, "price") else "quoted_at"] = event.time
        return kind(
            time=self._time(after), operator=self._sender, reason=self._reason, delivery=event.delivery, **named
        )  # pyright: ignore

    def _received(self, event: Event) -> Instant:
        return self._now if self._clock == "wall" else max(self._now, stated_receipt(event))

    def _time(self, after: Instant) -> Any:
        return utc(self._now if self._clock == "wall" else max(after, self._now))

    def _after(self, event: Any, after: Instant) -> Any:
        """The replay clock believes an event's own time of receipt, and what is received earlier displaces nothing."""
        return (
            replace(event, received=utc(after)) if self._clock == "replay" and stated_receipt(event) < after else event
        )


def history_of(journalled: Sequence[Journalled]) -> History:
    return History((each.received, each.event) for each in journalled if not each.duplicate)


def standing(journalled: Sequence[Journalled]) -> Journalled | None:
    """The terms or the cancel that stand among these. A duplicate stands only where what it repeats is not given."""
    terms = history_of(journalled).terms() or History((each.received, each.event) for each in journalled).terms()
    return next(each for each in journalled if each.event is terms[1]) if terms else None


def statements_of_row(journalled: Sequence[Journalled]) -> list[InputPlace]:
    """Where anyone has stated what the file's row states. Another sender's figure, or another figure, is not that."""
    stated = [each for each in journalled if isinstance(each.event, Priced | Reference)]
    ours = {_figure(each.event) for each in stated if each.row}
    return [each.place for each in stated if _figure(each.event) in ours]


def _figure(event: Any) -> object:
    return (fold(event.contributor), event.value) if isinstance(event, Reference) else None


def _is_excluded(journalled: Sequence[Journalled]) -> bool:
    rulings = [each.event for each in journalled if isinstance(each.event, Review)]
    return bool(rulings) and isinstance(rulings[-1], Exclude)


def _top(events: Sequence[Any], sample: Reference) -> Reference | None:
    figures = References({})
    for event in events:
        figures.record(event, 0) if isinstance(event, Reference) else figures.rule_on(event)
    return figures.of(sample.series, canonical_delivery(sample.delivery)).get(sample.date)


def _as_amend(event: Any) -> Any:
    return Amend(**asdict(event)) if isinstance(event, Trade | Tick) else event
