"""Other publishers' figures: every version of each, and which of them stands."""

from bisect import bisect_left, insort
from collections import Counter
from collections.abc import Callable, Mapping
from datetime import date
from typing import TYPE_CHECKING, Any

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from ...schemas.events import Exclude, Reference, Review
from ...schemas.names import fold
from ...schemas.outcomes import COUNTED, DUPLICATE, KEPT, Outcome, Reason
from ...schemas.times import Instant, canonical_delivery, delivery_days, delivery_month, instant
from ..state import Changes, Saved

if TYPE_CHECKING:
    from ..catalogue.calendars import Calendar

# Series, delivery and date.
FigureKey = tuple[str, str, str]


class Figure(Struct, array_like=True, gc=False):
    reference: Reference
    received: Instant
    excluded: bool = False


def outranked(version: int | None, standing: int | None) -> bool:
    """Versions decide only when both events carry one."""
    return version is not None and standing is not None and version < standing


class References:
    """Of the figures that count, the highest version stands, and then the last received."""

    def __init__(self, changes: Changes) -> None:
        self._changes = changes
        # Why a figure does not count, going by its sender and its size.
        self._objection: Callable[[Reference], Reason | None] = lambda reference: None
        self._versions: dict[FigureKey, _Versions] = {}
        self._series: dict[tuple[str, str], dict[date | None, Reference]] = {}
        self._flow_days: dict[tuple[str, int], list[FigureKey]] = {}
        # By series and id: where such figures first come; and by contributor too, whether they are excluded.
        self._with_id: dict[tuple[str, str], dict[FigureKey, int]] = {}
        self._rulings: dict[tuple[str, str, str], bool] = {}
        self._ruled_by: dict[tuple[str, str, str], str] = {}
        self.senders: set[str] = set()
        self.used: list[Any] | None = None

    def judge_by(self, objection: Callable[[Reference], Reason | None]) -> None:
        """After a change to the catalogue, or a ruling on a contributor."""
        self._objection = objection
        for subject in self._versions:
            self._select_standing(subject, 0)

    def record(self, reference: Reference, received: Instant) -> Outcome:
        subject, content = _subject(reference), _content(reference)
        held = self._versions.get(subject)
        if held and (
            held.excluded_contents[content] or (held.standing and _content(held.standing.reference) == content)
        ):
            return DUPLICATE
        versions = self._add(figure := Figure(reference, received))
        self._changes["reference", *subject, len(versions.figures) - 1] = figure
        if reason := self.objection(figure):
            return KEPT[reason]
        return COUNTED if versions.standing is figure else KEPT[Reason.SUPERSEDED]

    def rule_on(self, review: Review) -> tuple[Outcome, list[Reference]]:
        """Exclude or reinstate. Also returns a figure of each subject that may have changed."""
        series, excludes = fold(review.series), isinstance(review, Exclude)
        if review.id:
            ruling = series, review.id, fold(review.contributor)
            if self._rulings.get(ruling) is excludes:
                return DUPLICATE, []
            self._rulings[ruling] = self._changes["reference-ruling", *ruling] = excludes
            self._ruled_by[ruling] = self._changes["reference-ruler", *ruling] = fold(review.operator)
            first_places = self._with_id.get((series, review.id), {})
        else:
            subject = series, canonical_delivery(review.delivery), str(review.date or "")
            versions = self._versions.get(subject) or _Versions()
            candidates = versions.stood if excludes else versions.excluded
            if versions.figures and not candidates:
                return DUPLICATE, []
            first_places = dict.fromkeys([subject], candidates[-1]) if candidates else {}
            for place in first_places.values():
                self._changes["reference", *subject, place] = versions.mark(place, excludes)
        for subject, place in first_places.items():
            self._select_standing(subject, place)
        changed = [self._versions[subject].figures[place].reference for subject, place in first_places.items()]
        return COUNTED if changed else KEPT[Reason.TRADE_NOT_KNOWN], changed

    def ruled_by(self, reference: Reference) -> set[str]:
        """Who has ruled on its id, perhaps before it came."""
        rulings = ((fold(reference.series), reference.id, whose) for whose in ("", fold(reference.contributor)))
        return {self._ruled_by.get(ruling, "") for ruling in rulings}

    def objection(self, figure: Figure) -> Reason | None:
        reference = figure.reference
        rulings = ((fold(reference.series), reference.id, whose) for whose in ("", fold(reference.contributor)))
        if figure.excluded or (reference.id and any(map(self._rulings.get, rulings))):
            return Reason.TRADE_EXCLUDED
        return self._objection(reference)

    def left_out(self, reference: Reference) -> Reason | None:
        """Why a figure that was recorded does not count, other than that a later one stands."""
        figures = (self._versions.get(_subject(reference)) or _Versions()).figures
        return next((self.objection(figure) for figure in figures if figure.reference is reference), None)

    def of(self, series: str, delivery: str) -> Mapping[date | None, Reference]:
        found = self._series.get((fold(series), delivery), {})
        return found if self.used is None else RecordingDict(found, self.used)

    def undated(self, series: str, delivery: str, calendar: "Calendar") -> Mapping[date, Reference]:
        """The figures without a date, each taken to be of the day of its own time."""
        versions = self._versions.get((fold(series), delivery, "")) or _Versions()
        seen, days = versions.by_day.get(calendar.name, (0, {}))
        for figure in versions.figures[seen:]:
            day = calendar.day_of(instant(figure.reference.time))
            if self.objection(figure) is None and _displaces(figure, days.get(day)):
                days[day] = figure
        versions.by_day[calendar.name] = len(versions.figures), days
        found = {day: figure.reference for day, figure in days.items()}
        return found if self.used is None else RecordingDict(found, self.used)

    def flow_day(self, series: str, day: date) -> Reference | None:
        """The last received of those whose delivery days, or failing those whose date, take in the day."""
        subjects = self._flow_days.get((fold(series), day.toordinal()), ())
        standing = [(figure.received, each, figure) for each in subjects if (figure := self._versions[each].standing)]
        if not standing:
            return None
        _, (_, delivery, _), figure = max(standing)
        return self.of(series, delivery)[figure.reference.date]

    def restore(self, saved: Saved) -> None:
        for ruling, packed in saved.get("reference-ruling", ()):
            self._rulings[ruling[0], ruling[1], ruling[2]] = msgspec.msgpack.decode(packed)
        for ruling, packed in saved.get("reference-ruler", ()):
            self._ruled_by[ruling[0], ruling[1], ruling[2]] = msgspec.msgpack.decode(packed)
        for _, packed in sorted(saved.get("reference", ())):
            self._add(msgspec.msgpack.decode(packed, type=Figure))

    def _add(self, figure: Figure) -> "_Versions":
        reference, subject = figure.reference, _subject(figure.reference)
        versions = self._versions.get(subject) or self._versions.setdefault(subject, _Versions())
        place = len(versions.figures)
        versions.figures.append(figure)
        self.senders.add(reference.contributor)
        if figure.excluded:
            versions.mark(place, True)
        if reference.id:
            self._with_id.setdefault((subject[0], reference.id), {}).setdefault(subject, place)
        if not (place or delivery_month(reference.delivery)):
            first, last = delivery_days(reference.delivery or str(reference.date)) or (date.max, date.min)
            for day in range(first.toordinal(), last.toordinal() + 1):
                self._flow_days.setdefault((subject[0], day), []).append(subject)
        self._select_standing(subject, place)
        return versions

    def _select_standing(self, subject: FigureKey, start: int) -> None:
        """Find what stands, when the figures before `start` count as they did."""
        versions = self._versions[subject]
        del versions.stood[bisect_left(versions.stood, start) :]
        for place in range(start, len(versions.figures)):
            figure = versions.figures[place]
            if self.objection(figure) is None and _displaces(figure, versions.standing):
                versions.stood.append(place)
        versions.by_day = {key: seen for key, seen in versions.by_day.items() if seen[0] <= start}
        dated, day = self._series.setdefault(subject[:2], {}), versions.figures[0].reference.date
        dated.pop(day, None)
        dated |= {day: versions.standing.reference} if versions.standing else {}


class _Versions:
    """The figures for one series, delivery and date, in order of receipt."""

    def __init__(self) -> None:
        self.figures: list[Figure] = []
        # The places of those that have stood in turn, and of those that are excluded.
        self.stood: list[int] = []
        self.excluded: list[int] = []
        self.excluded_contents = Counter[Reference]()
        # For `undated`, by calendar: how many figures it has seen, and each day's.
        self.by_day: dict[str, tuple[int, dict[date, Figure]]] = {}

    @property
    def standing(self) -> Figure | None:
        return self.figures[self.stood[-1]] if self.stood else None

    def mark(self, place: int, excluded: bool) -> Figure:
        figure = self.figures[place]
        figure.excluded = excluded
        self.excluded_contents[_content(figure.reference)] += 1 if excluded else -1
        if excluded:
            insort(self.excluded, place)
        else:
            del self.excluded[bisect_left(self.excluded, place)]
        return figure


class RecordingDict(dict[Any, Any]):
    """Adds each item that is looked up to a list."""

    def __init__(self, held: Mapping[Any, Any], used: list[Any]) -> None:
        super().__init__(dict.items(held) if isinstance(held, dict) else held)
        self._used = used

    def __getitem__(self, key: Any) -> Any:
        self._used.append(super().__getitem__(key))
        return self._used[-1]

    def values(self) -> Any:
        return [self[key] for key in self]

    def items(self) -> Any:
        return [(key, self[key]) for key in self]

    def get(self, key: Any, default: Any = None) -> Any:
        return self[key] if key in self else default  # noqa: SIM401 (this is `get`)


def _displaces(figure: Figure, standing: Figure | None) -> bool:
    return standing is None or not outranked(figure.reference.version, standing.reference.version)


def _subject(reference: Reference) -> FigureKey:
    return fold(reference.series), canonical_delivery(reference.delivery), str(reference.date or "")


def _content(reference: Reference) -> Reference:
    """What is the same when a figure is sent again. The time of one without a date may be what dates it."""
    time = reference.time if reference.date is None else None
    return replace(reference, received=None, sent_by="", reason="", time=time)
