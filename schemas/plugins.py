"""What a catalogue records of each plug-in that it uses, and how a process without that plug-in reads the catalogue."""

from collections.abc import Mapping
from functools import lru_cache
from keyword import iskeyword
from typing import Any, ClassVar

from msgspec import Struct

from .definitions import CatalogueError, Definition, DefinitionError, read_definition
from .methodologies import built_in, find
from .names import did_you_mean


class IndexInputs(Struct, frozen=True, omit_defaults=True, forbid_unknown_fields=True):
    """What an index takes. With this, a sequencer that lacks the plug-in still journals the index's events."""

    products: tuple[str, ...] = ()
    series: tuple[str, ...] = ()
    indices: tuple[str, ...] = ()
    # Whether those indices may be in other markets.
    any_market: bool = False


class Plugin(Struct, frozen=True, forbid_unknown_fields=True):
    package: str
    release: str
    # Of its rules.
    version: int
    # By the id of each index that uses it.
    inputs: dict[str, IndexInputs] = {}


class MissingDefinition(Definition):
    """An index whose plug-in this process cannot run. It keeps every field, so that nothing is lost by storing it."""

    _problem: ClassVar[str] = ""

    def why_missing(self) -> str:
        return f"index {self.id!r} {self._problem}"


def read_stored_definition(table: Any, plugins: Mapping[str, Plugin]) -> Definition:
    """Raises CatalogueError, but never because a plug-in that the catalogue records is missing."""
    if not isinstance(table, dict):
        raise CatalogueError("each index must be an object")
    method = str(table.get("method"))
    plugin = plugins.get(method)
    try:
        installed = find(method)
        if installed and not (plugin and installed.methodology.version < plugin.version):
            return read_definition(installed.methodology.definition, table)
        if plugin is None:
            known = [each.name for each in built_in()]
            raise DefinitionError(str(table.get("id")), "method", f"no method {method!r}{did_you_mean(method, known)}")
        cause = f"its version {installed.methodology.version} is too old" if installed else "it is not installed"
    except CatalogueError as error:
        if plugin is None:
            raise
        cause = str(error)
    problem = (
        f"needs the plug-in {method}/{plugin.version}, from the package {plugin.package} {plugin.release}, "
        f"and {cause}. Install that release or a later one, and start again"
    )
    own = (name for name in table if name.isidentifier() and not (iskeyword(name) or name.startswith("_")))
    return read_definition(_missing(problem, tuple(name for name in own if name not in _COMMON)), table)


_COMMON = frozenset(Definition.__dataclass_fields__)


@lru_cache(maxsize=64)
def _missing(problem: str, fields: tuple[str, ...]) -> type[MissingDefinition]:
    members = {"__annotations__": dict.fromkeys(fields, Any), "__module__": __name__, "_problem": problem}
    return type(MissingDefinition.__name__, (MissingDefinition,), members)
