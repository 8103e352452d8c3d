"""`indexfeed keys`: makes, lists and revokes API keys."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import get_args

import click
from msgspec.structs import replace

from ...schemas.names import fold, printable, quoted
from ..admin.keys import KEYS_FILE, KeysError, Role, editing, new_key, read_keys
from ..reports.tables import table
from .shared.flags import flags
from .shared.options import DEFAULT_DATA, Command, Failure, setting


def _file_options(command: Command) -> Command:
    data = setting("--data", type=Path, default=DEFAULT_DATA, metavar="DIR", help="The data folder.")
    return data(keys_option(command))


keys_option = flags("keys_file")


@click.group()
def keys() -> None:
    """Manage API keys. A running service follows the file, and asks for a key once there is one."""


@keys.command()
@click.argument("name")
@click.option("--role", type=click.Choice(get_args(Role)), required=True)
@click.option("--index", "indices", multiple=True, metavar="ID", help="What it may read; * matches anything.")
@click.option("--requests-a-second", type=click.IntRange(1), default=100)
@_file_options
def add(name: str, role: Role, indices: tuple[str, ...], data: Path, keys_file: Path | None, **more: int) -> None:
    """Make a key, and print its secret, which is not kept. NAME is the contributor's, or the person's."""
    if role == "subscriber" and not indices:
        raise click.UsageError("say which indices a subscriber may read with --index, or give --index '*'")
    if indices and role in ("operator", "auditor", "monitor"):
        raise click.UsageError(f"--index does not apply to the role {role}, which sees every index")
    with _failing(), editing(keys_file or data / KEYS_FILE) as held:
        key, secret = new_key(name=name, role=role, indices=indices or ("*",), **more)
        held.append(key)
    click.echo(secret)


@keys.command("list")
@_file_options
def list_keys(data: Path, keys_file: Path | None) -> None:
    """List the keys, without their secrets."""
    with _failing():
        held = read_keys(keys_file or data / KEYS_FILE)
    dates = [[f"{when:%Y-%m-%d}" if when else "" for when in (key.created, key.revoked)] for key in held]
    rows = ((key.id, key.name, key.role, " ".join(key.indices), *on) for key, on in zip(held, dates, strict=True))
    click.echo(table(("id", "name", "role", "indices", "created", "revoked"), rows))


@keys.command()
@click.argument("which", metavar="ID-OR-NAME")
@_file_options
def revoke(which: str, data: Path, keys_file: Path | None) -> None:
    """Revoke one key, or all that bear a name. Their open streams end within five seconds."""
    with _failing(), editing(keys_file or data / KEYS_FILE) as held:
        places = [n for n, key in enumerate(held) if not key.revoked and fold(which) in (key.id, fold(key.name))]
        if not places:
            raise KeysError(f"no key in use has the id or name {quoted(which)}")
        for place in places:
            held[place] = replace(held[place], revoked=datetime.now(UTC))
    click.echo(f"Revoked {', '.join(held[place].id for place in places)}.")


@contextmanager
def _failing() -> Iterator[None]:
    try:
        yield
    except KeysError as error:
        raise Failure(printable(str(error))) from None
