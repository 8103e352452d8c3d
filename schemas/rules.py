"""The version of each family's rules, which values carry and the journal records.

Raise a family's version with any change that could give an existing journal another official value, and that of
every family which reads it. A feed then lets what it has published stand, instead of halting on the difference.
"""

from collections.abc import Mapping

from .definitions import Definition
from .values import Value

RULES = {"brent": 2, "crude": 2, "gas": 2, "icis": 2, "interval": 1, "published": 2, "rro": 2}
# What names no version was made by the first.
FIRST = 1

_FAMILY_OF_METHOD = {
    "brent-index": "brent",
    "brent-marker": "brent",
    "crude-vwap": "crude",
    "gas": "gas",
    "icis": "icis",
    "interval-vwap": "interval",
    "reference-average": "published",
    "reference-daily": "published",
    "rro": "rro",
}


def family_of(definition: Definition) -> str:
    return _FAMILY_OF_METHOD[str(definition.__struct_config__.tag)]


def rules_of(definition: Definition) -> str:
    """This release's, as a value carries them: `gas/2`."""
    return f"{family_of(definition)}/{RULES[family_of(definition)]}"


def is_current(value: Value) -> bool:
    """Whether it names rules of this release. One that names none may still have been made by them."""
    family, _, version = (value.rules or "").partition("/")
    return version == str(RULES.get(family))


def earlier_rules(value: Value, method: str) -> str | None:
    """The rules that made a value of that method, if they are not this release's."""
    family = _FAMILY_OF_METHOD[method]
    rules = value.rules or f"{family}/{FIRST}"
    return None if rules == f"{family}/{RULES[family]}" else rules


def later_than_ours(rules: Mapping[str, int]) -> list[str]:
    return [f"{family}/{version}" for family, version in rules.items() if version > RULES.get(family, 0)]
