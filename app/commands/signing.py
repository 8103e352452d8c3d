"""`indexfeed signing`: lists, rotates and revokes the keys that sign values."""

import json
import re
from collections.abc import Callable
from datetime import UTC, datetime
from functools import wraps
from pathlib import Path
from typing import Any

import click

from ...schemas.names import printable, quoted
from ...streams.runtime.errors import CannotRun
from ...streams.signing.jws import key_set
from ...streams.signing.key_file import (
    SIGNING_KEYS_FILE,
    SigningKey,
    SigningKeys,
    editing_signing_keys,
    read_signing_keys,
)
from ..reports.tables import table
from .shared.flags import flags
from .shared.moments import Moment
from .shared.options import DEFAULT_DATA, Failure


def _with_file(command: Callable[..., None]) -> Callable[..., None]:
    @flags("data", "signing_keys")
    @wraps(command)
    def with_path(data: Path | None, signing_keys: Path | None, **arguments: Any) -> None:
        folder = data or DEFAULT_DATA
        # A new file in a mistyped folder would look like success, and change nothing.
        if not (signing_keys or folder.is_dir()):
            raise Failure(printable(f"there is no data folder {folder}; name one with --data, or give --signing-keys"))
        try:
            command(path=signing_keys or folder / SIGNING_KEYS_FILE, **arguments)
        except CannotRun as error:
            raise Failure(printable(str(error))) from None

    return with_path


@click.group()
def signing() -> None:
    """Manage the keys that sign values. A running service follows the file."""


@signing.command()
@click.option("--from", "signs_from", type=Moment(), help="Publish it now, and sign with it from then: 7d, or a date.")
@_with_file
def rotate(signs_from: datetime | None, path: Path) -> None:
    """Make a new signing key, or the first. Earlier keys stay published, so their signatures still verify."""
    with editing_signing_keys(path) as held:
        key = held.add(signs_from)
    click.echo(key.kid)


# A key's id may begin with a hyphen.
@signing.command(context_settings={"ignore_unknown_options": True, "help_option_names": ["--help"]})
@click.argument("kid")
@click.option("--other-node", is_flag=True, help="The key is not in this file.")
@_with_file
def revoke(kid: str, other_node: bool, path: Path) -> None:
    """Take a key that may have been stolen out of the published keys, for good. Its signatures then fail."""
    if not re.fullmatch(r"[\w-]{43}", kid, re.ASCII):
        raise Failure(f"{quoted(kid)} is not a key's id, which has 43 characters")
    if not (other_node or kid in (key.kid for key in read_signing_keys(path).keys)):
        raise Failure(printable(f"{path} has no such key; if it is another node's, give --other-node"))
    with editing_signing_keys(path) as held:
        held.revoked = [*dict.fromkeys([*held.revoked, kid])]
    click.echo(f"Revoked {kid}.")


@signing.command("list")
@_with_file
def list_keys(path: Path) -> None:
    """List the file's keys."""
    held = read_signing_keys(path)
    click.echo(table(("kid", "state"), ((key.kid, _state(key, held)) for key in held.keys)))


@signing.command()
@_with_file
def public(path: Path) -> None:
    """Print the file's public keys as a JWK Set, for readers to pin."""
    click.echo(json.dumps(key_set(read_signing_keys(path).public), indent=2))


def _state(key: SigningKey, held: SigningKeys) -> str:
    if key.kid in held.revoked:
        return "revoked"
    if key.signs_from > datetime.now(UTC):
        return f"signs from {key.signs_from:%Y-%m-%d %H:%M}Z"
    return "signs" if key is held.current else "retired"
