"""What a catalogue may say of a `formula` index."""

import re
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from ....schemas.names import did_you_mean
from ...interface import Definition, DefinitionError, Duration, Name, Wording
from .expression import parse
from .statement import formula_statement


class FormulaDefinition(Definition):
    """Arithmetic over the official values of other indices for the same period, reference series and constants."""

    method: str = "formula"
    methodology: str = "formula/1"
    # That of its first index, unless it is given.
    calendar: str = ""
    final_after: Duration = "0s"
    formula: Annotated[str, Field(max_length=2000, description="Names, numbers, + - * / and brackets.")]
    inputs: dict[str, str] = Field(default_factory=dict, description="For each name, the id of an index.")
    series: dict[str, Name] = Field(default_factory=dict, description="For each name, a reference series.")
    series_calendar: str = Field(
        default="", description="The days on which the series are published. On any other, the last figure serves."
    )
    period: Literal["", "day", "month"] = Field(
        default="", description="Only these periods. By default, each kind that all of the indices have."
    )

    fixed_fields: ClassVar[tuple[str, ...]] = ("period",)

    def check(self) -> None:
        try:
            used = parse(self.formula).names
        except ValueError as error:
            raise DefinitionError(self.id, "formula", str(error)) from None
        for field, names in (("inputs", self.inputs), ("series", self.series)):
            for name in names:
                if not re.fullmatch(r"[A-Za-z_]\w*", name, re.ASCII):
                    raise DefinitionError(self.id, field, f"{name!r} cannot be a name; use letters, digits and _")
        for name in used:
            if name not in self.inputs and name not in self.series:
                hint = did_you_mean(name, (*self.inputs, *self.series))
                raise DefinitionError(self.id, "formula", f"{name!r} is not named in 'inputs' or 'series'{hint}")
        for name in sorted(self.inputs.keys() & self.series.keys()):
            raise DefinitionError(self.id, "series", f"{name!r} is also in 'inputs'; give it another name")
        for name in sorted({*self.inputs, *self.series} - set(used)):
            field = "inputs" if name in self.inputs else "series"
            raise DefinitionError(self.id, field, f"the formula does not use {name!r}; use it or remove it")
        if not used:
            raise DefinitionError(self.id, "formula", "has only constants; name an index in 'inputs'")

    def statement(self) -> Wording:
        return formula_statement(self)
