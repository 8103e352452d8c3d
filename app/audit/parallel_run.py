"""Compares our official values with those that another system published."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Literal

from ...processors.interface.arithmetic import EXACT, rounded
from ...schemas.names import did_you_mean, fold, quoted
from ...schemas.values import Value
from ..files.published_values import PublishedValue


class IndexNames:
    """Finds the index that another system's name means. `known` has each of our ids, with its full name.

    `stated` has the administrator's own pairs, where an empty id means that the index is not to be compared.
    Raises ValueError for an id that is not ours.
    """

    def __init__(self, known: Mapping[str, str], stated: Mapping[str, str]) -> None:
        for index in stated.values():
            if index and index not in known:
                raise ValueError(f"there is no index {quoted(index)}{did_you_mean(index, known)}")
        by_name = defaultdict[str, list[str]](list)
        for index, name in known.items():
            by_name[fold(name)].append(index)
        self._ids = {name: ids[0] for name, ids in by_name.items() if name and len(ids) == 1}
        self._ids |= {fold(index): index for index in known} | {fold(name): index for name, index in stated.items()}
        self._known = known

    def find(self, name: str) -> str | None:
        return name if name in self._known and self._ids[fold(name)] else self._ids.get(fold(name))

    def hint(self, name: str) -> str:
        return f"no index here has this name{did_you_mean(name, self._known)}"


@dataclass
class Discrepancy:
    index: str
    period: str
    kind: Literal["differs", "only-ours", "only-theirs"]
    # Our latest value, which may not be official.
    ours: Value | None
    theirs: PublishedValue | None
    # Ours less theirs.
    difference: Decimal | None = None
    note: str = ""


@dataclass
class ParallelRun:
    discrepancies: list[Discrepancy] = field(default_factory=list)
    equal: int = 0
    tolerated: int = 0
    # Our values of other indices than their file names, or of periods before its first or after its last.
    outside: int = 0
    # Their rows that a later row, or a higher revision, replaced.
    replaced: int = 0


def compare(
    ours: Iterable[Value],
    theirs: Sequence[PublishedValue],
    names: IndexNames,
    tolerance: Decimal,
    decimals: int | None = None,
    everything: bool = False,
) -> ParallelRun:
    """With `decimals`, ours are first rounded to as many. With `everything`, none of ours is `outside`."""
    comparison, latest = ParallelRun(), _latest(ours)
    standing = _standing(theirs, latest, names, comparison)
    periods = defaultdict[str, list[str]](list)
    for index, period in standing:
        periods[index].append(period)
    spans = {index: (min(its), max(its)) for index, its in periods.items()}
    for place in sorted(standing.keys() | latest.keys()):
        (index, period), our, their = place, latest.get(place), standing.get(place)
        figure = our.value if our and our.official else None
        if their is None or their.value is None:
            within = everything or (index in spans and spans[index][0] <= period <= spans[index][1])
            if figure is not None and within:
                comparison.discrepancies.append(Discrepancy(*place, "only-ours", our, their, note=_remarks(our)))
            comparison.outside += figure is not None and not within
        elif figure is None:
            note = _remarks(our) if names.find(their.name) else names.hint(their.name)
            comparison.discrepancies.append(Discrepancy(*place, "only-theirs", our, their, note=note))
        else:
            difference = EXACT.subtract(figure if decimals is None else rounded(figure, decimals), their.value)
            if difference.copy_abs() > tolerance:
                comparison.discrepancies.append(Discrepancy(*place, "differs", our, their, difference, _remarks(our)))
            elif difference:
                comparison.tolerated += 1
            else:
                comparison.equal += 1
    return comparison


def _latest(values: Iterable[Value]) -> dict[tuple[str, str], Value]:
    """A correction that is still pending leaves the official value standing."""
    in_order = sorted(values, key=lambda value: (value.official, value.revision))
    return {(value.index, value.period): value for value in in_order}


def _standing(
    theirs: Sequence[PublishedValue], ours: Mapping[tuple[str, str], Value], names: IndexNames, comparison: ParallelRun
) -> dict[tuple[str, str], PublishedValue]:
    """Under our names. Of the names that a period could have, it takes one of the form that its index's others have."""
    forms, standing = {(index, _form(period)) for index, period in ours}, dict[tuple[str, str], PublishedValue]()
    for their in sorted(theirs, key=lambda each: (each.value is not None, each.revision, each.row)):
        if (index := names.find(their.name)) != "":
            index = index or their.name
            fitting = [period for period in their.periods if (index, _form(period)) in forms]
            period = next((each for each in fitting if (index, each) in ours), (fitting or their.periods)[0])
            comparison.replaced += (index, period) in standing and standing[index, period].value is not None
            standing[index, period] = their
    return standing


def _form(period: str) -> str:
    return re.sub(r"\d", "0", period)


def _remarks(ours: Value | None) -> str:
    if ours is None:
        return ""
    remarks = (
        not ours.official and f"ours is {ours.status}",
        ours.waiting_for and f"waiting for {ours.waiting_for}",
        ours.reason and f"ours was corrected from {ours.previous_value:f}",
        ours.partial and "ours is partial",
    )
    return ", ".join(remark for remark in remarks if remark)
