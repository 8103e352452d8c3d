"""Other publishers' figures: every statement of each, and which of them stands."""

from collections.abc import Callable, Iterable, Mapping
from datetime import date
from typing import Any

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from ..schemas.events import Exclude, Reference, Review
from ..schemas.names import fold
from ..schemas.outcomes import COUNTED, DUPLICATE, KEPT, Outcome, Reason
from ..schemas.times import Instant, canonical_delivery, delivery_days, delivery_month
from .state import Changes, Saved

# Series, delivery and date.
Subject = tuple[str, str, str]


class Figure(Struct, array_like=True, gc=False):
    reference: Reference
    received: Instant
    excluded: bool = False


def outranked(version: int | None, standing: int | None) -> bool:
    """Versions decide only when both statements carry one."""
    return version is not None and standing is not None and version < standing


class References:
    """Of the figures that count, the highest version stands, and then the last received."""

    def __init__(self, changes: Changes) -> None:
        self._changes = changes
        # Why a figure does not count, going by its sender and its size.
        self._objection: Callable[[Reference], Reason | None] = lambda reference: None
        self._figures: dict[Subject, list[Figure]] = {}
        self._standing: dict[Subject, Figure] = {}
        self._series: dict[tuple[str, str], dict[date | None, Reference]] = {}
        self._flow_days: dict[tuple[str, int], set[Subject]] = {}
        # By series and id: the subjects of such figures; and by contributor too, whether they are excluded.
        self._with_id: dict[tuple[str, str], set[Subject]] = {}
        self._rulings: dict[tuple[str, str, str], bool] = {}
        self._excluded: set[Reference] = set()
        self.senders: set[str] = set()
        self.used: list[Any] | None = None

    def judge_by(self, objection: Callable[[Reference], Reason | None]) -> None:
        """After a change to the catalogue, or a ruling on a contributor."""
        self._objection = objection
        for subject in self._figures:
            self._find_standing(subject)

    def record(self, reference: Reference, received: Instant) -> Outcome:
        subject = _subject(reference)
        standing = self._standing.get(subject)
        if (standing and _gist(standing.reference) == _gist(reference)) or _gist(reference) in self._excluded:
            return DUPLICATE
        figure = Figure(reference, received)
        self._changes["reference", *subject, len(self._figures.get(subject, ()))] = figure
        self._add(figure)
        if reason := self.objection(figure):
            return KEPT[reason]
        return COUNTED if self._standing[subject] is figure else KEPT[Reason.SUPERSEDED]

    def rule_on(self, review: Review) -> tuple[Outcome, list[Reference]]:
        """Exclude or reinstate. Also returns a figure of each subject that may have changed."""
        series, excludes = fold(review.series), isinstance(review, Exclude)
        if review.id:
            ruling = series, review.id, fold(review.contributor)
            if self._rulings.get(ruling) is excludes:
                return DUPLICATE, []
            self._rulings[ruling] = self._changes["reference-ruling", *ruling] = excludes
            subjects = sorted(self._with_id.get((series, review.id), ()))
        else:
            subject = series, canonical_delivery(review.delivery), str(review.date or "")
            figures = list(enumerate(self._figures.get(subject, ())))
            chosen = [(n, f) for n, f in figures if (f is self._standing.get(subject) if excludes else f.excluded)]
            if figures and not chosen:
                return DUPLICATE, []
            for number, figure in chosen[-1:]:
                figure.excluded = excludes
                (self._excluded.add if excludes else self._excluded.discard)(_gist(figure.reference))
                self._changes["reference", *subject, number] = figure
            subjects = [subject] if chosen else []
        for subject in subjects:
            self._find_standing(subject)
        changed = [self._figures[subject][-1].reference for subject in subjects]
        return COUNTED if changed else KEPT[Reason.TRADE_NOT_KNOWN], changed

    def objection(self, figure: Figure) -> Reason | None:
        reference = figure.reference
        rulings = ((fold(reference.series), reference.id, whose) for whose in ("", fold(reference.contributor)))
        if figure.excluded or (reference.id and any(map(self._rulings.get, rulings))):
            return Reason.TRADE_EXCLUDED
        return self._objection(reference)

    def left_out(self, reference: Reference) -> Reason | None:
        """Why a figure that was recorded does not count, other than that a later one stands."""
        found = (figure for figure in self._figures.get(_subject(reference), ()) if figure.reference is reference)
        return next(map(self.objection, found), None)

    def of(self, series: str, delivery: str) -> Mapping[date | None, Reference]:
        found = self._series.get((fold(series), delivery), {})
        return found if self.used is None else Noting(found, self.used)

    def undated(self, series: str, delivery: str, day_of: Callable[[Reference], date]) -> Mapping[date, Reference]:
        """The figures without a date, each taken to be of the day of its own time."""
        days: dict[date, Figure] = {}
        for figure in self._counting((fold(series), delivery, "")):
            if _displaces(figure, days.get(day := day_of(figure.reference))):
                days[day] = figure
        found = {day: figure.reference for day, figure in days.items()}
        return found if self.used is None else Noting(found, self.used)

    def flow_day(self, series: str, day: date) -> Reference | None:
        """The last received of those whose delivery days, or failing those whose date, take in the day."""
        subjects = [each for each in self._flow_days.get((fold(series), day.toordinal()), ()) if each in self._standing]
        if not subjects:
            return None
        found = self._standing[max(subjects, key=lambda each: (self._standing[each].received, each))].reference
        return self.of(series, canonical_delivery(found.delivery))[found.date]

    def restore(self, saved: Saved) -> None:
        for ruling, packed in saved.get("reference-ruling", ()):
            self._rulings[ruling[0], ruling[1], ruling[2]] = msgspec.msgpack.decode(packed)
        for _, packed in sorted(saved.get("reference", ())):
            self._add(msgspec.msgpack.decode(packed, type=Figure))

    def _add(self, figure: Figure) -> None:
        reference, subject = figure.reference, _subject(figure.reference)
        self._figures.setdefault(subject, []).append(figure)
        self.senders.add(reference.contributor)
        if figure.excluded:
            self._excluded.add(_gist(reference))
        if reference.id:
            self._with_id.setdefault((subject[0], reference.id), set()).add(subject)
        if not delivery_month(reference.delivery):
            first, last = delivery_days(reference.delivery or str(reference.date)) or (date.max, date.min)
            for day in range(first.toordinal(), last.toordinal() + 1):
                self._flow_days.setdefault((subject[0], day), set()).add(subject)
        self._weigh(subject, [figure] if self.objection(figure) is None else [])

    def _counting(self, subject: Subject) -> list[Figure]:
        return [figure for figure in self._figures.get(subject, ()) if self.objection(figure) is None]

    def _find_standing(self, subject: Subject) -> None:
        if was := self._standing.pop(subject, None):
            del self._series[subject[:2]][was.reference.date]
        self._weigh(subject, self._counting(subject))

    def _weigh(self, subject: Subject, figures: Iterable[Figure]) -> None:
        for figure in figures:
            if _displaces(figure, self._standing.get(subject)):
                self._standing[subject] = figure
                self._series.setdefault(subject[:2], {})[figure.reference.date] = figure.reference


class Noting(dict[Any, Any]):
    """Adds each item that is looked up to a list."""

    def __init__(self, held: Mapping[Any, Any], used: list[Any]) -> None:
        super().__init__(held)
        self._used = used

    def __getitem__(self, key: Any) -> Any:
        self._used.append(super().__getitem__(key))
        return self._used[-1]

    def get(self, key: Any, default: Any = None) -> Any:
        return self[key] if key in self else default  # noqa: SIM401 (this is `get`)


def _displaces(figure: Figure, standing: Figure | None) -> bool:
    return standing is None or not outranked(figure.reference.version, standing.reference.version)


def _subject(reference: Reference) -> Subject:
    return fold(reference.series), canonical_delivery(reference.delivery), str(reference.date or "")


def _gist(reference: Reference) -> Reference:
    """What is the same when a figure is sent again. The time of one without a date may be what dates it."""
    return replace(reference, received=None, time=reference.time if reference.date is None else None)
