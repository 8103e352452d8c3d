"""The `indexfeed` command."""

import click

from ..streams.runtime.garbage import collect_garbage_rarely
from .commands import calc as offline
from .commands import demo as simulating
from .commands import doctor as upkeep
from .commands import explain as reading
from .commands import gap, keys
from .commands import reconcile as reconciling
from .commands import serve as serving
from .commands import submit as sending
from .commands import table as reports
from .commands import verify as verifying
from .commands.shared import acts as operating


@click.group(context_settings={"help_option_names": ["-h", "--help"], "show_default": True})
@click.version_option(package_name="indexfeed")
def main() -> None:
    """A settlement-grade engine for energy price indices. Try `indexfeed demo`."""
    collect_garbage_rarely()


for command in (
    *(simulating.demo, simulating.simulate, serving.serve, keys.keys),
    *(upkeep.doctor, upkeep.backup, upkeep.restore, reconciling.reconcile, gap.gap, upkeep.acls),
    *(offline.calc, offline.indices, offline.schema, reports.table, reports.report),
    *(sending.submit, sending.receipt, reading.watch, reading.calendar, reading.explain, verifying.verify),
    *(operating.notice, operating.exclude, operating.reinstate, operating.determine, operating.approve),
    *(operating.flagged, operating.catalogue),
):
    main.add_command(command)
