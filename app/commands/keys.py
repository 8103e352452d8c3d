"""`indexfeed keys`: makes, lists, rotates and revokes API keys."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, get_args

import click
from msgspec.structs import asdict, replace

from ...schemas.names import fold, printable, quoted
from ..admin.keys import KEYS_FILE, Key, KeysError, Role, editing, new_key, read_keys
from ..reports.tables import table
from .shared.flags import flags
from .shared.moments import Moment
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
@click.option("--product", "products", multiple=True, metavar="PATTERN", help="Products and series that it may write.")
@click.option("--official-only", is_flag=True, help="Show a subscriber no live value.")
@click.option("--expires", type=Moment(), help="A date in UTC, a time with a zone, or a span such as 90d.")
@click.option("--requests-a-second", type=click.IntRange(1), default=100)
@_file_options
def add(name: str, role: Role, indices: tuple[str, ...], data: Path, keys_file: Path | None, **more: Any) -> None:
    """Make a key, and print its secret, which is not kept. NAME is the contributor's, or the person's."""
    if role == "subscriber" and not indices:
        raise click.UsageError("say which indices a subscriber may read with --index, or give --index '*'")
    if indices and role in ("operator", "auditor", "monitor"):
        raise click.UsageError(f"--index does not apply to the role {role}, which sees every index")
    if more["products"] and role not in ("contributor", "assessor", "operator"):
        raise click.UsageError(f"--product does not apply to the role {role}, which writes nothing")
    if more["official_only"] and role != "subscriber":
        raise click.UsageError("--official-only applies only to a subscriber")
    if "*" in more["products"]:
        more["products"] = ()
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
    click.echo(table(("id", "name", "role", "indices", "created", "revoked", "expires", "limits"), map(_row, held)))


def _row(key: Key) -> tuple[str, ...]:
    dates = (f"{when:%Y-%m-%d}" if when else "" for when in (key.created, key.revoked))
    expires = f"{key.expires.astimezone(UTC):%Y-%m-%d %H:%M}Z" if key.expires else ""
    limits = "official only" if key.official_only else ", ".join(key.products)
    return key.id, key.name, key.role, " ".join(key.indices), *dates, expires, limits


@keys.command()
@click.argument("which", metavar="ID-OR-NAME")
@click.option(
    "--overlap", "until", type=Moment(), default="24h", help="How long the old key goes on working; 0s ends it."
)
@click.option("--expires", type=Moment(), help="Of the new key.  [default: after as long as the old one was given]")
@_file_options
def rotate(which: str, until: datetime, expires: datetime | None, data: Path, keys_file: Path | None) -> None:
    """Make a key with the same name, role and limits as another, which then expires. Prints the new secret."""
    with _failing(), editing(keys_file or data / KEYS_FILE) as held:
        named = _places(held, which)
        # One that has expired can be renewed, if it has no successor.
        place, *others = [each for each in named if held[each].in_use] or named[-1:]
        if others:
            ids = ", ".join(held[each].id for each in (place, *others))
            raise KeysError(f"{quoted(which)} has several keys; give one's id: {ids}")
        old = held[place]
        if old.expires and old.created and not expires:
            expires = datetime.now(UTC) + (old.expires - old.created)
        key, secret = new_key(**asdict(old) | {"expires": expires})
        held[place] = replace(old, expires=(until := min(until, old.expires or until)))
        held.append(key)
    click.echo(secret)
    click.echo(f"{key.id} replaces {old.id}, which works until {until:%Y-%m-%d %H:%M:%S}Z.", err=True)


@keys.command()
@click.argument("which", metavar="ID-OR-NAME")
@_file_options
def revoke(which: str, data: Path, keys_file: Path | None) -> None:
    """Revoke one key, or all that bear a name. Their open streams end within five seconds."""
    with _failing(), editing(keys_file or data / KEYS_FILE) as held:
        places = _places(held, which)
        for place in places:
            held[place] = replace(held[place], revoked=datetime.now(UTC))
    click.echo(f"Revoked {', '.join(held[place].id for place in places)}.")


def _places(held: list[Key], which: str) -> list[int]:
    places = [n for n, key in enumerate(held) if not key.revoked and fold(which) in (key.id, fold(key.name))]
    if not places:
        raise KeysError(f"no key in use has the id or name {quoted(which)}")
    return places


@contextmanager
def _failing() -> Iterator[None]:
    try:
        yield
    except KeysError as error:
        raise Failure(printable(str(error))) from None
