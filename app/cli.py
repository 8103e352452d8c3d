"""The `indexfeed` command. Each module of `commands` holds one subcommand, under the module's own name."""

import pkgutil
from collections import UserDict
from importlib import import_module
from typing import Any

import click

from ..processors.catalogue.guard import PluginFault
from ..schemas.names import printable
from ..streams.runtime.garbage import collect_garbage_rarely
from . import commands
from .commands.shared.options import Failure


class _Subcommands(UserDict[str, Any]):
    """Imports each when it is first asked for, so that a quick command does not wait for the server's libraries."""

    def __init__(self) -> None:
        super().__init__({module.name: None for module in pkgutil.iter_modules(commands.__path__) if not module.ispkg})

    def __getitem__(self, name: str) -> click.Command:
        return self.data[name] or getattr(import_module(f"{commands.__name__}.{name}"), name)


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        collect_garbage_rarely()  # before the subcommand is imported, which it also speeds up
        try:
            return super().invoke(ctx)
        except PluginFault as fault:
            raise Failure(printable(str(fault))) from None


@click.group(
    cls=_Commands,
    commands=_Subcommands(),
    context_settings={"help_option_names": ["-h", "--help"], "show_default": True},
)
@click.version_option(package_name="indexfeed")
def main() -> None:
    """A settlement-grade engine for energy price indices. Try `indexfeed demo`."""
