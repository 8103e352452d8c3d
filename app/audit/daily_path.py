"""A period's chart for those who may not see its trades."""

from bisect import bisect_right
from functools import reduce
from typing import NamedTuple

from ...processors.interface.arithmetic import EXACT, ZERO
from ...schemas.events import Deal, ProductEvent
from ...schemas.explanations import Explanation, Point
from ...schemas.times import DAY, instant, utc

# Of two trades, the party to one could work out the other.
_FEWEST = 3


class _Days(NamedTuple):
    points: list[Point]
    inputs: int
    deals: int

    @property
    def hides_each(self) -> bool:
        return self.inputs >= _FEWEST and (self.deals >= _FEWEST or not self.deals)

    def joined(self, later: "_Days") -> "_Days":
        return _Days(self.points + later.points, self.inputs + later.inputs, self.deals + later.deals)


def daily_path(explanation: Explanation, path: list[Point]) -> list[Point]:
    """Steps end at midnight UTC, and a day with too few inputs is joined to others. The last ends at the close.

    If all together are too few, there is one step, which says no more than the value itself does.
    """
    events = [entry.event for entry in explanation.counted if isinstance(entry.event, ProductEvent)]
    if not events:
        # Other publishers' figures are no secret. But a path may also be of trades that were then screened out.
        return [] if any(isinstance(entry.event, ProductEvent) for entry in explanation.left_out) else path
    times, deals = sorted(e.time for e in events), sorted(e.time for e in events if isinstance(e, Deal))
    days: dict[int, list[Point]] = {}
    for point in path:
        days.setdefault(instant(point.time) // DAY, []).append(point)
    steps, passed = list[_Days](), (0, 0)
    for points in days.values():
        reached = bisect_right(times, points[-1].time), bisect_right(deals, points[-1].time)
        day, passed = _Days(points, reached[0] - passed[0], reached[1] - passed[1]), reached
        steps.append(steps.pop().joined(day) if steps and not steps[-1].hides_each else day)
    while len(steps) > 1 and not steps[-1].hides_each:
        steps[-2:] = [steps[-2].joined(steps[-1])]
    close = explanation.value.final_at
    return [
        Point(
            close if step is steps[-1] else min(close, utc((instant(step.points[-1].time) // DAY + 1) * DAY)),
            step.points[-1].value,
            reduce(EXACT.add, (point.volume for point in step.points), ZERO),
        )
        for step in steps
    ]
