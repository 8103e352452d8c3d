"""What every market may need to know: notices, references, determinations and excluded contributors."""

from datetime import date, time
from typing import Any, NamedTuple

from msgspec.structs import replace

from ..schemas.events import Approve, Determination, Exclude, Notice, Reference, Reinstate, Review
from ..schemas.names import fold
from ..schemas.outcomes import COUNTED, DUPLICATE, KEPT, Outcome, Reason
from ..schemas.times import Instant, canonical_delivery, delivery_days, delivery_month
from .coverage import Coverage
from .state import Changes

Fact = Notice | Reference | Determination | Approve | Exclude | Reinstate


class ContributorRuling(NamedTuple):
    received: Instant
    excludes: bool
    product: str
    version: int | None


class Facts:
    """The standing statement on each subject: the highest version, then the last received."""

    def __init__(self, changes: Changes) -> None:
        self._changes = changes
        self._standing: dict[tuple[str, ...], Notice | Reference | Determination] = {}
        self._received: dict[tuple[str, ...], Instant] = {}
        self._series: dict[tuple[str, str], dict[date | None, Reference]] = {}
        self._flow_days: dict[tuple[str, int], tuple[str, ...]] = {}
        self._substitutions: set[tuple[str, ...]] = set()
        self.rulings: dict[str, list[ContributorRuling]] = {}
        self.coverage = Coverage(changes)

    def judge(self, fact: Notice | Reference | Determination, received: Instant) -> Outcome:
        """What `record` would make of this statement."""
        subject = _subject(fact)
        standing = self._standing.get(subject)
        if standing is None:
            return COUNTED
        if replace(standing, time=fact.time, received=fact.received) == fact:
            return DUPLICATE
        # Under the replay clock, notices may be heard in another order than they were received in.
        earlier = received < self._received[subject] and not outranked(standing.version, fact.version)
        return KEPT[Reason.SUPERSEDED] if earlier or outranked(fact.version, standing.version) else COUNTED

    def record(self, fact: Notice | Reference | Determination, received: Instant) -> None:
        subject = _subject(fact)
        self._standing[subject], self._received[subject] = self._changes["fact", *subject] = fact, received
        if isinstance(fact, Reference):
            self._series.setdefault((subject[1], subject[2]), {})[fact.date] = fact
            if not delivery_month(fact.delivery):
                first, last = delivery_days(fact.delivery or str(fact.date)) or (date.max, date.min)
                for day in range(first.toordinal(), last.toordinal() + 1):
                    held = self._flow_days.get((subject[1], day))
                    if held is None or (self._received[held], held) <= (received, subject):
                        self._flow_days[subject[1], day] = subject
        elif subject[0] == "weekend-product":
            self._substitutions.add(subject)

    def rule_on(self, contributor: str, product: str, review: Review, received: Instant) -> Outcome:
        """Exclude or reinstate a contributor: in one product or, with none, in all."""
        ruling = ContributorRuling(received, isinstance(review, Exclude), product, review.version)
        rulings = self.rulings.setdefault(contributor, [])
        if rulings and rulings[-1][1:] == ruling[1:]:
            return DUPLICATE
        if any(past.product == product and outranked(ruling.version, past.version) for past in rulings):
            return KEPT[Reason.SUPERSEDED]
        rulings.append(ruling)
        self._changes["rulings", contributor] = rulings
        return COUNTED

    def excluded(self, contributor: str, product: str, by: Instant) -> bool:
        for ruling in reversed(self.rulings.get(contributor, ())):
            if ruling.received <= by and ruling.product in ("", product):
                return ruling.excludes
        return False

    def note_uses(self) -> list[Fact]:
        """From now on, each standing statement that is looked up is added to the list returned."""
        used: list[Fact] = []
        self._standing = _Noting(self._standing, used)
        self._series = {key: _Noting(references, used) for key, references in self._series.items()}
        return used

    def nos(self, month: str) -> date | None:
        notice = self._standing.get(("nos", month))
        return notice.date if isinstance(notice, Notice) else None

    def business_day(self, calendar: str, day: date) -> bool | None:
        """What a notice says of the day, if one does."""
        notice = self._standing.get(("day", fold(calendar), day.isoformat()))
        return notice.kind == "business-day" if isinstance(notice, Notice) else None

    def moved_time(self, calendar: str, day: date, usual: time | None = None) -> time | None:
        """Where a notice has put that day's close or, with `usual`, one of its sampling times."""
        notice = self._standing.get((f"time {usual or ''}", fold(calendar), day.isoformat()))
        return notice.at if isinstance(notice, Notice) else None

    def references(self, series: str, delivery: str = "") -> dict[date | None, Reference]:
        return self._series.get((fold(series), delivery), {})

    def monthly_figure(self, series: str, month: str) -> Reference | None:
        """Of the references for a delivery month, an undated one, or else the one dated last."""
        references = self.references(series, month)
        return references[max(references, key=lambda day: day or date.max)] if references else None

    def flow_day(self, series: str, day: date) -> Reference | None:
        """The last reference received whose delivery days, or failing those whose date, take in the day."""
        fact = self._standing.get(self._flow_days.get((fold(series), day.toordinal()), ()))
        return fact if isinstance(fact, Reference) else None

    def substitutions(self) -> list[Notice]:
        return [fact for fact in map(self._standing.get, sorted(self._substitutions)) if isinstance(fact, Notice)]

    def determination(self, index: str, period: str) -> Determination | None:
        fact = self._standing.get(("determination", index, period))
        return fact if isinstance(fact, Determination) else None


class _Noting(dict[Any, Any]):
    def __init__(self, held: dict[Any, Any], used: list[Fact]) -> None:
        super().__init__(held)
        self._used = used

    def __getitem__(self, key: Any) -> Any:
        self._used.append(super().__getitem__(key))
        return self._used[-1]

    def get(self, key: Any, default: Any = None) -> Any:
        return self[key] if key in self else default  # noqa: SIM401 (this is `get`)


def outranked(version: int | None, standing: int | None) -> bool:
    """Versions decide only when both statements carry one."""
    return version is not None and standing is not None and version < standing


def _subject(fact: Notice | Reference | Determination) -> tuple[str, ...]:
    if isinstance(fact, Determination):
        return "determination", fact.index, fact.period
    delivery = canonical_delivery(fact.delivery)
    if isinstance(fact, Reference):
        return "reference", fold(fact.series), delivery, str(fact.date or "")
    if fact.kind == "nos":
        return "nos", delivery
    if fact.kind == "weekend-product":
        return fact.kind, str(fact.term), fold(fact.location), fact.date.isoformat()
    moved = {"close": "time ", "sampling-time": f"time {fact.usual}"}
    return moved.get(fact.kind, "day"), fold(fact.calendar), fact.date.isoformat()
