"""`indexfeed verify`: the auditor's check of a whole installation."""

import sys
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import click
from click.core import ParameterSource
from msgspec.structs import astuple

from ...processors.interface.arithmetic import EXACT
from ...schemas.names import did_you_mean, printable, quoted
from ...schemas.values import Value
from ...streams.journal.records import FeedSettings, LogEntry
from ...streams.journal.store import Store
from ..audit.kept import Kept, stored_keys
from ..audit.remote import RemoteStore
from ..audit.verify import Verdict
from ..audit.verify import verify as check
from ..audit.what_if import WhatIf
from ..reports.tables import figures, table
from .shared.installation import data_option, opened, run, with_cluster
from .shared.options import Failure, ProgressLine, catalogue_from, secret_option
from .shared.proofs import check_signatures, read_hashes, read_pinned, read_signatures, verify_evidence
from .shared.remote import reaching

if TYPE_CHECKING:
    from ...streams.kafka.cluster import Cluster


@click.command()
@data_option
@click.option("--backup", type=Path, metavar="FOLDER", help="Verify a backup instead.")
@click.option("--url", help="Verify a running service instead, over HTTP.")
@secret_option("key", "With --url: an auditor's key.")
@click.option("--evidence", type=Path, metavar="FILE", help="Verify one value's evidence instead, offline.")
@click.option(
    "--head",
    "hashes",
    multiple=True,
    metavar="HASH",
    callback=read_hashes,
    help="A hash that the journal must still hold.",
)
@click.option("--signed", multiple=True, type=Path, metavar="FILE", help="Signed values that you kept, one to a line.")
@click.option("--jwks", type=Path, metavar="FILE", help="The public keys that you trust.  [default: the feed's own]")
@click.option("--catalogue", "catalogues", multiple=True, type=Path, metavar="FILE", help="Suppose this catalogue.")
@click.option("--without", multiple=True, metavar="CONTRIBUTOR", help="Suppose that it had sent nothing.")
@with_cluster
def verify(
    data: Path | None,
    backup: Path | None,
    url: str | None,
    key: str | None,
    evidence: Path | None,
    hashes: tuple[str, ...],
    signed: tuple[Path, ...],
    jwks: Path | None,
    catalogues: tuple[Path, ...],
    without: tuple[str, ...],
    cluster: "Cluster | None",
) -> None:
    """Check the journal's hash chain, and work out every official value again. The service may be running.

    With --catalogue or --without, also show what would have differed. Exits with 1 if the check fails.
    """
    _check_usage()
    pinned, signatures = read_pinned(jwks), read_signatures(signed)
    if evidence:
        verify_evidence(evidence, pinned, hashes)
        return
    catalogue = catalogue_from(catalogues) if catalogues else None

    async def work() -> tuple[Verdict, WhatIf | None, Kept]:
        async with opened(data, cluster, backup) if url is None else _over_http(url, key) as (store, feed_settings):
            keys = await stored_keys(store) if signatures and pinned is None else pinned or {}
            sound, problems = check_signatures(signatures, keys)
            kept = Kept(hashes, sound)
            what_if = WhatIf(feed_settings, catalogue, without) if catalogue or without else None
            with ProgressLine("the journal", "records") as progress:

                def on_record(partition: int, entry: LogEntry) -> None:
                    progress.show(progress.count + 1)
                    kept.take(partition, entry)

                verdict = await check(store, feed_settings, on_record)
            await kept.read_values(store)
            for id in store.unmatched.values() if isinstance(store, RemoteStore) else ():
                problems.append(f"{id} is served by the API otherwise than it was published")
            for problem in (*problems, *kept.problems()):
                verdict.fail(problem)
            if what_if and not verdict.problems:
                await what_if.run(store)
            return verdict, what_if, kept

    verdict, what_if, kept = run(work())
    for problem in verdict.problems:
        click.echo(printable(problem))
    if verdict.problem_count:
        click.echo(f"FAILED: {verdict.problem_count} problem{'s' * (verdict.problem_count > 1)}.")
        sys.exit(1)
    for partition, head in enumerate(verdict.heads):
        click.echo(f"Partition {partition}: {head.number} records, chained to {head.hash}")
    waiting = f", and {verdict.unpublished} more are yet to be" if verdict.unpublished else ""
    click.echo(f"Verified: {verdict.agreed} official values follow from the journal as published{waiting}.")
    if verdict.signatures:
        click.echo(f"{verdict.standing} others do not. They stand as they were when reconciled:")
    for operator, reason, time in map(astuple, verdict.signatures):
        click.echo(printable(f"  {time:%Y-%m-%d %H:%M}Z, by {operator}: {reason}"))
    if verdict.earlier:
        click.echo(earlier_values(verdict))
    for finding in kept.findings():
        click.echo(finding)
    if what_if:
        _show_differences(what_if, verdict)


def _check_usage() -> None:
    """A check of something other than what was meant must not pass for a check of that."""
    context = click.get_current_context()
    given = {name for name in context.params if context.get_parameter_source(name) is ParameterSource.COMMANDLINE}
    sources = [f"--{name}" for name in ("url", "evidence", "backup", "kafka", "data") if name in given]
    if len(sources) > 1 and given & {"url", "evidence"}:
        raise click.UsageError(f"{' and '.join(sources)} each name what to verify; give one")
    if "evidence" in given and given & {"signed", "catalogues", "without"}:
        raise click.UsageError("--evidence does not go with --signed, --catalogue or --without")
    if "jwks" in given and not given & {"signed", "evidence"}:
        raise click.UsageError("--jwks needs something to check: --signed or --evidence")
    if given & {"key", "key_file"} and "url" not in given:
        raise click.UsageError("a key needs --url")


@asynccontextmanager
async def _over_http(url: str, key: str | None) -> AsyncIterator[tuple[Store, FeedSettings]]:
    with reaching(url, key) as client:
        store = RemoteStore(client)
        yield store, await store.feed_settings()


def earlier_values(verdict: Verdict) -> str:
    """Which values earlier rules produced, if any."""
    if not verdict.earlier:
        return ""
    counts = ", ".join(f"{count} by {rules}" for rules, count in sorted(verdict.earlier.items()))
    summary = f"Earlier rules produced {verdict.earlier.total()} values, which stand as published: {counts}."
    if not verdict.outdated:
        return f"{summary}\nToday's rules give the same figures for all of them."
    rows = [(value.id or "", rules, figures(value), figures(today)) for value, rules, today in verdict.outdated]
    listing = table(("value", "rules", "published", "by today's rules"), sorted(rows))
    return f"{summary}\nToday's rules would not give {len(rows)} of them:\n{listing}"


def _show_differences(what_if: WhatIf, verdict: Verdict) -> None:
    for name, count in what_if.left_out.items():
        if not count:
            hint = did_you_mean(name, sorted(what_if.contributors))
            raise Failure(f"the journal holds nothing from {quoted(name)} (--without){hint}")
    rows = [
        (index, period, *map(_price, pair), _change(*pair), " to ".join(f"{v.volume:f}" if v else "-" for v in pair))
        for index, period, *pair in what_if.differences(verdict.latest)
    ]
    click.echo(f"\n{len(rows)} of them would have differed." if rows else "\nNone would have differed.")
    if rows:
        header = ("index", "period", "published", "supposed", "change", "volume")
        click.echo(table(header, rows, right=header[2:5]))


def _price(value: Value | None) -> str:
    return f"{value.value:f}" if value else "none"


def _change(actual: Value | None, supposed: Value | None) -> str:
    if actual and supposed and actual.value is not None and supposed.value is not None:
        return f"{EXACT.subtract(supposed.value, actual.value):+f}"
    return ""
