"""`indexfeed schema`: prints a machine-readable description."""

import click
import msgspec

from ...schemas.parsing import encode


@click.command()
@click.argument(
    "name",
    type=click.Choice(["openapi", "asyncapi", "event", "value", "rejection", "receipt", "explanation", "catalogue"]),
)
def schema(name: str) -> None:
    """Print the OpenAPI or AsyncAPI document, or a JSON Schema."""
    from ..api.routes.schemas import DOCUMENTS

    click.echo(msgspec.json.format(encode(DOCUMENTS[name]())))
