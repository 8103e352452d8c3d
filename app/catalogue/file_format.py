"""What a catalogue file may hold, and the JSON Schema with which an editor completes one."""

from contextlib import suppress
from datetime import date
from decimal import Decimal
from typing import Annotated, Any, Literal

from pydantic import Field, TypeAdapter

from ...schemas.definitions import CatalogueError, Definition, TomlTable
from ...schemas.methodologies import find
from .plugins import method_names

ALIASED = ("product", "location", "pipeline", "basis", "contributor", "poster")


class CalendarTable(TomlTable):
    """A place's zone and holidays."""

    zone: Annotated[str, Field(description="An IANA time zone: Europe/Oslo.")]
    holidays: str = Field(
        default="", description="A country (NO), a subdivision (CA-AB) or an exchange (NYSE); or NERC, or BOC."
    )
    extra_holidays: tuple[date, ...] = Field(default=(), description="Further days that are not business days.")
    extra_business_days: tuple[date, ...] = Field(default=(), description="Holidays that are business days here.")
    includes: str = Field(default="", description="Another calendar whose holidays apply here too.")
    seven_days: bool = Field(default=False, description="Saturdays and Sundays are business days too.")


class SeriesTable(TomlTable):
    """What is plausible for a reference series."""

    low: Decimal | None = Field(default=None, description="A figure below this is rejected.")
    high: Decimal | None = Field(default=None, description="A figure above this is rejected.")
    review_percent: Decimal = Field(default=Decimal(10), description="A figure this far from recent ones is flagged,")
    review_distance: Decimal = Field(default=Decimal("0.5"), description="if it also lies at least this far away.")


class CatalogueFile(TomlTable):
    """Indices for indexfeed, and the calendars and names that they use."""

    format: Literal[1] = 1
    own_topics: tuple[str, ...] = Field(default=(), description="Contributors that have a Kafka topic of their own.")
    operator_topics: tuple[str, ...] = Field(default=(), description="Operators that have a Kafka topic of their own.")
    proven_operators: bool = Field(
        default=False, description="Refuse acts that come by neither an API key nor an operator's own topic."
    )
    defaults: dict[str, Any] = Field(default_factory=dict, description="Fields for every index of this file.")
    calendar: dict[str, CalendarTable] = Field(default_factory=dict, description="Calendars, by name.")
    series: dict[str, SeriesTable] = Field(default_factory=dict, description="Reference series, by name.")
    aliases: dict[str, dict[str, str]] = Field(default_factory=dict, description='Each is "other name" = "name".')
    index: tuple[dict[str, Any], ...] = Field(default=(), description="Each index stands under its own [[index]].")


def json_schema() -> dict[str, Any]:
    """With the installed plug-ins' methods. `like` or [defaults] may supply any field, so only `id` is required."""
    schema, methods = TypeAdapter(CatalogueFile).json_schema(), dict[str, Any]()
    own = {
        "like": {"type": "string", "description": "Copy the settings of an index that is defined earlier."},
        "replaces": {"type": "boolean", "description": "Change the given fields of the index that has this id."},
    }
    common = _fields_of(Definition, schema) | own
    for name in method_names():
        with suppress(CatalogueError):
            if installed := find(name):
                fields = _fields_of(installed.methodology.definition, schema)
                # The common fields are described once, above.
                methods[name] = {field: True if field in common else each for field, each in (fields | own).items()}
    common = {field: {key: item for key, item in each.items() if key != "default"} for field, each in common.items()}
    common["method"] = {"enum": list(methods), "description": common["method"]["description"]}
    by_method = [
        {
            "if": {"properties": {"method": {"const": name}}, "required": ["method"]},
            "then": {"properties": fields, "additionalProperties": False},
        }
        for name, fields in methods.items()
    ]
    schema["$defs"]["Index"] = {"type": "object", "properties": common, "allOf": by_method}
    sections, index = schema["properties"], {"$ref": "#/$defs/Index"}
    sections["index"]["items"] = {"allOf": [index], "required": ["id"]}
    sections["defaults"]["allOf"] = [index]
    sections["aliases"]["propertyNames"] = {"enum": list(ALIASED)}
    # TOML editors know this draft best.
    return {"$schema": "http://json-schema.org/draft-07/schema#"} | schema


def _fields_of(kind: type[Definition], whole: dict[str, Any]) -> dict[str, Any]:
    schema = TypeAdapter(kind).json_schema()
    whole["$defs"] |= schema.get("$defs", {})
    return {
        name: {key: item for key, item in field.items() if key != "title"}
        for name, field in schema["properties"].items()
    }
