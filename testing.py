"""A test kit for any method, built in or not. docs/plugins.md shows how to use it.

The engine trusts a method to be a pure function of the events that count. `check_method` tries the usual ways in
which one is not, on events that you supply.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from random import Random
from typing import Any

from msgspec.structs import asdict, replace

from .app.calculation import read_event
from .app.catalogue.loader import load_catalogue
from .processors.catalogue.guard import PluginFault
from .processors.catalogue.rulebook import Rulebook
from .processors.engine.admission import admit, stated_receipt
from .processors.engine.engine import Engine
from .processors.interface import ask
from .schemas.catalogue import Catalogue
from .schemas.events import Amend, Cancel, Clock, Deal, Event, ProductEvent
from .schemas.methodologies import Installed, Methodology, find, register, unregister
from .schemas.times import SECOND, Instant, instant, utc
from .schemas.values import Value

__all__ = ["MethodError", "check_method"]

_NOT_PERIODS = ("", "cat", "2024-13", "2024-02-30", "2024-5-7", "9999-99-99", "0001-01-01", "2024-05-07 ", "\0")


class MethodError(AssertionError):
    """The method broke a rule. The message names the check, and the first value that shows it."""


def check_method(
    events: str | PathLike[str] | Iterable[Mapping[str, Any] | str | bytes],
    catalogue: str | PathLike[str] | None = None,
    *,
    methodology: Methodology | None = None,
    indices: Iterable[str] = (),
    tries: int = 5,
    seed: int = 0,
) -> list[Value]:
    """Checks the indices that a catalogue file adds, or those in `indices`. Returns their official values.

    `events` are what `indexfeed.calculate` takes, or a file of them as JSON lines. With `methodology`, the plug-in
    need not be installed. Each check makes `tries` attempts, and the same `seed` repeats them. Raises MethodError.
    """
    if isinstance(events, str | PathLike):
        events = [line for line in Path(events).read_bytes().splitlines() if line.strip()]
    given = [read_event(each, number)[0] for number, each in enumerate(events, 1)]
    with _installed(methodology):
        whole = load_catalogue([Path(catalogue)] if catalogue else [])
        built_in = load_catalogue().indices
        own = set(indices) or {each.id for each in whole.indices if each not in built_in}
        in_order = sorted(given, key=lambda each: (stated_receipt(each), isinstance(each, Clock)))
        try:
            return _Kit(whole, own, in_order, seed).check(tries)
        except PluginFault as fault:
            raise MethodError(str(fault)) from fault


@contextmanager
def _installed(methodology: Methodology | None) -> Iterator[None]:
    if methodology is None:
        yield
        return
    before = find(methodology.name)
    register(Installed(methodology, package=methodology.definition.__module__))
    try:
        yield
    finally:
        if before:
            register(before)
        else:
            unregister(methodology.name)


class _Kit:
    def __init__(self, catalogue: Catalogue, indices: set[str], events: list[Event], seed: int) -> None:
        self._catalogue, self._indices, self._events, self._random = catalogue, indices, events, Random(seed)
        self._rulebook = Rulebook(catalogue)
        for event in events:
            admit(event, stated_receipt(event), self._rulebook)
        self.expected = self._run(events)
        self._all = set[str]().union(*map(self._behind, indices))
        self._before = _latest(self._run(events, indices=self._all))

    def check(self, tries: int) -> list[Value]:
        self.check_values()
        for _ in range(tries):
            self.check_order()
            self.check_restarts()
        self.check_corrections(tries)
        return self.expected

    def check_values(self) -> None:
        for index in sorted(self._indices - {value.index for value in self.expected}) or ["any index"] * (
            not self._indices
        ):
            raise MethodError(f"the events give {index} no official value, so there is nothing to check")
        for value in self.expected:
            if not self._rulebook.has_period(value.index, value.period):
                raise MethodError(f"periods: {value.id} was published, but is_period denies that it is a period")
        for index, text in ((index, text) for index in self._indices for text in _NOT_PERIODS):
            try:
                accepted = self._rulebook.has_period(index, text)
            except Exception as error:
                raise MethodError(f"periods: is_period({text!r}) of {index} raises {error!r}") from error
            if accepted:
                raise MethodError(f"periods: is_period of {index} accepts {text!r}")
        self._compare("repeating the same events", self._run(self._events))

    def check_order(self) -> None:
        """Under the replay clock each event keeps its own time of receipt, in whatever order it is applied."""
        groups: dict[object, list[Event]] = {}
        for event in self._events:
            if not isinstance(event, Clock):
                # What is said of one trade keeps its order, as do operators' events and references.
                of_a_trade = isinstance(event, Deal | Cancel) and event.id
                groups.setdefault(of_a_trade or (isinstance(event, ProductEvent) and event.time), []).append(event)
        others, shuffled = groups.pop(False, []), list(groups.values())
        self._random.shuffle(shuffled)
        in_order = self._run([event for group in (others, *groups.values()) for event in group], replay=True)
        found = self._run([event for group in (others, *shuffled) for event in group], replay=True)
        self._compare("the same events in another order", found, in_order)

    def check_restarts(self) -> None:
        stops = self._random.sample(range(len(self._events)), min(3, len(self._events)))
        self._compare("restarts, with live values read in between", self._run(self._events, restart_after=stops))

    def check_corrections(self, tries: int) -> None:
        """Amending or cancelling a trade must give what its new terms, or its absence, would have given at first."""
        changed = {event.id for event in self._events if isinstance(event, Amend | Cancel)}
        deals = [each for each in self._events if isinstance(each, Deal) and each.id and each.id not in changed]
        by_price = sorted(deals, key=lambda deal: deal.price)
        # Extremes and ends are what an accumulator most often fails to take out again.
        chosen = [*by_price[:1], *by_price[-1:], *deals[:1], *deals[-1:]]
        for deal in dict.fromkeys([*chosen, *self._random.sample(deals, min(tries, len(deals)))]):
            self._check_change(deal, None)
            self._check_change(deal, replace(deal, price=deal.price + 1, volume=deal.volume * 2))

    def _check_change(self, deal: Deal, amended: Deal | None) -> None:
        from_the_start: list[Any] = [
            amended if each is deal else each for each in self._events if amended or each is not deal
        ]
        expected, before = _latest(self._run(from_the_start, indices=self._all)), self._before
        moved = [
            value
            for period, value in before.items()
            if value.index in self._indices and period in expected and expected[period].figures != value.figures
        ]
        if not moved:
            return
        first = min(moved, key=lambda value: value.final_at)
        # The change must be in time for the indices that this one reads, too.
        behind = self._behind(first.index)
        differ = (
            each
            for period, each in before.items()
            if period not in expected or expected[period].figures != each.figures
        )
        deadline = instant(min(each.correctable_until for each in differ if each.index in behind))
        soon = instant(deal.received or deal.time) + 1
        after_the_final = max(soon, instant(first.final_at) + SECOND)
        # Once before anything is published and, if the deadlines allow it, once after.
        for at in (soon, after_the_final):
            if at <= deadline:
                change = _change(deal, amended, at)
                found = _latest(self._run(sorted([*self._events, change], key=stated_receipt)))
                period, what = (first.index, first.period), "amending" if amended else "cancelling"
                figures = found[period].figures if period in found else "no value"
                if figures != expected[period].figures:
                    raise MethodError(
                        f"corrections: {what} trade {deal.id!r} leaves {first.index} {first.period} at {figures}, "
                        f"but the same events sent right the first time give {expected[period].figures}"
                        + ". Does refusal() take an Amend, which is a Deal but not a Trade?"
                        * bool(amended)
                    )

    def _behind(self, index: str) -> set[str]:
        """The index, and those that it reads, directly or not."""
        methods = (method for method in self._rulebook.methods.values() if method.definition.id == index)
        return {index}.union(
            *(self._behind(ask.index_of(key)) for method in methods for key in ask.indices_read(method))
        )

    def _run(
        self,
        events: Sequence[Event],
        replay: bool = False,
        restart_after: Sequence[int] = (),
        indices: Collection[str] = (),
    ) -> list[Value]:
        engine, values = Engine(self._catalogue, replay=replay, stored=True), list[Value]()
        stored: dict[bytes, Any] = {}
        for number, event in enumerate(events):
            engine.apply(event, stated_receipt(event))
            if restart_after:
                engine.take_live()
            if number in restart_after:
                values += engine.take_official()
                stored = {field: body for field, body in (stored | engine.take_changes()).items() if body is not None}
                engine = Engine.restore(stored, replay=replay, owns=lambda market: True)
        engine.advance(max(map(stated_receipt, events), default=0))
        engine.close_all()
        values += engine.take_official()
        return sorted((each for each in values if each.index in (indices or self._indices)), key=_revision_of)

    def _compare(self, check: str, found: list[Value], expected: list[Value] | None = None) -> None:
        was, now = ({each.id: _content(each) for each in values} for values in (expected or self.expected, found))
        for id in was | now:
            if was.get(id) != now.get(id):
                raise MethodError(f"{check}: {id} was {was.get(id)}, and is now {now.get(id)}")


def _change(deal: Deal, amended: Deal | None, at: Instant) -> Event:
    version = None if deal.version is None else deal.version + 1
    if amended:
        return Amend(**asdict(amended) | {"received": utc(at), "version": version})
    return Cancel(time=utc(at), id=deal.id, contributor=deal.contributor, product=deal.product, version=version)


def _revision_of(value: Value) -> tuple[str, str, int]:
    return value.index, value.period, value.revision


def _latest(values: list[Value]) -> dict[tuple[str, str], Value]:
    return {(value.index, value.period): value for value in values}


def _content(value: Value) -> dict[str, str]:
    """As text, so that 1.0 and 1.00 differ, as they do when they are published."""
    return {
        name: str(getattr(value, name)) for name in ("value", "volume", "trades", "high", "low", "basis", "details")
    }
