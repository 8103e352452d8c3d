"""Which indices and periods a reader means. A name that can never match is refused, and not answered with []."""

from collections.abc import Iterator, Sequence

from ...processors.catalogue.period_forms import PeriodForms, any_has_period
from ...schemas.names import quoted
from ...schemas.period_names import LAST_NAME, NamedPeriod, PeriodRange, read_period
from .parameters import invalid, several
from .router import Call

_KINDS = "2024, 2024-Q2, 2024-05, 2024-W19, 2024-05-07 or 2024-05-07T09:00:00Z"


def readable(call: Call, index: str) -> str:
    """As `Call.known`, but an index that has left the catalogue still has its values."""
    if index not in call.rulebook.definitions and call.read_model.values.holds(index, call.key.scope):
        return index
    return call.known(index)


def named_indices(call: Call) -> list[str]:
    return [readable(call, index) for index in dict.fromkeys(several(call.request, "index"))]


def forms_of(call: Call, index: str) -> PeriodForms:
    def published() -> Iterator[str]:
        yield from (value.period for value in call.read_model.values.last(index))

    return PeriodForms(index, call.rulebook, published())


async def named_periods(call: Call, indices: Sequence[str]) -> tuple[list[str], dict[str, list[PeriodRange]]]:
    """The periods that `period` names, and for each index the longer periods whose parts are meant."""
    names, within = [_unescaped(text) for text in several(call.request, "period")], dict[str, list[PeriodRange]]()
    forms: dict[str, PeriodForms] = {}
    exact: list[str] = []
    async for text in call.paced(dict.fromkeys(names)):
        period = read_period(text)
        name, owners, holders = period.name if period else text, False, list[str]()
        exact.append(name)
        if not indices and any_has_period(call.rulebook, call.visible(), name):
            continue
        forms = forms or await _forms(call, indices)
        async for index in call.paced(forms):
            if _has(call, index, forms[index], name):
                owners = True
                # With no index named, `period=2024-05` asks for the monthly indices, and not for every hour of May.
                if not indices:
                    holders.clear()
                    break
            elif forms[index].has_within(name):
                holders.append(index)
        if not (owners or holders):
            hint = forms[indices[0]].hint(text) if indices else f"; periods are named like {_KINDS}"
            raise invalid(f"no period {quoted(text)}{hint}")
        if period:
            for index in holders:
                within.setdefault(index, []).append(PeriodRange(period.first, period.last))
    return exact, within


async def period_bounds(call: Call, indices: Sequence[str]) -> PeriodRange | None:
    """From `from` and `to`. A bound that is no stretch of time, such as a plug-in's period, is compared as a name."""
    first, last = (_unescaped(call.request.query.get(name, "")) for name in ("from", "to"))
    if not (first or last):
        return None
    start, end = await _bound(call, indices, "from", first), await _bound(call, indices, "to", last)
    found = PeriodRange(
        start.first if start else None,
        end.last if end else None,
        "" if start else first,
        LAST_NAME if end else last or LAST_NAME,
    )
    if (start and end and start.first > end.last) or found.first_name > found.last_name:
        raise invalid(f"'from' is {quoted(first)}, which comes after 'to', {quoted(last)}")
    return found


async def _bound(call: Call, indices: Sequence[str], parameter: str, text: str) -> NamedPeriod | None:
    period = read_period(text)
    if not text or (period and period.kind == "month/day"):
        return None
    if period:
        async for index in call.paced(indices):
            if own := forms_of(call, index).examples.get(None):
                raise invalid(f"{index} names its periods in its own way, so give {parameter!r} like {quoted(own)}")
        return period
    async for index, forms in call.paced((await _forms(call, indices)).items()):
        if _has(call, index, forms, text):
            return None
    raise invalid(f"{parameter!r} is {quoted(text)}; give a period or a time with its offset, like {_KINDS}")


async def _forms(call: Call, indices: Sequence[str]) -> dict[str, PeriodForms]:
    """Of the indices named, or else of all that the key may read."""
    if not indices:
        values, current = call.read_model.values, call.rulebook.definitions
        stored = call.paced(values.indices())
        withdrawn = [index async for index in stored if index not in current and values.holds(index, call.key.scope)]
        indices = [*call.visible(), *withdrawn]
    return {index: forms_of(call, index) for index in indices}


def _has(call: Call, index: str, forms: PeriodForms, name: str) -> bool:
    """A value may be from an earlier definition of the index, which named its periods otherwise."""
    return forms.has(name) or call.read_model.values.holds(index, call.key.scope, name)


def _unescaped(text: str) -> str:
    """A plus sign in a query that was not escaped arrives as a space."""
    with_plus = text[:16] + text[16:].replace(" ", "+")
    return with_plus if read_period(with_plus) else text
