"""One sampling point of the Brent Index, and its row in the guide's table."""

from datetime import time
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from ...interface import (
    mean,
    plain,
    rounded,
    text,
)

_TABLE_DECIMALS = 6


class SamplingPoint(NamedTuple):
    """One row of the guide's Appendix 1, unrounded."""

    marker: Decimal | None
    efp_traded: Fraction | None
    spread_traded: Fraction | None
    efp_assessed: Fraction | None
    spread_assessed: Fraction | None
    c: Fraction | None

    @property
    def a(self) -> Fraction | None:
        """From trades. A market without any takes its assessment, but one of the two must have traded."""
        if self.efp_traded is None and self.spread_traded is None:
            return None
        efp = self.efp_assessed if self.efp_traded is None else self.efp_traded
        return self._cash(efp, self.spread_assessed if self.spread_traded is None else self.spread_traded)

    @property
    def b(self) -> Fraction | None:
        """From assessments."""
        return self._cash(self.efp_assessed, self.spread_assessed)

    @property
    def value(self) -> Fraction | None:
        return None if self.b is None else mean([part for part in (self.a, self.b, self.c) if part is not None])

    @property
    def unassessed(self) -> str:
        parts = (("the EFP", self.efp_assessed), ("the spread", self.spread_assessed))
        return " and ".join(name for name, price in parts if price is None)

    def _cash(self, efp: Fraction | None, spread: Fraction | None) -> Fraction | None:
        return None if self.marker is None or efp is None or spread is None else Fraction(self.marker) + efp + spread


def table_row(usual: time, state: str, point: SamplingPoint) -> dict[str, str | None]:
    figures = {name: getattr(point, name) for name in (*point._fields[:-1], "a", "b", "c", "value")}
    shown = {
        name: None if figure is None else text(plain(rounded(figure, _TABLE_DECIMALS)))
        for name, figure in figures.items()
    }
    sources = {
        f"a_{name}_from": None if point.a is None else "assessments" if traded is None else "trades"
        for name, traded in (("efp", point.efp_traded), ("spread", point.spread_traded))
    }
    return {"time": f"{usual:%H:%M}", "state": state, **shown, **sources}
