"""Which quotes and assessments carry each id. A sender may give one id to many, so it does not identify them."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from ...schemas.events import Assessment, Quote
from ..catalogue.vocabulary import Vocabulary
from .history import MarketEvent, label_of


class QuoteIds:
    def __init__(self) -> None:
        self._keys: dict[tuple[str, str, str], dict[str, None]] = {}

    def note(self, keys: Iterable[str], events: Sequence[Any], names: Vocabulary) -> None:
        """`keys` are those of the events in the ledger. The events are of one kind, sender and product."""
        if isinstance(events[0], Quote | Assessment):
            contributor, _, product = label_of(events[0], names)
            for key, event in zip(keys, events, strict=True):
                if event.id:
                    self._keys.setdefault((contributor, event.id, product), {})[key] = None

    def has(self, event: MarketEvent, key: str, names: Vocabulary) -> bool:
        return key in self._keys.get(label_of(event, names), ())

    def keys(self, act: MarketEvent, names: Vocabulary) -> list[str]:
        return sorted(self._keys.get(label_of(act, names), ())) if self._keys else []

    def keep(self, is_kept: Callable[[str, str], bool]) -> None:
        found = ((label, [key for key in keys if is_kept(label[0], key)]) for label, keys in self._keys.items())
        self._keys = {label: dict.fromkeys(keys) for label, keys in found if keys}
