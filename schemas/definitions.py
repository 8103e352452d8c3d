"""What every index definition has, whatever its method. Each methodology's own fields are in its folder.

People write definitions by hand, so pydantic checks them. They are dataclasses too, which msgspec stores as they are.
"""

import sys
from collections.abc import Iterable, Mapping
from dataclasses import fields
from datetime import time
from decimal import Decimal
from functools import cache, reduce
from operator import or_
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, TypeVar, dataclass_transform

import msgspec
from pydantic import AfterValidator, ConfigDict, Field, TypeAdapter, ValidationError, WithJsonSchema
from pydantic.dataclasses import dataclass
from pydantic_core import ErrorDetails

from .names import did_you_mean
from .statements import Wording
from .times import DAY, duration

FLAGS = (
    *("bilateral", "linked", "time-trade", "strip", "spread-leg", "location-spread-leg", "implied"),
    *("off-screen", "phone", "affiliate", "sleeve", "not-firm", "unconfirmed"),
)
_UNKNOWN_FIELD = "unexpected_keyword_argument"


class CatalogueError(ValueError):
    """A catalogue that cannot be used."""


class DefinitionError(CatalogueError):
    """A mistake in one field of one index."""

    def __init__(self, index: str, field: str, problem: str) -> None:
        super().__init__(f"index {index!r}, field {field!r}: {problem}")
        self.index, self._arguments = index, (index, field, problem)

    def __reduce__(self) -> tuple[object, ...]:
        """So that it can be raised in one process and caught in another."""
        return type(self), self._arguments, self.__dict__


class DefinitionCycle(CatalogueError):
    """Indices that read each other. The mistake could be in any of the `links`."""

    def __init__(self, links: list[DefinitionError]) -> None:
        super().__init__(str(links[0]))
        self.links = links


def _at_most_a_day(text: str) -> str:
    if duration(text) > DAY:
        raise ValueError("must be at most one day")
    return text


def _local(clock: time) -> time:
    if clock.tzinfo:
        raise ValueError("times are local to the calendar; give no offset")
    return clock


def _in_range(number: Decimal) -> Decimal:
    if not 0 <= number < 10**12:
        raise ValueError("must be a number from 0 to 1e12")
    return number


def _known_flag(flag: str) -> str:
    if flag not in FLAGS:
        raise ValueError(f"no flag {flag!r}{did_you_mean(flag, FLAGS)}")
    return flag


def _text_like(pattern: str, example: str) -> WithJsonSchema:
    return WithJsonSchema({"type": "string", "pattern": pattern, "examples": [example]})


Days = Annotated[int, Field(ge=0, le=20)]
Decimals = Annotated[int, Field(ge=0, le=12)]
Name = Annotated[str, Field(pattern=r"[^\s_-]", max_length=200)]
Quantity = Annotated[Decimal, AfterValidator(_in_range), WithJsonSchema({"type": ["number", "string"], "minimum": 0})]
Duration = Annotated[str, AfterValidator(_at_most_a_day), _text_like(r"^\d{1,5}[smhd]$", "5m")]
OptionalDuration = Annotated[
    str, AfterValidator(lambda text: text and _at_most_a_day(text)), _text_like(r"^(\d{1,5}[smhd])?$", "5m")
]
LocalTime = Annotated[time, AfterValidator(_local), _text_like(r"^\d\d:\d\d(:\d\d(\.\d+)?)?$", "16:30")]
Flag = Annotated[str, AfterValidator(_known_flag), WithJsonSchema({"enum": list(FLAGS)})]


class ShortName(NamedTuple):
    """A product's name that stands for another product, at a location or on some pipelines."""

    name: str
    product: str
    location: str
    pipelines: tuple[str, ...]


@dataclass_transform(kw_only_default=True, frozen_default=True)
class TomlTable:
    """A table in a catalogue file. Each subclass becomes a frozen pydantic dataclass that refuses unknown fields."""

    def __init_subclass__(cls) -> None:
        dataclass(cls, frozen=True, kw_only=True, config=ConfigDict(extra="forbid", defer_build=True))


class Definition(TomlTable):
    """What every index states. A subclass gives `method` its default, and adds that method's fields."""

    method: str = Field(default="", description="How the index is calculated.")
    id: Annotated[
        str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]*$", max_length=100, description="Its name in values.")
    ]
    name: str = Field(default="", description="Its name for people.")
    family: str = Field(default="own", description="A label by which the board groups indices.")
    methodology: str = Field(default="", description="A label that each value carries.")
    market: str = Field(default="", description="Indices that share a product, or read each other, are in one market.")
    unit: str = Field(default="", description="A label that each value carries, such as USD/bbl.")
    decimals: Decimals = Field(default=4, description="The value is rounded to this many, half away from zero.")
    calendar: str = Field(default="alberta", description="Whose business days and local time apply.")
    contributors: tuple[Name, ...] = Field(default=(), description="Whose events count. With none listed, anyone's.")
    indicator: bool = Field(default=False, description="Publish on the indicators topic, which settles nothing.")
    excluded_flags: tuple[Flag, ...] = Field(default=(), description="An event with any of these flags does not count.")
    final_after: Duration = Field(default="5m", description="From the close of a period to its final value.")
    correction_days: Days = Field(default=1, description="Business days allowed for corrections.")
    reinstate_until: Literal["deadline", "next-open"] = Field(
        default="deadline",
        description="An exclusion can be undone until the period's deadline, or the next day's open.",
    )
    needs_approval: bool = Field(default=False, description="Each official value waits for a second person.")
    review_percent: Quantity = Field(
        default=Decimal(10), description="A price this far from the market is flagged for review,"
    )
    review_distance: Quantity = Field(default=Decimal("0.5"), description="if it also lies at least this far away.")

    # Fields that a new catalogue may not change, because the names of the index's periods depend on them.
    fixed_fields: ClassVar[tuple[str, ...]] = ()
    # What a volume measures, so that one sent in another unit is refused: the quantity in which the price is quoted,
    # for each "day" of delivery or for a whole "cargo"; "power" in MW; or "any" unit in which the product trades.
    volume_measures: ClassVar[Literal["day", "cargo", "power", "any"]] = "any"
    # Whether it takes only deliveries of whole months.
    whole_months: ClassVar[bool] = False

    def check(self) -> None:
        """Raise DefinitionError if fields that are each valid do not go together."""
        opens, closes = getattr(self, "opens", None), getattr(self, "closes", None)
        if isinstance(opens, time) and isinstance(closes, time) and closes <= opens:
            raise DefinitionError(self.id, "closes", "must be later than 'opens'")

    def calendar_fields(self) -> dict[str, str]:
        """The calendars that it names: in `calendar`, and in any `..._calendar` that is set or must be."""
        names = {name: getattr(self, name) for name in _calendar_fields(type(self))}
        return {field: name for field, name in names.items() if name or default_of(type(self), field) != ""}

    def short_names(self) -> tuple[ShortName, ...]:
        """Names that it adds for every index of the catalogue."""
        return ()

    def statement(self) -> Wording:
        """Its rules in plain language. By default, its docstring, and each field of its own with its description."""
        kind, common = type(self), Definition.__dataclass_fields__
        described = vars(kind)["__pydantic_fields__"]
        settings = (
            f"Its {name} is {msgspec.json.encode(setting).decode()}. {described[name].description or ''}".strip()
            for name, setting in self.as_dict().items()
            if name not in common
        )
        # A dataclass without a docstring is given its signature as one.
        written = "" if (kind.__doc__ or "").startswith(f"{kind.__name__}(") else kind.__doc__ or ""
        summary, *more = (" ".join(each.split()) for each in written.strip().split("\n\n"))
        return Wording(
            summary,
            calculation=[f"The value is calculated by the method {self.method}.", *more, *settings],
            too_little_data=["If the method lacks what it needs, the value is pending and says what is missing."],
            close=["The method decides when a period closes. Unless it sets other deadlines, these apply."],
        )

    def as_dict(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}


TableT = TypeVar("TableT", bound=TomlTable)


def default_of(kind: type[TomlTable], field: str) -> Any:
    return vars(kind)["__pydantic_fields__"][field].default


def read_table(kind: type[TableT], table: Mapping[str, Any]) -> TableT:
    """Raises ValidationError. It is read as strict JSON is, so that `opens = 7` is not seven seconds past midnight."""
    return _adapter(kind).validate_json(msgspec.json.encode(table), strict=True)


def first_mistake(error: ValidationError) -> ErrorDetails:
    """A misspelled field comes first, since it also leaves one missing."""
    return min(error.errors(), key=lambda mistake: mistake["type"] != _UNKNOWN_FIELD)


def describe_mistake(mistake: ErrorDetails, fields: Iterable[str]) -> str:
    """`fields` are those of the table that it is in."""
    kind, given, context = mistake["type"], mistake["input"], mistake.get("ctx", {})
    if kind == _UNKNOWN_FIELD:
        return f"there is no such field{did_you_mean(str(mistake['loc'][-1]), fields)}"
    if kind in ("missing", "value_error"):
        return str(context.get("error", "is missing"))
    hint = did_you_mean(given, str(context.get("expected")).split("'")[1::2]) if isinstance(given, str) else ""
    return f"{given!r} will not do: {mistake['msg'].replace('Input should', 'it should')}{hint}"


def read_definition(kind: type[Definition], table: Mapping[str, Any]) -> Definition:
    """Raises DefinitionError."""
    try:
        return read_table(kind, table)
    except ValidationError as error:
        field, *within = (mistake := first_mistake(error))["loc"] or ("method",)
        inner = [f"{part!r}: " for part in within if isinstance(part, str) and part.isidentifier()]
        problem = describe_mistake(mistake, () if within else kind.__dataclass_fields__)
        raise DefinitionError(str(table.get("id")), str(field), "".join((*inner, problem))) from None


@cache
def _adapter(kind: type[TableT]) -> TypeAdapter[TableT]:
    return TypeAdapter(kind)


@cache
def _calendar_fields(kind: type[Definition]) -> list[str]:
    return [field.name for field in fields(kind) if field.name.rpartition("_")[2] == "calendar"]


def __getattr__(name: str) -> Any:
    """Programs import the built-in definitions from here: `CrudeDefinition`, and their union `IndexDefinition`."""
    if name[0].isupper():
        from .methodologies import built_in

        kinds = [methodology.definition for methodology in built_in()]
        if name == "IndexDefinition":
            return reduce(or_, kinds)
        for found in (getattr(sys.modules[kind.__module__], name, None) for kind in kinds):
            if isinstance(found, type) and issubclass(found, TomlTable):
                return found
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
