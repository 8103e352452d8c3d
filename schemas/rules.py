"""The version of each family's rules, which values carry and the journal records. A plug-in is a family of its own."""

from collections.abc import Mapping
from contextlib import suppress

from .definitions import CatalogueError
from .methodologies import RULES, find
from .values import Value

# What names no version was made by the first.
FIRST = 1


def version_of(family: str) -> int | None:
    """The one that this process runs; None if it has no such family."""
    if family in RULES:
        return RULES[family]
    with suppress(CatalogueError):
        if installed := find(family):
            return installed.methodology.version
    return None


def family_of(method: str) -> str:
    with suppress(CatalogueError):
        if installed := find(method):
            return installed.family
    return method


def rules_of(method: str) -> str:
    """This process's, as a value carries them: `gas/2`."""
    return f"{family_of(method)}/{version_of(family_of(method))}"


def is_current(value: Value) -> bool:
    """Whether it names the rules that this process runs. One that names none may still have been made by them."""
    family, _, version = (value.rules or "").partition("/")
    return bool(family) and version == str(version_of(family))


def earlier_rules(value: Value, method: str) -> str | None:
    """The rules that made a value of that method, if this process runs others."""
    rules = value.rules or f"{family_of(method)}/{FIRST}"
    return None if version_of(family_of(method)) is None or rules == rules_of(method) else rules


def later_than_ours(rules: Mapping[str, int]) -> list[str]:
    return [f"{family}/{version}" for family, version in rules.items() if version > (version_of(family) or 0)]
