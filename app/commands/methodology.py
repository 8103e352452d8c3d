"""`indexfeed methodology`: an index's rules in plain language."""

from pathlib import Path
from urllib.parse import quote

import click
from click.core import ParameterSource

from ...processors.catalogue.rulebook import Rulebook
from ...processors.queries.methodology import statement_of
from ...schemas.names import did_you_mean, quoted
from ..client import Client
from ..reports.statement import statement_text
from .shared.options import Failure, catalogue_from, catalogue_option
from .shared.remote import with_client


@click.command()
@click.argument("index")
@catalogue_option
@with_client
def methodology(index: str, catalogues: tuple[Path, ...], client: Client) -> None:
    """Print an index's methodology statement, generated from its settings.

    It asks the service if --url or INDEXFEED_URL names one. With --catalogue, or with neither, it reads this
    release's indices and your files.
    """
    url = click.get_current_context().get_parameter_source("url")
    if catalogues and url is ParameterSource.COMMANDLINE:
        raise click.UsageError("give --catalogue or --url, not both")
    if not catalogues and url is not ParameterSource.DEFAULT:
        with client.open(f"/v1/indices/{quote(index, safe='')}/methodology", {"format": "text"}) as answer:
            text = answer.read()
        click.echo(text, nl=False)
        return
    rulebook = Rulebook(catalogue_from(catalogues))
    if index not in rulebook.definitions:
        hint = did_you_mean(index, rulebook.definitions) or "; give its file as --catalogue, or its feed as --url"
        raise Failure(f"no index {quoted(index)}{hint}")
    click.echo(statement_text(statement_of(rulebook, index)))
