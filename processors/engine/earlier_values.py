"""Values that an earlier release published under other rules.

Those rules are gone, so a replay cannot work the values out again. It takes each one as data instead, at the moment
when it was published, and until then the engine publishes nothing of its own in that family. Whatever is built on
such a value, and any later revision of it, therefore follows on from what was really published.
"""

from collections.abc import Callable
from typing import NamedTuple

from ...schemas.rules import FIRST, family_of
from ...schemas.times import instant
from ...schemas.values import Value, decode_value
from ..catalogue.rulebook import Rulebook
from ..interface import Valuation
from .timers import ADOPTION, Task, Timer, Timers


class Adopted(NamedTuple):
    value: Value
    rules: str
    # What today's rules make of the same period at the same moment; None if they give no official value.
    today: Valuation | None


class _Waiting(NamedTuple):
    timer: Timer
    position: int
    family: str
    method: str
    rules: str
    body: bytes


class EarlierValues:
    def __init__(self, timers: Timers, by_index: dict[str, list[bytes]]) -> None:
        self._timers, self._by_index = timers, by_index
        self._waiting: dict[tuple[str, ...], _Waiting] = {}
        # Those whose time has come, but which were made after further events at that same time.
        self._early: list[Timer] = []

    def schedule(self, rulebook: Rulebook, owns: Callable[[str], bool]) -> None:
        """Set a timer for the values of each index that is new in this rulebook."""
        methods = rulebook.methods.values()
        if not self._timers.withheld:
            self._by_index.clear()
        for index in [
            each for each in rulebook.definitions if each in self._by_index and owns(rulebook.market_of_index[each])
        ]:
            definition, market = rulebook.definitions[index], rulebook.market_of_index[index]
            family, own = family_of(definition.method), [method for method in methods if method.definition.id == index]
            for body in self._by_index.pop(index) if family in self._timers.withheld else ():
                value = decode_value(body)
                if instant(value.as_of) < self._timers.now:
                    continue  # a market that is mirrored from now on comes with its past
                method = next((each for each in own if each.is_period(value.period)), own[0])
                key = (ADOPTION, index, value.period, f"{value.revision:09d}")
                timer = Timer(instant(value.as_of), Task.PERIOD, rulebook.rank_of(method.key), market, key)
                self._waiting[key] = _Waiting(
                    timer, value.position, family, method.key, value.rules or f"{family}/{FIRST}", body
                )
                self._timers.add(timer)

    def take(self, timer: Timer, position: int | None) -> tuple[str, str, Value] | None:
        """The method's key, the rules and the value, unless the market has yet to reach the value's position."""
        waiting = self._waiting.get(timer.key)
        if waiting is None:
            return None
        if position is not None and position < waiting.position:
            self._early.append(timer)
            return None
        del self._waiting[timer.key]
        return waiting.method, waiting.rules, decode_value(waiting.body)

    def try_again(self) -> None:
        while self._early:
            self._timers.add(self._early.pop())

    def remaining(self, family: str) -> list[Timer]:
        return sorted(waiting.timer for waiting in self._waiting.values() if waiting.family == family)
