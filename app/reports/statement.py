"""A methodology statement as text."""

from textwrap import fill

from ...processors.queries.methodology import MethodologyStatement
from ...schemas.names import printable

_WIDTH = 100


def statement_text(statement: MethodologyStatement) -> str:
    """It reads as plain text, and is Markdown too."""
    blocks: list[str] = []
    for section in statement.sections:
        blocks += [f"{'##' if blocks else '#'} {printable(section.heading)}"]
        blocks += (fill(printable(each), _WIDTH, break_on_hyphens=False) for each in section.paragraphs)
    return "\n\n".join(blocks)
