"""`indexfeed backfill`: loads history into an empty installation."""

import hashlib
import sys
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import msgspec

from ...processors.catalogue.rulebook import Rulebook
from ...schemas.names import printable
from ...schemas.outcomes import Rejected, Rejection
from ...schemas.times import stamp
from ...streams.journal.records import BACKFILL_FORMAT, Backfill
from ..files.options import ReadOptions
from ..files.rows import EventBlock
from .shared.flags import flags
from .shared.from_files import nos_notice, nos_option, read_instant
from .shared.installation import run, with_cluster
from .shared.options import (
    DEFAULT_DATA,
    Failure,
    ProgressLine,
    catalogue_from,
    catalogue_option,
    file_options,
    files_argument,
    open_all,
    warn,
)

if TYPE_CHECKING:
    from ...streams.kafka.cluster import Cluster
    from ..backfill.past_events import PastEvents

# Their fingerprints must fit in the journal's first record, beside the catalogue.
_MOST_FILES = 10_000


class _RowsRejected(Failure):
    exit_code = 1


@click.command()
@files_argument
@file_options
@catalogue_option
@nos_option
@click.option(
    "--complete-until",
    metavar="TIME",
    help="No event before this time, which may be ahead, is missing from the files.  [default: their last event]",
)
@click.option("--skip-rejected", is_flag=True, help="Load the other rows, even though some are rejected.")
@click.option("--waive-approval", is_flag=True, help="Publish history without the approval that its index asks for.")
@flags("data", "partitions")
@with_cluster
def backfill(
    files: tuple[str, ...],
    catalogues: tuple[Path, ...],
    nos: tuple[str, ...],
    complete_until: str | None,
    skip_rejected: bool,
    waive_approval: bool,
    data: Path | None,
    partitions: int,
    cluster: "Cluster | None",
    **reading: Any,
) -> None:
    """Load history into an empty installation, which `serve` then carries on under the wall clock.

    After an interruption, run the same command again. Exits with 1 if any row was rejected, and 2 if it cannot go on.
    """
    from ..backfill.destination import in_folder, on_cluster
    from ..backfill.loader import Loader
    from ..backfill.past_events import PastEvents
    from ..reports.backfill_summary import backfill_summary

    options, rulebook = ReadOptions(**reading), Rulebook(catalogue_from(catalogues))
    notices = EventBlock(range(1, len(nos) + 1), list(map(nos_notice, nos)))
    vouched = read_instant("--complete-until", complete_until, options.timezone) if complete_until else None
    if len(files) > _MOST_FILES:
        raise Failure(f"a backfill takes at most {_MOST_FILES:,} files; join some of them")
    prints = list(map(_fingerprint, files))
    settings = hashlib.sha256(msgspec.json.encode([options.stated(), nos, vouched], order="sorted")).hexdigest()

    async def work() -> bool:
        """True if no row was rejected."""
        async with on_cluster(cluster, partitions) if cluster else in_folder(data or DEFAULT_DATA) as destination:
            wanted = Backfill(BACKFILL_FORMAT, tuple(prints), settings, destination.now, waive_approval)
            loader = await Loader.begin(destination, rulebook.catalogue, wanted)
            if loader.backfill.finished:
                click.echo("These files have been backfilled here already. Nothing was changed.")
                return True
            # Events of one instant go in the order of their files, so a second run keeps the order of the first.
            names = ["--nos", *map(dict(zip(prints, files, strict=True)).__getitem__, loader.backfill.files)]

            def refused(file: int, row: int, fault: Rejected | Rejection) -> None:
                warn(f"{names[file]}: row {row}: rejected: {fault.reason}: {fault.detail}")

            _warn_of_approval(rulebook, waive_approval)
            with ExitStack() as stack:
                try:
                    scratch = stack.enter_context(tempfile.TemporaryFile())
                    past = PastEvents(rulebook, loader.backfill.until, scratch, refused)
                    past.add_file(0, iter([notices]), lambda: None)
                    _read(names, options, rulebook, past)
                    _check(past, len(nos), vouched, skip_rejected)
                except Failure:
                    await loader.release_files()
                    raise
                except OSError as error:
                    where = f"or sort them in {tempfile.gettempdir()} (TMPDIR)"
                    raise Failure(printable(f"cannot read the files, {where}: {error.strerror}")) from None
                with ProgressLine("writing the journal", f"of {past.count:,} events") as progress:
                    await loader.write_journal(past, vouched or past.last, progress.show)
            with ProgressLine("calculating", "events") as progress:
                summary = await loader.publish(progress.show, lambda each: refused(each.partition, each.offset, each))
            summary.outcomes["rejected", ""] += past.rejected
            click.echo(backfill_summary(loader.backfill, summary))
            return not any(count for (kind, _), count in summary.outcomes.items() if kind == "rejected")

    sys.exit(0 if run(work()) else 1)


def _fingerprint(name: str) -> str:
    try:
        if name == "-" or Path(name).is_fifo():
            raise Failure(printable(f"{name}: a backfill may have to read its files again, so it takes no pipe"))
        with open(name, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:16]
    except OSError as error:
        raise Failure(printable(f"{name}: {error.strerror}")) from None


def _warn_of_approval(rulebook: Rulebook, is_waived: bool) -> None:
    needing = [index.id for index in rulebook.catalogue.indices if index.needs_approval]
    if needing and not is_waived:
        warn(f"{', '.join(needing)}: history waits for approval like any value, unless you give --waive-approval")


def _read(names: Sequence[str], options: ReadOptions, rulebook: Rulebook, past: "PastEvents") -> None:
    """One file is open at a time, since there may be thousands."""
    with ProgressLine("reading", "events") as progress:
        for number, name in enumerate(names[1:], 1):
            with ExitStack() as stack:
                ((_, _, rows),) = open_all([name], options, stack, rulebook)
                past.add_file(number, rows.blocks(), lambda: progress.show(past.count))
                progress.show(past.count)
                for note in rows.notes:
                    warn(f"{name}: {note}")


def _check(past: "PastEvents", notices: int, vouched: int | None, skip_rejected: bool) -> None:
    if past.rejected and not skip_rejected:
        raise _RowsRejected(
            f"nothing was loaded, because {past.rejected:,} {'row was' if past.rejected == 1 else 'rows were'} "
            "rejected and history cannot be added later. Mend the files, or give --skip-rejected"
        )
    if past.count <= notices:
        raise Failure("the files hold no events, so nothing was loaded")
    if vouched is not None and vouched < past.last:
        raise Failure(f"--complete-until is before the files' last event, which was received at {stamp(past.last)}")
