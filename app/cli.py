"""The `indexfeed` command."""

import click

from .commands import client, offline, reports, serving


@click.group(context_settings={"help_option_names": ["-h", "--help"], "show_default": True})
@click.version_option(package_name="indexfeed")
def main() -> None:
    """A settlement-grade engine for energy price indices. Try `indexfeed demo`."""


for command in (
    serving.demo,
    serving.serve,
    offline.calc,
    offline.indices,
    reports.table,
    reports.report,
    client.submit,
    client.watch,
    client.catalogue,
):
    main.add_command(command)
