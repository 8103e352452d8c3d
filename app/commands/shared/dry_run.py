"""`submit --dry-run`: asks the service what a file would do or, if none is running, works that out here."""

from collections.abc import Iterable, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import click

from ....processors.catalogue.rulebook import Rulebook
from ....processors.engine.admission import admit, stated_receipt
from ....schemas.names import printable
from ....schemas.outcomes import Rejected
from ....schemas.previews import ColumnRead, Preview
from ....schemas.receipts import RejectedRow
from ...client import Client, ServiceError
from ...files.options import ReadOptions, Unreadable
from ...files.rows import Rows
from ...reports.preview import columns_table, preview_summary, preview_text, replacement_summary
from ...sending.placing import Placing
from ...sending.preview import Previewer, columns_read
from .options import Failure, ProgressLine, catalogue_from, open_file, warn
from .receipts import RowProgress


def dry_run(
    files: Iterable[str], options: ReadOptions, client: Client, replaces: str | None, catalogues: tuple[Path, ...]
) -> bool:
    """True if no row would be rejected."""
    placing = (
        None if _is_served(client, replaces, catalogues) else Placing(Rulebook(catalogue_from(catalogues)), "replay")
    )
    all_accepted = True
    for name in files:
        with ExitStack() as stack, RowProgress(name) as progress:
            try:
                file = open_file(name, stack)
                is_json = name.lower().endswith((".jsonl", ".ndjson", ".json"))
                if placing:
                    with closing(Rows(file, options, is_json, placing.rulebook)) as rows:
                        preview = _preview_here(rows, placing, progress)
                else:
                    preview = client.preview_file(file, progress=progress.show, replaces=replaces, **options.to_query())
            except ServiceError as error:
                raise (
                    _refusal(name, error.detail, error.columns) if error.error == "unreadable-file" else error
                ) from None
            except Unreadable as error:
                raise _refusal(name, str(error), columns_read(error.columns)) from None
        _show(name, preview)
        all_accepted &= not preview.rejected and bool(preview.replacement or not replaces)
    return all_accepted


def _refusal(name: str, cause: str, columns: Sequence[ColumnRead]) -> Failure:
    """First shows how far the columns were understood, since mapping one is often the remedy."""
    if columns:
        click.echo(f"{columns_table(columns)}\n")
    return Failure(printable(f"{name}: {cause}"))


def _is_served(client: Client, replaces: str | None, catalogues: tuple[Path, ...]) -> bool:
    if not catalogues:
        try:
            client.get("/v1/status", dict[str, Any])
        except ServiceError as error:
            if error.status is not None or replaces:
                raise
            warn(error.detail)
        else:
            return True
    whose = "that catalogue" if catalogues else "the built-in catalogue"
    warn(f"Rows are judged as calc would: by {whose}, with no feed's notices or deadlines.")
    return False


def _preview_here(rows: Rows, placing: Placing, progress: ProgressLine) -> Preview:
    previewer = Previewer(placing)
    for count, (number, event, _) in enumerate(rows):
        try:
            if isinstance(event, Rejected):
                raise event
            admit(event, stated_receipt(event), placing.rulebook)
        except Rejected as fault:
            previewer.reject(RejectedRow(number, fault.reason, fault.detail))
        else:
            previewer.add(number, event)
        if not count % 4096:
            progress.show(count)
    return previewer.finish(rows.columns, rows.notes)


def _show(name: str, preview: Preview) -> None:
    if text := preview_text(preview):
        click.echo(f"{text}\n")
    for warning in preview.warnings:
        warn(f"{name}: {warning}")
    for row in preview.rejections:
        warn(f"{name}: row {row.row}: rejected: {row.reason}: {row.detail}")
    if preview.replacement:
        click.echo(replacement_summary(preview.replacement))
    click.echo(printable(f"{name}: {preview_summary(preview)}. Nothing was sent."))
