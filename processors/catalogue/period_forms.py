"""Which names an index gives its periods, for a reader who may have asked for another."""

from collections.abc import Iterable, Sequence
from datetime import date, timedelta
from functools import cached_property, lru_cache

from ...schemas.names import quoted
from ...schemas.period_names import PeriodKind, read_period
from ...schemas.times import month_of
from ..interface import AnyMethod
from .rulebook import Rulebook

# A method can only say whether a name is one of its own, so it is offered some of each kind.
_DAYS = [date(2024, 5, 7) + timedelta(ahead) for ahead in range(7)]
_SAMPLES = [
    *("2024", "2024-Q2", "2024-05", "2024-W19"),
    *map(str, _DAYS),
    *(f"{day}T00:00:00Z" for day in _DAYS),
    *(f"{month_of(_DAYS[0], ahead)}/{_DAYS[0]}" for ahead in range(1, 4)),
]


def any_has_period(rulebook: Rulebook, indices: Iterable[str], name: str) -> bool:
    """A quick first look, which asks only the methods."""
    methods = _methods(rulebook)
    return any(method.is_period(name) for index in indices for method in methods.get(index, ()))


class PeriodForms:
    """`published` names some periods that have values. It is all there is to go by once an index is withdrawn."""

    def __init__(self, index: str, rulebook: Rulebook, published: Iterable[str] = ()) -> None:
        self._index, self._published = index, published
        self._methods: Sequence[AnyMethod] = _methods(rulebook).get(index, ())

    @cached_property
    def examples(self) -> dict[PeriodKind | None, str]:
        """One period of each kind that the index has. None stands for a plug-in's own kind."""
        found: dict[PeriodKind | None, str] = {}
        for name in (*self._published, *filter(self._is_period, _SAMPLES)):
            period = read_period(name)
            found.setdefault(period.kind if period else None, name)
        return found

    def has(self, name: str) -> bool:
        """Any day will do for an index of days, because a notice can open or close one."""
        if self._is_period(name):
            return True
        period = read_period(name)
        if period is None or period.name != name:
            return False
        return (period.kind == "day" or not self._methods) and period.kind in self.examples

    def has_within(self, name: str) -> bool:
        """Whether the name is of a longer period, which holds some of the index's."""
        period = read_period(name)
        return period is not None and any(kind and period.holds(kind) for kind in self.examples)

    def hint(self, name: str) -> str:
        """What to add to "no value for this period", if the index can never have one."""
        if self.has(name):
            return ""
        if (period := read_period(name)) and self.has(period.name):
            return f"; did you mean {period.name!r}?"
        examples = " or ".join(map(quoted, self.examples.values()))
        return f"; {self._index} names its periods like {examples}" if examples else ""

    def _is_period(self, name: str) -> bool:
        return any(method.is_period(name) for method in self._methods)


@lru_cache(maxsize=2)
def _methods(rulebook: Rulebook) -> dict[str, list[AnyMethod]]:
    found: dict[str, list[AnyMethod]] = {}
    for method in rulebook.methods.values():
        # The stand-in for a plug-in that is not installed takes any text for a period.
        if not method.is_period(""):
            found.setdefault(method.definition.id, []).append(method)
    return found
