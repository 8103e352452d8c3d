"""Finds methodologies: the built-in ones by their folders, and plug-ins by their entry points."""

from functools import cache
from importlib import import_module
from importlib.metadata import EntryPoint, entry_points
from pkgutil import iter_modules

from ...processors import methodologies as folders
from ...schemas.definitions import CatalogueError, Definition
from ...schemas.methodologies import RULES, Installed, Methodology, add_finder, built_in, register

ENTRY_POINTS = "indexfeed.methods"


def discover() -> None:
    """Importing indexfeed calls this, once."""
    for folder in iter_modules(folders.__path__):
        for methodology in import_module(f"{folders.__name__}.{folder.name}").METHODOLOGIES:
            register(Installed(methodology))
    add_finder(_load_plugin)


def method_names() -> list[str]:
    """Those that a catalogue may use."""
    return sorted({*(methodology.name for methodology in built_in()), *(point.name for point in _entry_points())})


@cache
def _entry_points() -> tuple[EntryPoint, ...]:
    return tuple(entry_points(group=ENTRY_POINTS))


def _load_plugin(method: str) -> Installed | None:
    points = [point for point in _entry_points() if point.name == method]
    if not points:
        return None
    packages = [(point.dist.name, point.dist.version) if point.dist else (point.module, "") for point in points]
    if len(points) > 1:
        raise CatalogueError(
            f"the packages {' and '.join(name for name, _ in packages)} each add the method {method!r}"
        )
    plugin = f"the plug-in {method!r} of the package {packages[0][0]}"
    try:
        found = points[0].load()
    except Exception as error:
        raise CatalogueError(f"{plugin} cannot be loaded: {type(error).__name__}: {error}") from None
    if problem := _fault(found, method):
        raise CatalogueError(f"{plugin} cannot be used: {problem}")
    return Installed(found, *packages[0])


def _fault(found: object, method: str) -> str | None:
    if not isinstance(found, Methodology):
        return "its entry point must name a Methodology"
    if not (isinstance(found.definition, type) and issubclass(found.definition, Definition)):
        return "the first argument of its Methodology must be a subclass of Definition"
    if found.name != method:
        return f'its definition must have the field method: str = "{method}", as its entry point is named'
    if type(found.version) is not int or found.version < 1:
        return "its version must be a whole number from 1"
    if method in RULES or "/" in method:
        return "its name must have no slash, and must not be that of a built-in family of rules"
    return None
