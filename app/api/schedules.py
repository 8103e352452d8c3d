"""The indices' deadlines, as the catalogue and the operators' notices give them."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from ...processors.catalogue.rulebook import Rulebook
from ...processors.interface import AnyMethod, HasSessions
from ...processors.reference_data.reference_data import ReferenceData
from ...schemas.events import Notice
from ...schemas.outcomes import COUNTED
from ...schemas.times import Instant, month_of
from ...schemas.values import Value
from ...streams.views.read_model import ReadModel
from ...streams.views.trail_view import JournalPosition
from .router import Call


class TradingNow(NamedTuple):
    # Since when each contributor has been in index hours, if it now is.
    opened: dict[str, Instant]
    # For each month that has no NOS date, the close that each index assumes.
    assumed: dict[str, dict[str, Instant]]


class Schedules:
    """Each notice is applied once, by whichever request first finds it in the trail."""

    def __init__(self) -> None:
        self._reference_data = ReferenceData({})
        self._read_to: JournalPosition = (-1, 0)
        self._rulebook: Rulebook | None = None
        # A method keeps the deadlines that it has worked out, so it serves only until the next notice.
        self._of_market: dict[str, list[AnyMethod]] = {}

    async def methods(
        self, call: Call, read_model: ReadModel, rulebook: Rulebook, indices: Collection[str]
    ) -> list[AnyMethod]:
        """The methods of these indices. An index that is not in the catalogue is left out."""
        # Every notice goes to every partition, so the first will do.
        while found := read_model.trail.acts_after(0, self._read_to):
            self._read_to = found[-1][0]
            for _, received, event in found:
                if isinstance(event, Notice) and self._reference_data.judge(event, received) is COUNTED:
                    self._reference_data.record(event, received)
                    self._of_market = {}
            await call.pause()
        if rulebook is not self._rulebook:
            self._rulebook, self._of_market = rulebook, {}
        of_market, methods = self._of_market, list[AnyMethod]()
        async for market in call.paced({rulebook.market_of_index.get(index, "") for index in indices}):
            if market not in of_market:
                of_market[market] = rulebook.methods_of(market, self._reference_data)
            methods += (method for method in of_market[market] if method.definition.id in indices)
        return methods

    async def sessions(
        self,
        call: Call,
        read_model: ReadModel,
        rulebook: Rulebook,
        indices: Collection[str],
        now: Instant,
        pending: Sequence[Value] = (),
    ) -> TradingNow:
        """NOS dates are looked for in next month, and in the periods of the `pending` values."""
        found, periods = TradingNow({}, {}), dict[str, list[str]]()
        for value in pending:
            periods.setdefault(value.index, []).append(value.period)
        async for method in call.paced(await self.methods(call, read_model, rulebook, indices)):
            index = method.definition.id
            if isinstance(method, HasSessions) and (since := method.in_session_since(now)):
                for name in rulebook.names.all("contributor", method.definition.contributors):
                    found.opened[name] = min(since, found.opened.get(name, since))
            for month in (month_of(method.calendar.day_of(now), 1), *periods.get(index, ())):
                if method.is_period(month) and (schedule := method.schedule(month)).waiting_for:
                    found.assumed.setdefault(month, {})[index] = schedule.final_at
        return found
