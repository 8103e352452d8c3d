"""What a catalogue may say of a `gas` index."""

from typing import Annotated, Literal

from pydantic import Field

from ...interface import Definition, DefinitionError, LocalTime, Name, Wording
from .statement import gas_statement


class GasDefinition(Definition):
    """An average of one hub's rows: its products, each on one trade date."""

    method: str = "gas"
    methodology: str = "gas/1"
    product: Name = Field(default="gas", description="Whose trades count.")
    location: Annotated[Name, Field(description="The hub, or two hubs with a slash between them for a path.")]
    term: Annotated[
        Literal["same-day", "yesterday", "day-ahead", "month-ahead", "bidweek"],
        Field(description="When the gas delivers, from its trade date."),
    ]
    average: Literal["volume", "rows", "trades"] = Field(
        default="rows", description="Rows weighted by volume, rows weighted alike, or all the trades at once."
    )
    weekend: Literal["none", "added", "once", "non-business-days", "every-day"] = Field(
        default="none", description="How the Weekend# product counts: as in Same Day 2, 1, 3, 4 and 5."
    )
    weekend_fallback: bool = Field(
        default=True, description="With non-business-days: where no Weekend# traded, Saturday-to-Sunday stands in."
    )
    daily: bool = Field(default=False, description="Also publish each delivery day.")
    cut_off: LocalTime | None = Field(
        default=None, description="Trades count only before this time of their trade date."
    )
    exchange_rate: str = Field(default="", description="The reference series of US dollars to the Canadian dollar.")
    rate_calendar: str = Field(
        default="", description="The days on which the rate is published, if not the index's own."
    )
    in_us_dollars: bool = Field(default=False, description="Publish in US$/MMBtu, and not in C$/GJ.")

    volume_measures = "day"

    def check(self) -> None:
        monthly = self.term in ("month-ahead", "bidweek")
        for field, wrong, problem in (
            ("weekend", self.weekend != "none" and self.term != "same-day", "only a same-day index has a Weekend#"),
            ("daily", self.daily and monthly, f"a {self.term} index has no days"),
            ("average", self.average == "trades" and not monthly, "'trades' is for month-ahead and bidweek"),
            ("exchange_rate", self.in_us_dollars and not self.exchange_rate, "is needed to convert to US dollars"),
        ):
            if wrong:
                raise DefinitionError(self.id, field, problem)

    def statement(self) -> Wording:
        return gas_statement(self)
