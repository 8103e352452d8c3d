"""What a period is worth officially: from official inputs only, with any determination, and subject to approval."""

from collections.abc import Callable

from msgspec.structs import replace

from ...schemas.values import APPROVAL
from ..interface import BuildsOnIndices, ask
from ..interface.valuation import Inputs, Valuation
from .archive import Archive
from .period import Period, PeriodKey
from .timers import Timers


class OfficialValuer:
    def __init__(
        self,
        periods: dict[PeriodKey, Period],
        archive: Archive,
        timers: Timers,
        built_on: Callable[[str, str], Valuation | None],
    ) -> None:
        self._built_on = built_on
        self._periods, self._archive, self._timers = periods, archive, timers

    def published(self, key: str, label: str) -> Valuation | None:
        period = self._periods.get((key, label))
        return period.state.published if period else self._archive.valuation(key, label)

    def by_method(self, period: Period) -> Valuation:
        """What the method alone makes of it."""
        return period.method.value(period.label, period.accumulator, self.inputs(period))

    def before_approval(self, period: Period, inputs: Inputs | None = None) -> Valuation:
        inputs, method = inputs or self.inputs(period), period.method
        valuation = method.value(period.label, period.accumulator, inputs)
        valuation = ask.determined(method, period.label, valuation, inputs) or valuation
        if valuation.value is None and not valuation.waiting_for:
            valuation = replace(valuation, waiting_for="a determination")  # notices have left it no day to average
        if notice := period.schedule.waiting_for:
            missing = "; ".join(filter(None, (notice, valuation.waiting_for)))
            return replace(valuation, waiting_for=missing, empty=False)
        return valuation

    def value(self, period: Period, inputs: Inputs | None = None) -> Valuation:
        """It may be published unless it is `waiting_for` something."""
        valuation = self.before_approval(period, inputs)
        return replace(valuation, waiting_for=APPROVAL) if lacks_only_approval(period, valuation) else valuation

    def inputs(self, period: Period) -> Inputs:
        valuation = self._built_on if isinstance(period.method, BuildsOnIndices) else self.published
        return Inputs(valuation, self._archive.previous, self._timers.now, preview=self._preview)

    def _preview(self, key: str, label: str, inputs: Inputs) -> Valuation | None:
        period = self._periods.get((key, label))
        return self.value(period, inputs) if period and not period.state.revision else inputs.valuation(key, label)


def lacks_only_approval(period: Period, before_approval: Valuation) -> bool:
    state, figures = period.state, before_approval.figures
    if before_approval.waiting_for or not period.method.definition.needs_approval:
        return False
    if (cutover := period.method.reference_data.coverage.cutover) and cutover.waives_approval:
        return False
    unchanged = state.published and state.published.figures == figures
    return not (unchanged or (state.approval and state.approval.covers(figures)))
