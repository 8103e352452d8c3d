"""Finds the methods of an index that another is built on, and refuses one that cannot serve."""

from collections.abc import Sequence

from ...schemas.definitions import Definition, DefinitionError
from ...schemas.names import did_you_mean
from .method import AnyMethod, Context

# For each kind of period, names of which an index with such periods has at least one, whatever its holidays.
_SAMPLES = {
    "month": ("2024-05",),
    "day": tuple(f"2024-05-{day}" for day in range(10, 24)),
    "week": ("2024-W19",),
    "quarter": ("2024-Q2",),
    "year": ("2024",),
    "interval": ("2024-05-07T00:00:00Z",),
    "delivery month and day": tuple(f"2024-06/2024-05-{day:02d}" for day in range(1, 15)),
}


def period_kind(method: AnyMethod) -> str:
    """`day`, `month`, `week`, `quarter` or `year`; or else words that two methods share only if their periods match."""
    kind = next((kind for kind, names in _SAMPLES.items() if any(map(method.is_period, names))), None)
    if kind == "interval":
        opens, closes = method.window(_SAMPLES[kind][0])
        return f"interval of {(closes - opens) // 1_000_000}s"
    return kind or f"period of {method.definition.method}"


def methods_of(context: Context, reader: Definition, field: str, index: str) -> Sequence[AnyMethod]:
    """`reader` names the index in `field`. Raises DefinitionError."""
    if index not in context.definitions:
        raise DefinitionError(reader.id, field, f"no index {index!r}{did_you_mean(index, context.definitions)}")
    if context.definitions[index].indicator and not reader.indicator:
        problem = f"{index!r} is an indicator, which settles nothing and is for contributors only; add indicator = true"
        raise DefinitionError(reader.id, field, problem)
    return context.methods(index)


def daily_method(context: Context, reader: Definition, field: str, index: str) -> AnyMethod:
    methods = methods_of(context, reader, field, index)
    for method in methods:
        if period_kind(method) == "day":
            return method
    kinds = " and ".join(map(period_kind, methods))
    raise DefinitionError(
        reader.id, field, f"{index!r} has a value for each {kinds}; name an index that has one each day"
    )
