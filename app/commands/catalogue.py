"""`indexfeed catalogue`: replaces a running feed's catalogue."""

from pathlib import Path

import click
import msgspec

from ...schemas.events import CatalogueChange
from ...schemas.names import printable
from ..client import Client
from .shared.acts import feed_time, operators_command
from .shared.options import Failure, catalogue_from


@operators_command()
@click.argument("files", nargs=-1, type=Path, metavar="[FILE]...")
def catalogue(files: tuple[Path, ...], client: Client, operator: str, reason: str) -> None:
    """Replace a running feed's catalogue with this release's indices, holidays and zones, plus FILEs.

    No published value changes. An index of your own that is in none of the FILEs is withdrawn.
    """
    new = catalogue_from(files)
    change = CatalogueChange(time=feed_time(client), operator=operator, reason=reason, catalogue=new)
    for rejection in client.submit([msgspec.to_builtins(change)]).rejections:
        raise Failure(printable(rejection.detail))
    click.echo(f"The catalogue now has {len(new.indices)} indices.")
