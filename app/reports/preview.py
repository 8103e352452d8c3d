"""A dry run and a replacement, written for a terminal."""

from collections.abc import Iterator, Sequence

from ...schemas.previews import ColumnRead, Preview, PreviewRow
from ...schemas.receipts import Replacement
from ..files.fields import COLUMN_FIELDS
from .tables import table

_INDICES_NAMED = 2


def preview_text(preview: Preview) -> str:
    return "\n\n".join(_sections(preview))


def preview_summary(preview: Preview) -> str:
    acts = f", {preview.acts} cancels or operators' events" if preview.acts else ""
    return (
        f"{preview.events} events: {preview.counted} would count, {preview.kept} would be kept but not counted, "
        f"{preview.rejected} would be rejected{acts}"
    )


def replacement_summary(totals: Replacement) -> str:
    left = f", {totals.left_standing} gone but still in force" if totals.left_standing else ""
    return (
        f"Replaces {totals.of}: {totals.unchanged} unchanged, {totals.changed} changed, {totals.added} added, "
        f"{totals.removed} removed{left}"
    )


def columns_table(columns: Sequence[ColumnRead]) -> str:
    rows = [(str(each.number), each.heading, each.field or "(not used)", each.note) for each in columns]
    return table(("column", "heading", "read as", "note"), rows, ["column"])


def _sections(preview: Preview) -> Iterator[str]:
    if preview.columns:
        yield columns_table(preview.columns)
    if preview.first_rows:
        yield _events_table(preview.first_rows)
    if counting := [each for each in preview.placements if not each.reason]:
        rows = [
            (
                each.index or "(any that reads it)",
                each.period,
                str(each.rows),
                each.waiting_for and f"waits for {each.waiting_for}",
            )
            for each in counting
        ]
        yield table(("would count in", "period", "rows", "note"), rows, ["rows"])
    if kept := [each for each in preview.placements if each.reason]:
        rows = [(each.reason, str(each.rows), each.index, each.period) for each in kept]
        yield table(("would not count", "rows", "index", "period"), rows, ["rows"])


def _events_table(rows: Sequence[PreviewRow]) -> str:
    present = {name for row in rows for name in row.event}
    names = ["type", *(name for name in COLUMN_FIELDS if name in present - {"type", "id"}), *present & {"id"}]
    lines = [(str(row.row), *(_cell(row.event.get(name, "")) for name in names), _fate(row)) for row in rows]
    return table(("row", *names, "counts in"), lines, ["row", "price", "volume", "bid", "offer", "value"])


def _cell(field: object) -> str:
    return " ".join(map(str, field)) if isinstance(field, list | tuple) else str(field)


def _fate(row: PreviewRow) -> str:
    more = len(row.counts_in) - _INDICES_NAMED
    return (
        f"none: {row.reason}"
        if row.reason
        else ", ".join(row.counts_in[:_INDICES_NAMED]) + f" and {more} more" * (more > 0)
    )
