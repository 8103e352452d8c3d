"""What each open period would be worth if it were valued now, and every approval were given."""

from collections.abc import Iterator
from typing import NamedTuple

from ..engine.approval import Approval
from ..engine.authors import authors_of
from ..engine.lifecycle import Lifecycle
from ..engine.markets import Markets
from ..engine.period import Period, PeriodKey
from ..interface import Inputs, Valuation


class ApprovalState(NamedTuple):
    """Where the approval of a period's waiting figures has got to."""

    authors: set[str]
    approval: Approval


class Outlook:
    """It holds for one moment. An input counts at what it is about to be, so knock-on corrections show too."""

    def __init__(self, markets: Markets) -> None:
        self._markets = markets
        self._known: dict[PeriodKey, Valuation] = {}
        for market in markets:
            market.trades.enter_runs()

    def periods(self) -> Iterator[tuple[Period, Valuation]]:
        """Of the engine's own markets."""
        for market in self._markets:
            lifecycle = market.lifecycle
            for period in lifecycle.periods.values() if self._markets.owns(market.name) else ():
                if period.state.revision or lifecycle.is_wanted(period):
                    yield period, self._valuation(lifecycle, period)

    def standing(self, index: str, label: str) -> ApprovalState | None:
        for lifecycle in (market.lifecycle for market in self._markets):
            for period in lifecycle.periods.values():
                if (period.method.definition.id, period.label) == (index, label):
                    approval = period.state.approval or Approval()
                    authors = {*authors_of(period, lifecycle, self._markets), *approval.actors} - {""}
                    is_current = approval.figures == lifecycle.official.before_approval(period).figures
                    return ApprovalState(authors, approval if is_current else Approval())
        return None

    def _valuation(self, lifecycle: Lifecycle, period: Period) -> Valuation:
        usual = lifecycle.official.inputs(period)

        def valuation(key: str, label: str) -> Valuation | None:
            source = self._markets.source(lifecycle.market, key)
            if source and (other := source.lifecycle.periods.get((key, label))):
                return self._valuation(source.lifecycle, other)
            return usual.valuation(key, label)

        def preview(key: str, label: str, inputs: Inputs) -> Valuation | None:
            other = lifecycle.periods.get((key, label))
            is_open = other and not other.state.revision
            return lifecycle.official.before_approval(other, inputs) if other and is_open else valuation(key, label)

        if period.key not in self._known:
            # What stands answers for it meanwhile, should one of its peers ask.
            self._known[period.key] = period.state.published or Valuation(waiting_for="its official value")
            inputs = usual._replace(valuation=valuation, preview=preview)
            self._known[period.key] = lifecycle.official.before_approval(period, inputs)
        return self._known[period.key]
