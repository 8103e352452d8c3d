"""The methodologies that this process can run, by the `method` that a definition names."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from .definitions import Definition, default_of


@dataclass(frozen=True)
class Methodology:
    """A kind of definition, and the rules that go with it.

    `build` is a subclass of Method. For an index with two kinds of period, such as days and months, it is a function
    that takes the same arguments and returns a list of methods.

    Raise `version` with any change that could give an existing journal another official value. A feed then lets what
    it has published stand, instead of halting on the difference. Built-in ones of one `family` share a version.
    """

    definition: type[Definition]
    build: Callable[[Any, Any], Any]
    version: int = 1
    family: str = ""

    @property
    def name(self) -> str:
        return default_of(self.definition, "method")


class Installed(NamedTuple):
    methodology: Methodology
    # The distribution that a plug-in came from, and its release. Both are empty for a built-in methodology.
    package: str = ""
    release: str = ""

    @property
    def family(self) -> str:
        return (not self.package and self.methodology.family) or self.methodology.name


# The version of each built-in family's rules.
RULES: dict[str, int] = {}
_installed: dict[str, Installed] = {}
_finders: list[Callable[[str], Installed | None]] = []


def register(installed: Installed) -> None:
    _installed[installed.methodology.name] = installed
    if not installed.package:
        RULES[installed.family] = installed.methodology.version


def unregister(method: str) -> None:
    del _installed[method]


def add_finder(finder: Callable[[str], Installed | None]) -> None:
    """`finder` is asked for a method that is not registered, so a plug-in is imported only if something names it."""
    _finders.append(finder)


def find(method: str) -> Installed | None:
    """Raises CatalogueError for a plug-in that is installed and cannot be loaded."""
    for finder in _finders:
        if method not in _installed and (found := finder(method)):
            register(found)
    return _installed.get(method)


def built_in() -> list[Methodology]:
    return [installed.methodology for installed in _installed.values() if not installed.package]
