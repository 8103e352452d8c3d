"""The options by which an operator signs an act: who does it, and why."""

import getpass
from collections.abc import Callable
from functools import wraps
from typing import Any

import click

Decorator = Callable[[Callable[..., None]], Callable[..., None]]


def operator_option(meaning: str) -> Decorator:
    return click.option("--operator", default=getpass.getuser, show_default="your login name", help=meaning)


def accept_options(accepting: str, reason_kept: str) -> Decorator:
    """Adds `accept`, `reason` and `operator`, to a command that only lists what it would do unless it is accepted."""

    def add(command: Callable[..., None]) -> Callable[..., None]:
        @click.option("--accept", is_flag=True, help=accepting)
        @click.option("--reason", help=f"With --accept: why. {reason_kept}")
        @operator_option("With --accept: who.")
        @wraps(command)
        def signed(accept: bool, reason: str | None, operator: str, **arguments: Any) -> None:
            if accept and not operator.strip():
                raise click.UsageError("--accept needs an --operator")
            if accept and not (reason or "").strip():
                raise click.UsageError("--accept needs a --reason")
            command(accept=accept, reason=reason, operator=operator, **arguments)

        return signed

    return add
