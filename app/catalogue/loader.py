"""Reads the built-in catalogue and users' TOML files into one resolved catalogue."""

import hashlib
import re
import tomllib
from collections import defaultdict
from collections.abc import Iterable
from datetime import time
from decimal import Decimal
from importlib.resources import files
from io import BytesIO
from pathlib import Path
from typing import Any, get_args

import msgspec
from msgspec.structs import asdict

from ...processors.catalogue.rulebook import Rulebook
from ...processors.interface.method import listed
from ...schemas.catalogue import CalendarData, CalendarSource, Catalogue, Series
from ...schemas.definitions import CatalogueError, DefinitionCycle, DefinitionError, IndexDefinition
from ...schemas.names import did_you_mean
from ...schemas.parsing import MAX_CATALOGUE_BYTES
from ..files.options import Unreadable
from ..files.text import Text
from .places import resolve

_METHODS: dict[str, Any] = {kind.__struct_config__.tag: kind for kind in get_args(IndexDefinition)}
_FIELDS = {kind: {field.name: field for field in msgspec.structs.fields(kind)} for kind in _METHODS.values()}
_SECTIONS = {"index": list, "defaults": dict, "calendar": dict, "aliases": dict, "format": int, "own_topics": list}
_SECTIONS |= {"series": dict}
_ALIASED = ("product", "location", "pipeline", "basis", "contributor", "poster")
# What `like` does not copy: an index of a user's own must not pass for the one that it resembles.
_PERSONAL = ("id", "name", "family", "methodology", "own_product", "located_product")


def load_catalogue(paths: Iterable[Path] = ()) -> Catalogue:
    """The built-in indices and those in `paths`. Raises CatalogueError with file, index and field."""
    draft = _Draft()
    for name, data in _built_in_files():
        draft.add(name, data)
    for path in paths:
        try:
            draft.add(str(path), path.read_bytes())
        except OSError as error:
            raise CatalogueError(f"{path}: {error.strerror}") from None
    return draft.finish()


def outdated(catalogue: Catalogue) -> str | None:
    """What a journal's catalogue lacks of this release's built-in one, and the command that brings it in."""
    if catalogue.built_in == _built_in_digest():
        return None
    newer, held = load_catalogue(), {definition.id: definition for definition in catalogue.indices}
    settings = defaultdict[str, list[str]](list)
    for definition in (each for each in newer.indices if each.id in held):
        for name, setting in asdict(definition).items():
            if getattr(held[definition.id], name, None) != setting:
                settings[name].append(definition.id)
    lacking = {f"the setting {name} of": indices for name, indices in settings.items()} | {
        "the indices": [definition.id for definition in newer.indices if definition.id not in held],
        "the calendars": [name for name in newer.calendars if name not in catalogue.calendars],
        "the plausible range of": [name for name in newer.series if name not in catalogue.series],
        "the aliases": [
            repr(alias)
            for kind, aliases in newer.aliases.items()
            for alias in aliases
            if alias not in catalogue.aliases.get(kind, {})
        ],
    }
    found = "; ".join(f"{what} {listed(names)}" for what, names in lacking.items() if names)
    remedy = "`indexfeed catalogue --reason upgrade`, naming any catalogue files of your own"
    return f"the journal's catalogue lacks this release's: {found}. Bring them in with {remedy}" if found else None


def _built_in_files() -> list[tuple[str, bytes]]:
    processors = files("indexfeed.processors")
    folders = (processors / "catalogue", *(each for each in (processors / "methodologies").iterdir() if each.is_dir()))
    found = (file for folder in folders for file in folder.iterdir() if file.name.endswith(".toml"))
    return sorted((file.name, file.read_bytes()) for file in found)


def _built_in_digest() -> str:
    return hashlib.sha256(b"".join(data for _, data in _built_in_files())).hexdigest()[:16]


class _Draft:
    def __init__(self) -> None:
        self._indices: dict[str, IndexDefinition] = {}
        self._fields: dict[str, dict[str, Any]] = {}
        self._files: list[str] = []
        self._file_of: dict[str, str] = {}
        self._calendars: dict[str, CalendarData] = {}
        self._series: dict[str, Series] = {}
        self._own_topics: list[str] = []
        self._aliases: dict[Any, dict[str, str]] = {}

    def add(self, file: str, data: bytes) -> None:
        self._files.append(file)
        try:
            document = tomllib.loads(Text(BytesIO(data)).whole(), parse_float=Decimal)
            _check_sections(document)
            self._own_topics += map(str, document.get("own_topics", ()))
            for name, table in document.get("calendar", {}).items():
                self._add_calendar(name, table)
            for name, table in document.get("series", {}).items():
                self._add_series(name, table)
            for kind, aliases in document.get("aliases", {}).items():
                self._add_aliases(kind, aliases)
            for number, table in enumerate(document.get("index", ()), 1):
                self._file_of[self._add_index(number, document.get("defaults", {}), table)] = file
        except (tomllib.TOMLDecodeError, CatalogueError, Unreadable) as error:
            raise CatalogueError(f"{file}: {error}") from None

    def finish(self) -> Catalogue:
        catalogue = Catalogue(
            indices=tuple(self._indices.values()),
            calendars=self._calendars,
            aliases=self._aliases,
            own_topics=tuple(self._own_topics),
            series=self._series,
            built_in=_built_in_digest(),
        )
        try:
            Rulebook(catalogue)
        except CatalogueError as error:
            if isinstance(error, DefinitionCycle):
                # The built-in indices have no cycle, so blame the file that was read last.
                error = max(error.links, key=lambda link: self._files.index(self._file_of[link.index]))
            file = self._file_of[error.index] if isinstance(error, DefinitionError) else self._files[-1]
            raise CatalogueError(f"{file}: {error}") from None
        if len(msgspec.json.encode(catalogue)) > MAX_CATALOGUE_BYTES - 1000:
            raise CatalogueError(f"the catalogue is over {MAX_CATALOGUE_BYTES} bytes, too large for the journal")
        return catalogue

    def _add_calendar(self, name: str, table: object) -> None:
        try:
            self._calendars[name] = resolve(msgspec.convert(table, CalendarSource))
        except ValueError as error:
            raise CatalogueError(f"calendar {name!r}, {error}") from None

    def _add_series(self, name: str, table: object) -> None:
        try:
            self._series[name] = msgspec.convert(table, Series)
        except ValueError as error:
            raise CatalogueError(f'series {name!r}: {error}; a name with dots needs quotes: [series."a.b"]') from None

    def _add_aliases(self, kind: str, aliases: object) -> None:
        if kind not in _ALIASED:
            raise CatalogueError(f"[aliases.{kind}]: aliases are for {', '.join(_ALIASED)}")
        try:
            self._aliases.setdefault(kind, {}).update(msgspec.convert(aliases, dict[str, str]))
        except ValueError:
            raise CatalogueError(f'[aliases.{kind}]: write each as "other name" = "name"') from None

    def _add_index(self, number: int, defaults: dict[str, Any], table: object) -> str:
        if not isinstance(table, dict):
            raise CatalogueError("write each index under its own [[index]]")
        index = table.get("id")
        if not isinstance(index, str):
            raise CatalogueError(f"index number {number}, field 'id': every index needs one, in quotes")
        fields = dict(table)
        like, replaces = fields.pop("like", None), fields.pop("replaces", False) is True
        if replaces != (index in self._fields):
            problem = (
                "there is no such index to replace" if replaces else "already taken; add replaces = true to change it"
            )
            raise DefinitionError(index, "id", problem)
        if replaces:
            fields = self._fields[index] | fields
        elif like is not None:
            if not isinstance(like, str) or like not in self._fields:
                raise DefinitionError(index, "like", f"no index {like!r} above{did_you_mean(str(like), self._fields)}")
            inherited = {name: value for name, value in self._fields[like].items() if name not in _PERSONAL}
            fields = defaults | inherited | fields
        else:
            fields = defaults | fields
        self._indices[index], self._fields[index] = _definition(index, fields), fields
        return index


def _check_sections(document: dict[str, Any]) -> None:
    for name, section in document.items():
        if name not in _SECTIONS:
            raise CatalogueError(f"no section {name!r}{did_you_mean(name, _SECTIONS)}; indices go under [[index]]")
        if not isinstance(section, _SECTIONS[name]):
            raise CatalogueError(f"{name!r} has the wrong form; indices go under [[index]], with two brackets")
    if document.get("format", 1) != 1:
        raise CatalogueError(f"format {document['format']} needs a later release")


def _definition(index: str, fields: dict[str, Any]) -> IndexDefinition:
    kind = _METHODS.get(str(fields.get("method")))
    if kind is None:
        raise DefinitionError(index, "method", f"must be one of {', '.join(_METHODS)}")
    known = _FIELDS[kind]
    for name in fields.keys() - {"method", *known}:
        raise DefinitionError(index, name, f"{fields['method']} has no such field{did_you_mean(name, known)}")
    values = {}
    for name, field in known.items():
        if name in fields:
            value = fields[name]
            if isinstance(value, str) and field.type in (time, time | None) and re.fullmatch(r"\d\d:\d\d", value):
                value += ":00"
            try:
                values[name] = msgspec.convert(value, field.type)
            except ValueError as error:
                raise DefinitionError(index, name, f"{fields[name]!r} will not do: {error}") from None
        elif field.required:
            raise DefinitionError(index, name, "is missing")
    return kind(**values)
