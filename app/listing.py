"""The catalogue as `indexfeed indices` and `GET /v1/indices` show it."""

from typing import Any

import msgspec

from ..processors.rulebook import Rulebook


def listing(rulebook: Rulebook) -> list[dict[str, Any]]:
    return [
        {"id": index, **msgspec.to_builtins(definition), "market": rulebook.market_of_index[index]}
        for index, definition in rulebook.definitions.items()
    ]
