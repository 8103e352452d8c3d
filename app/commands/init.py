"""`indexfeed init`: writes a starter folder."""

import os
import shlex
from importlib.resources import files
from pathlib import Path

import click
import msgspec

from ...schemas.names import printable
from ...schemas.parsing import encode
from ..admin.keys import KEYS_FILE, KeysError, editing, new_key
from ..reports.tables import table
from .shared.options import Failure

_COPIED = ("README.md", "catalogue.toml", "history.csv", "old-values.csv")
# Two operators, since an approval needs a second person.
_KEYS = {"operator-1": "operator", "operator-2": "operator", "broker": "contributor", "reader": "subscriber"}


@click.command()
@click.argument("folder", type=Path)
def init(folder: Path) -> None:
    """Write a starter FOLDER: a commented catalogue, keys, sample files and the next steps. It overwrites nothing."""
    from ..api.routes.schemas import DOCUMENTS

    contents = {name: (files("indexfeed.app") / "starter" / name).read_bytes() for name in _COPIED}
    contents["catalogue.schema.json"] = msgspec.json.format(encode(DOCUMENTS["catalogue"]())) + b"\n"
    if taken := [name for name in (*contents, KEYS_FILE) if os.path.lexists(folder / name)]:
        raise Failure(printable(f"{folder} already has {', '.join(taken)}, so nothing was written; give a new folder"))
    made = [new_key(name=name, role=role) for name, role in _KEYS.items()]
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        for name, content in contents.items():
            with (folder / name).open("xb") as file:
                file.write(content)
        with editing(folder / KEYS_FILE) as held:
            held += (key for key, _ in made)
    except OSError as error:
        raise Failure(printable(f"cannot write {error.filename or folder}: {error.strerror}")) from None
    except KeysError as error:
        raise Failure(printable(str(error))) from None
    click.echo(f"These keys are shown only now, so put them somewhere safe. {KEYS_FILE} holds just their hashes.\n")
    click.echo(table(("name", "role", "key"), ((key.name, key.role, secret) for key, secret in made)))
    click.echo(f"\nNext, {printable(shlex.join(['cd', str(folder)]))} and follow README.md.")
