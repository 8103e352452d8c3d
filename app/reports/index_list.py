"""The catalogue as `indexfeed indices` and `GET /v1/indices` show it."""

from typing import Any

import msgspec

from ...processors.catalogue.rulebook import Rulebook


def listing(rulebook: Rulebook) -> list[dict[str, Any]]:
    # A method's copy of the definition has the calendar that it inherits from its inputs.
    calendars, definitions = rulebook.catalogue.calendars, (each.definition for each in rulebook.methods.values())
    zones = {each.id: calendars[each.calendar].source.zone for each in definitions if each.calendar in calendars}
    return [
        {"id": index, **msgspec.to_builtins(definition), "market": rulebook.market_of_index[index]}
        | {"zone": zones.get(index)}
        for index, definition in rulebook.definitions.items()
    ]


def specification(entry: dict[str, Any]) -> str:
    """A seaborne grade's quality and terms, in one line."""
    if not entry.get("api"):
        return ""
    cargo = "-".join(f"{size:,}" for size in entry["cargo"])
    parts = (f"API {entry['api']}", f"{entry['sulphur']}% sulphur", entry["port"], entry["terms"])
    return "; ".join((*parts, f"{cargo} {entry['cargo_unit']}") if cargo else parts)
