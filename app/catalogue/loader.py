"""Reads the built-in catalogue and users' TOML files into one resolved catalogue."""

import hashlib
import tomllib
from collections import defaultdict
from collections.abc import Iterable
from decimal import Decimal
from importlib.resources import files
from io import BytesIO
from pathlib import Path
from typing import Any

import msgspec
from msgspec.structs import replace
from pydantic import ValidationError

from ...processors.catalogue.rulebook import Rulebook
from ...processors.interface import BuildsOnIndices, ask, listed
from ...schemas.catalogue import CalendarData, CalendarSource, Catalogue, Series
from ...schemas.definitions import (
    CatalogueError,
    Definition,
    DefinitionCycle,
    DefinitionError,
    default_of,
    describe_mistake,
    first_mistake,
    read_definition,
    read_table,
)
from ...schemas.methodologies import find
from ...schemas.names import did_you_mean
from ...schemas.parsing import MAX_CATALOGUE_BYTES
from ...schemas.plugins import IndexInputs, Plugin
from ..files.options import Unreadable
from ..files.text import Text
from .file_format import ALIASED, CalendarTable, CatalogueFile, SeriesTable
from .places import resolve
from .plugins import method_names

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
        for name, setting in definition.as_dict().items():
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
        self._indices: dict[str, Definition] = {}
        self._fields: dict[str, dict[str, Any]] = {}
        self._files: list[str] = []
        self._file_of: dict[str, str] = {}
        self._calendars: dict[str, CalendarData] = {}
        self._series: dict[str, Series] = {}
        self._own_topics: list[str] = []
        self._operator_topics: list[str] = []
        self._proven_operators = False
        self._aliases: dict[Any, dict[str, str]] = {}

    def add(self, file: str, data: bytes) -> None:
        self._files.append(file)
        try:
            document = _read_file(tomllib.loads(Text(BytesIO(data)).whole(), parse_float=Decimal))
            self._own_topics += document.own_topics
            self._operator_topics += document.operator_topics
            self._proven_operators |= document.proven_operators
            for name, calendar in document.calendar.items():
                self._add_calendar(name, CalendarSource(**vars(calendar)))
            self._series |= {name: Series(**vars(series)) for name, series in document.series.items()}
            for kind, aliases in document.aliases.items():
                if kind not in ALIASED:
                    raise CatalogueError(f"[aliases.{kind}]: aliases are for {', '.join(ALIASED)}")
                self._aliases.setdefault(kind, {}).update(aliases)
            for number, table in enumerate(document.index, 1):
                self._file_of[self._add_index(number, document.defaults, table)] = file
        except (tomllib.TOMLDecodeError, CatalogueError, Unreadable) as error:
            raise CatalogueError(f"{file}: {error}") from None

    def finish(self) -> Catalogue:
        catalogue = Catalogue(
            indices=tuple(self._indices.values()),
            calendars=self._calendars,
            aliases=self._aliases,
            own_topics=tuple(self._own_topics),
            operator_topics=tuple(self._operator_topics) or msgspec.UNSET,
            proven_operators=self._proven_operators or msgspec.UNSET,
            series=self._series,
            built_in=_built_in_digest(),
        )
        try:
            catalogue = _with_plugins(catalogue, Rulebook(catalogue))
        except CatalogueError as error:
            if isinstance(error, DefinitionCycle):
                # The built-in indices have no cycle, so blame the file that was read last.
                error = max(error.links, key=lambda link: self._files.index(self._file_of[link.index]))
            file = self._file_of[error.index] if isinstance(error, DefinitionError) else self._files[-1]
            raise CatalogueError(f"{file}: {error}") from None
        if len(msgspec.json.encode(catalogue)) > MAX_CATALOGUE_BYTES - 1000:
            raise CatalogueError(f"the catalogue is over {MAX_CATALOGUE_BYTES} bytes, too large for the journal")
        return catalogue

    def _add_calendar(self, name: str, source: CalendarSource) -> None:
        try:
            self._calendars[name] = resolve(source)
        except ValueError as error:
            raise CatalogueError(f"calendar {name!r}, {error}") from None

    def _add_index(self, number: int, defaults: dict[str, Any], table: dict[str, Any]) -> str:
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


def _read_file(document: dict[str, Any]) -> CatalogueFile:
    if isinstance(document.get("format"), int) and document["format"] != 1:
        raise CatalogueError(f"format {document['format']} needs a later release")
    try:
        return read_table(CatalogueFile, document)
    except ValidationError as error:
        raise CatalogueError(_mistake_in_file(error)) from None


def _mistake_in_file(error: ValidationError) -> str:
    mistake = first_mistake(error)
    section, *within = map(str, mistake["loc"])
    if section not in (sections := CatalogueFile.__dataclass_fields__):
        return f"no section {section!r}{did_you_mean(section, sections)}; indices go under [[index]]"
    if section == "aliases" and within:
        return f'[aliases.{within[0]}]: write each as "other name" = "name"'
    if section in ("calendar", "series") and len(within) > 1:
        known = (CalendarTable if section == "calendar" else SeriesTable).__dataclass_fields__
        hint = '; a name with dots needs quotes: [series."a.b"]' if isinstance(mistake["input"], dict) else ""
        problem = describe_mistake(mistake, known) + hint * (section == "series")
        return f"{section} {within[0]!r}, field {within[1]!r}: {problem}"
    return f"{section!r} has the wrong form; indices go under [[index]], with two brackets"


def _definition(index: str, fields: dict[str, Any]) -> Definition:
    method = str(fields.get("method", ""))
    try:
        installed = find(method)
    except CatalogueError as error:
        raise DefinitionError(index, "method", str(error)) from None
    if installed is None:
        known = method_names()
        problem = f"must be one of {', '.join(known)}, or that of a plug-in which you install"
        raise DefinitionError(index, "method", problem + did_you_mean(method, known))
    kind = installed.methodology.definition
    label = default_of(kind, "methodology") or f"{method}/{installed.methodology.version}"
    return read_definition(kind, {"methodology": label} | fields)


def _with_plugins(catalogue: Catalogue, rulebook: Rulebook) -> Catalogue:
    """Records each plug-in that is used, with what its indices take."""
    plugins: dict[str, Plugin] = {}
    for definition in catalogue.indices:
        if (installed := find(definition.method)) and installed.package:
            methods = [method for method in rulebook.methods.values() if method.definition.id == definition.id]
            taken = ((each.products, ask.series_read(each), ask.indices_read(each)) for each in methods)
            names = (tuple(sorted(set().union(*of_a_kind))) for of_a_kind in zip(*taken, strict=True))
            plugin = Plugin(installed.package, installed.release, installed.methodology.version, {})
            plugins.setdefault(definition.method, plugin).inputs[definition.id] = IndexInputs(
                *names, any_market=any(isinstance(each, BuildsOnIndices) for each in methods)
            )
    return replace(catalogue, plugins=plugins) if plugins else catalogue
