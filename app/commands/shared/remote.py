"""How a command reaches a running service."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any

import click

from ....schemas.names import printable
from ...client import DEFAULT_URL, Client, ServiceError
from .options import Failure, secret_option


def with_client(command: Callable[..., None]) -> Callable[..., None]:
    """Adds --url and --key, and the keyword argument `client`."""

    @click.option("--url", default=DEFAULT_URL, envvar="INDEXFEED_URL", show_envvar=True, help="The service.")
    @secret_option("key", "Your API key, if the service has keys.")
    @wraps(command)
    def connected(url: str, key: str | None, **arguments: Any) -> None:
        with reaching(url, key) as client:
            command(client=client, **arguments)

    return connected


@contextmanager
def reaching(url: str, key: str | None) -> Iterator[Client]:
    """A refusal within the block ends the command, with a message that names the setting at fault."""
    try:
        client = Client(url, key)
    except ValueError as error:
        raise click.UsageError(f"--url or --key: {error}") from None
    try:
        yield client
    except ServiceError as error:
        setting = {None: " (--url)", 401: " (--key, or INDEXFEED_KEY)"}.get(error.status, "")
        raise Failure(printable(error.detail + setting)) from None
