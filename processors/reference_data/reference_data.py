"""What every market may need to know: notices, references, determinations and excluded contributors."""

from bisect import bisect_right
from collections.abc import Mapping
from datetime import date, time
from operator import attrgetter
from typing import NamedTuple

import msgspec
from msgspec.structs import replace

from ...schemas.events import Approve, Determination, Exclude, Notice, Reference, Refuse, Reinstate, Review
from ...schemas.names import fold
from ...schemas.outcomes import COUNTED, DUPLICATE, KEPT, Outcome, Reason
from ...schemas.times import DAY, Instant, canonical_delivery, delivery_days
from ..state import Changes, Saved
from .coverage import Coverage
from .references import RecordingDict, References, outranked

SharedEvent = Notice | Reference | Determination | Approve | Refuse | Exclude | Reinstate
_Subject = tuple[str, ...]
# After this, a reinstated contributor is like any other. Otherwise its reinstater could never again approve alone.
_REINSTATEMENT_BEARS_FOR = 31 * DAY


class ContributorRuling(NamedTuple):
    number: int
    received: Instant
    excludes: bool
    product: str
    version: int | None
    author: str = ""


class ReferenceData:
    """The standing event on each subject: the highest version, then the last received."""

    def __init__(self, changes: Changes) -> None:
        self._changes = changes
        self._standing: dict[_Subject, Notice | Determination] = {}
        self._received: dict[_Subject, Instant] = {}
        # The subjects of the weekend-product notices, by term and trade date.
        self._substitutions: dict[_Subject, set[_Subject]] = {}
        self._determined: set[str] = set()
        self.figures = References(changes)
        # By contributor, and then by product; empty for all of them.
        self.rulings: dict[str, dict[str, list[ContributorRuling]]] = {}
        self._highest: dict[tuple[str, str], int] = {}
        self._last_ruling: dict[str, ContributorRuling] = {}
        self.coverage = Coverage(changes)

    def judge(self, event: Notice | Determination, received: Instant) -> Outcome:
        """What `record` would make of this event."""
        for subject in self._replaced_by(event):
            standing = self._standing[subject]
            if replace(standing, time=event.time, received=event.received, sent_by=event.sent_by) == event:
                return DUPLICATE
            # Under the replay clock, notices may be applied in another order than they were received in.
            earlier = received < self._received[subject] and not outranked(standing.version, event.version)
            if earlier or outranked(event.version, standing.version):
                return KEPT[Reason.SUPERSEDED]
        return COUNTED

    def record(self, event: Notice | Determination, received: Instant) -> None:
        subject = _subject(event)
        for replaced in self._replaced_by(event):
            del self._standing[replaced], self._received[replaced]
            self._changes["fact", *replaced] = None
            self._substitutions.get(replaced[1:3], set()).discard(replaced)
        self._standing[subject], self._received[subject] = self._changes["fact", *subject] = event, received
        if isinstance(event, Determination):
            self._determined.add(event.index)
        elif subject[0] == "weekend-product":
            self._substitutions.setdefault(subject[1:3], set()).add(subject)

    def rule_on(self, contributor: str, product: str, review: Review, received: Instant) -> Outcome:
        """Exclude or reinstate a contributor: in one product or, with none, in all."""
        last = self._last_ruling.get(contributor)
        ruling = ContributorRuling(
            last.number + 1 if last else 0,
            received,
            isinstance(review, Exclude),
            product,
            review.version,
            fold(review.operator),
        )
        if last and last[2:5] == ruling[2:5]:
            return DUPLICATE
        if outranked(ruling.version, self._highest.get((contributor, product))):
            return KEPT[Reason.SUPERSEDED]
        self.add_ruling(contributor, ruling)
        return COUNTED

    def add_ruling(self, contributor: str, ruling: ContributorRuling) -> None:
        self.rulings.setdefault(contributor, {}).setdefault(ruling.product, []).append(ruling)
        self._last_ruling[contributor] = self._changes["ruling", contributor, ruling.number] = ruling
        if ruling.version is not None:
            self._highest[contributor, ruling.product] = ruling.version

    def excluded(self, contributor: str, product: str, by: Instant) -> bool:
        if contributor not in self.rulings:
            return False
        lists = (self.rulings[contributor].get(scope, []) for scope in ("", product))
        heard = [each[n - 1] for each in lists if (n := bisect_right(each, by, key=attrgetter("received")))]
        return bool(heard) and max(heard).excludes

    def ruled_by(self, contributor: str, product: str, opens: Instant) -> str:
        """The author of the last ruling on the contributor, if it bears on a period that opens then."""
        scopes = self.rulings.get(contributor, {})
        last = max((scopes[scope][-1] for scope in ("", product) if scope in scopes), default=None)
        return last.author if last and (last.excludes or opens <= last.received + _REINSTATEMENT_BEARS_FOR) else ""

    def notices(self) -> list[Notice]:
        return [event for event in self._standing.values() if isinstance(event, Notice)]

    def note_uses(self) -> list[SharedEvent]:
        """From now on, each standing event that is looked up is added to the list returned."""
        used: list[SharedEvent] = []
        self._standing, self.figures.used = RecordingDict(self._standing, used), used
        return used

    def nos(self, month: str) -> date | None:
        notice = self._standing.get(("nos", month))
        return notice.date if isinstance(notice, Notice) else None

    def bid_week(self, month: str) -> tuple[date, date] | None:
        notice = self._standing.get(("bid-week", month))
        return (notice.date, notice.last_date or notice.date) if isinstance(notice, Notice) else None

    def business_day(self, calendar: str, day: date) -> bool | None:
        """What a notice says of the day, if one does."""
        notice = self._standing.get(("day", fold(calendar), day.isoformat()))
        return notice.kind == "business-day" if isinstance(notice, Notice) else None

    def moved_time(self, calendar: str, day: date, usual: time | None = None) -> time | None:
        """Where a notice has put that day's close or, with `usual`, one of its sampling times."""
        notice = self._standing.get((f"time {usual or ''}", fold(calendar), day.isoformat()))
        return notice.at if isinstance(notice, Notice) else None

    def references(self, series: str, delivery: str | None = None) -> Mapping[date | None, Reference]:
        """By date: a series' figures for that delivery or, without one, those that name none."""
        return self.figures.of(series, delivery or "")

    def monthly_figure(self, series: str, month: str) -> Reference | None:
        """Of the references for a delivery month, an undated one, or else the one dated last."""
        references = self.references(series, month)
        return references[max(references, key=lambda day: day or date.max)] if references else None

    def substitutions(self, term: str, traded: date) -> list[Notice]:
        """Of every hub."""
        subjects = sorted(self._substitutions.get((term, traded.isoformat()), ()))
        return [event for event in map(self._standing.get, subjects) if isinstance(event, Notice)]

    def has_determinations(self, *indices: str) -> bool:
        return not self._determined.isdisjoint(indices)

    def determination(self, index: str, period: str) -> Determination | None:
        event = self._standing.get(("determination", index, period))
        return event if isinstance(event, Determination) else None

    def restore(self, saved: Saved) -> None:
        for _, packed in saved.get("fact", ()):
            self.record(*msgspec.msgpack.decode(packed, type=tuple[Notice | Determination, Instant]))
        for (contributor, _), packed in sorted(saved.get("ruling", ())):
            self.add_ruling(contributor, msgspec.msgpack.decode(packed, type=ContributorRuling))
        self.coverage.restore(saved)
        self.figures.restore(saved)

    def _replaced_by(self, event: Notice | Determination) -> list[_Subject]:
        """Two substitutes may share a trade date, so long as they share no delivery day."""
        subject = _subject(event)
        if subject[0] != "weekend-product":
            return [subject] if subject in self._received else []
        same_hub = (other for other in self._substitutions.get(subject[1:3], ()) if other[:-1] == subject[:-1])
        return [other for other in same_hub if _overlap(other[-1], subject[-1])]


def _overlap(*deliveries: str) -> bool:
    firsts, lasts = zip(*filter(None, map(delivery_days, deliveries)), strict=True)
    return max(firsts) <= min(lasts)


def _subject(event: Notice | Determination) -> _Subject:
    if isinstance(event, Determination):
        return "determination", event.index, event.period
    if event.kind in ("nos", "bid-week"):
        return event.kind, canonical_delivery(event.delivery)
    if event.kind == "weekend-product":
        return event.kind, str(event.term), event.date.isoformat(), fold(event.location), event.delivery
    moved = {"close": "time ", "sampling-time": f"time {event.usual}"}
    return moved.get(event.kind, "day"), fold(event.calendar), event.date.isoformat()
