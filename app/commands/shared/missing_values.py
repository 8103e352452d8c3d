"""Which indices a user of `calc` expects a value of, and the line that says why one has none."""

from collections.abc import Collection, Iterator, Sequence
from fnmatch import fnmatchcase

from ....processors.queries.diagnosis import Diagnosis
from ....schemas.catalogue import Catalogue
from ....schemas.names import did_you_mean, quoted
from ....schemas.values import Value
from ...catalogue.loader import load_catalogue


class MissingValues:
    def __init__(self, catalogue: Catalogue, has_own_files: bool, patterns: Sequence[str]) -> None:
        built_in = {each.id: each for each in (load_catalogue() if has_own_files else catalogue).indices}
        self._ids = [each.id for each in catalogue.indices]
        self._own = [each.id for each in catalogue.indices if built_in.get(each.id) != each]
        self._named = {pattern: [id for id in self._ids if fnmatchcase(id, pattern)] for pattern in patterns}
        self.diagnosis = Diagnosis([*self._own, *(id for ids in self._named.values() for id in ids)])

    def lines(self, values: Collection[Value]) -> Iterator[str]:
        """A pattern such as `ice-*` is satisfied by a value of any index that it matches."""
        priced, expected = {each.index for each in values if each.value is not None}, list(self._own)
        for pattern, ids in self._named.items():
            if not ids:
                yield f"--index: no index {quoted(pattern)}{did_you_mean(pattern, self._ids)}"
            expected += ids if priced.isdisjoint(ids) else ()
        for index in dict.fromkeys(expected):
            if index not in priced:
                yield f"{index}: no value: {self.diagnosis.why(index, values)}"
