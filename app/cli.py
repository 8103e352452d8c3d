"""The `indexfeed` command."""

from typing import Any

import click

from ..processors.catalogue.guard import PluginFault
from ..schemas.names import printable
from ..streams.runtime.garbage import collect_garbage_rarely
from .commands import (
    acls,
    approve,
    backfill,
    backup,
    calc,
    calendar,
    catalogue,
    compare,
    demo,
    determine,
    doctor,
    evidence,
    exclude,
    explain,
    flagged,
    gap,
    indices,
    init,
    keys,
    methodology,
    notice,
    receipt,
    reconcile,
    reinstate,
    report,
    restore,
    schema,
    serve,
    signing,
    simulate,
    submit,
    table,
    verify,
    watch,
)
from .commands.shared.options import Failure


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except PluginFault as fault:
            raise Failure(printable(str(fault))) from None


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "show_default": True})
@click.version_option(package_name="indexfeed")
def main() -> None:
    """A settlement-grade engine for energy price indices. Try `indexfeed demo`."""
    collect_garbage_rarely()


for command in (
    acls.acls,
    approve.approve,
    backfill.backfill,
    backup.backup,
    calc.calc,
    calendar.calendar,
    catalogue.catalogue,
    compare.compare,
    demo.demo,
    determine.determine,
    doctor.doctor,
    evidence.evidence,
    exclude.exclude,
    explain.explain,
    flagged.flagged,
    gap.gap,
    indices.indices,
    init.init,
    keys.keys,
    methodology.methodology,
    notice.notice,
    receipt.receipt,
    reconcile.reconcile,
    reinstate.reinstate,
    report.report,
    restore.restore,
    schema.schema,
    serve.serve,
    signing.signing,
    simulate.simulate,
    submit.submit,
    table.table,
    verify.verify,
    watch.watch,
):
    main.add_command(command)
