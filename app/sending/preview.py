"""A dry run: how a file is read, its first rows as events, and what would count where."""

from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any

from msgspec import to_builtins
from msgspec.structs import replace

from ...processors.interface import ask
from ...processors.trades.eligibility import nearest_miss
from ...processors.trades.history import History
from ...schemas.events import Event, Priced, Reference
from ...schemas.outcomes import Reason
from ...schemas.previews import ColumnRead, PeriodRows, Preview, PreviewRow
from ...schemas.receipts import RejectedRow
from ..files.fields import ColumnUse
from .placing import Placing

_FIRST_ROWS, _REJECTIONS_LISTED, _PLACEMENTS_LISTED = 10, 100, 300

# An index, a period, why a row does not count there, and the notice that the period waits for.
_Where = tuple[str, str, str, str]


class Previewer:
    """Takes a file's rows in order. `is_visible` says which indices the sender may learn of."""

    def __init__(self, placing: Placing, is_visible: Callable[[str], bool] = lambda index: True) -> None:
        self._placing, self._is_visible = placing, is_visible
        self._preview, self._rows_at = Preview(), Counter[_Where]()
        # By whether rows count there: how many places are listed, and whether there were more.
        self._listed, self._is_cut = Counter[bool](), False

    def reject(self, row: RejectedRow) -> None:
        self._preview.rejected += 1
        self._preview.rejections += [row] if self._preview.rejected <= _REJECTIONS_LISTED else []

    def add(self, number: int, event: Event) -> None:
        preview, received = self._preview, self._placing.received(event)
        if isinstance(event, Priced | Reference):
            places = self._of_reference(event) if isinstance(event, Reference) else self._of_priced(event, received)
            reason = places[0][2]
            preview.kept += bool(reason)
            preview.counted += not reason
        else:
            self._placing.hear(event, received)
            places, reason = [], ""
            preview.acts += 1
        places = [place if self._is_visible(place[0]) else ("", "", place[2], "") for place in places]
        places = [place for place in dict.fromkeys(places) if place[0] or reason or isinstance(event, Reference)]
        for place in places:
            self._note(place)
        if len(preview.first_rows) < _FIRST_ROWS:
            counts_in = [f"{index}/{period}" for index, period, _, _ in places if index and not reason]
            fields: dict[str, Any] = to_builtins(event)
            fields.pop("catalogue", None)
            preview.first_rows.append(PreviewRow(number, fields, counts_in, reason))

    def finish(self, columns: Iterable[ColumnUse], warnings: Iterable[str]) -> Preview:
        preview = self._preview
        in_order = sorted(self._rows_at.items(), key=lambda item: (item[0][2], item[0]))
        cut = [f"the rows reach more periods than the {_PLACEMENTS_LISTED} that are listed"] if self._is_cut else []
        return replace(
            preview,
            events=preview.counted + preview.kept + preview.rejected + preview.acts,
            columns=columns_read(columns),
            placements=[PeriodRows(index, period, rows, *rest) for (index, period, *rest), rows in in_order],
            warnings=[*warnings, *cut],
        )

    def _note(self, place: _Where) -> None:
        if place not in self._rows_at:
            if self._listed[not place[2]] >= _PLACEMENTS_LISTED:
                self._is_cut = True
                return
            self._listed[not place[2]] += 1
        self._rows_at[place] += 1

    def _of_priced(self, event: Any, received: int) -> list[_Where]:
        """Where it counts or, if nowhere, where it came nearest."""
        allocations = self._placing.allocations(History([(received, event)]))
        reasons = [each.reason or ask.disqualification(each.method, event) for each in allocations]
        nearest = None if None in reasons else nearest_miss(reasons) or self._placing.refusal(event)
        found = [
            (each.method.definition.id, each.label, str(reason or ""), each.schedule.waiting_for or "")
            for each, reason in zip(allocations, reasons, strict=True)
            if reason == nearest
        ]
        return found or [("", "", str(nearest), "")]

    def _of_reference(self, reference: Reference) -> list[_Where]:
        periods = self._placing.periods_using(reference)
        if periods is None or self._placing.is_set_aside(reference):
            return [("", "", str(Reason.SERIES_NOT_USED if periods is None else Reason.CONTRIBUTOR_EXCLUDED), "")]
        return [(index, period, "", "") for index, period in periods or [("", "")]]


def columns_read(columns: Iterable[ColumnUse]) -> list[ColumnRead]:
    return [ColumnRead(each.number, each.heading, each.field, each.note) for each in columns]
