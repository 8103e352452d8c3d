"""`indexfeed evidence`: one value's evidence, as a file that can be checked offline."""

from pathlib import Path

import click

from ...schemas.names import printable
from ..client import Client
from .shared.installation import run
from .shared.options import Failure
from .shared.remote import with_client


@click.command()
@click.argument("index")
@click.argument("period")
@click.argument("file", type=Path)
@click.option("--revision", type=click.IntRange(1), help="[default: the latest]")
@with_client
def evidence(index: str, period: str, file: Path, revision: int | None, client: Client) -> None:
    """Save a signed value and the journal behind it in a new FILE, for `verify --evidence`. It needs an auditor's key.

    The file holds all that the value's journal partition had received by then, with every contributor's trades.
    """
    from ..audit.evidence import write_evidence
    from ..audit.remote import RemoteStore

    if file.exists():
        raise Failure(printable(f"{file} exists; give a new file"))
    signed, keys = client.signed(index, period, revision), client.public_keys()

    async def work() -> None:
        await write_evidence(RemoteStore(client), signed, keys, file)

    try:
        run(work())
    except OSError as error:
        raise Failure(printable(f"cannot write {file}: {error.strerror}")) from None
    click.echo(printable(f"{file} holds {signed.value.id}, signed, and {signed.journal.record} journal records."))
