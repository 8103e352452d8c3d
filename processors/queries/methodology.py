"""An index's methodology statement: what its definition says of itself, with the rules that every index follows."""

import dataclasses
from collections.abc import Mapping

from msgspec import Struct

from ...schemas.catalogue import CalendarData
from ...schemas.definitions import Definition
from ...schemas.plugins import MissingDefinition
from ...schemas.statements import Wording, counted, joined, length_of_time, sentences
from ..catalogue.missing import MissingPlugin
from ..catalogue.rulebook import Rulebook

_HOLIDAYS = {"NERC": "the North American power industry (NERC)", "BOC": "the Bank of Canada"}


class Section(Struct):
    heading: str
    paragraphs: list[str]


class MethodologyStatement(Struct):
    """An index's rules in plain language. The first section is headed by the index's name."""

    index: str
    sections: list[Section]


def statement_of(rulebook: Rulebook, index: str, name_contributors: bool = True) -> MethodologyStatement:
    """Raises MissingPlugin."""
    if isinstance(stored := rulebook.definitions[index], MissingDefinition):
        raise MissingPlugin(stored.why_missing())
    # A method's copy of the definition has what it inherits from its inputs.
    method = next(each for each in rulebook.methods.values() if each.definition.id == index)
    return compose(method.definition, rulebook.catalogue.calendars, bool(method.products), name_contributors)


def compose(
    definition: Definition, calendars: Mapping[str, CalendarData], takes_events: bool, name_contributors: bool = True
) -> MethodologyStatement:
    if not name_contributors and getattr(definition, "assessors", ()):
        definition = dataclasses.replace(definition, assessors=("an assessor on the administrator's list",))
    own = definition.statement()
    screening = _screening(definition, name_contributors) if takes_events else ""
    sections = {
        f"{definition.name} ({definition.id})" if definition.name else definition.id: _introduction(definition, own),
        "What counts": [*own.what_counts, screening],
        "Calendar": _calendars(definition, calendars),
        "Calculation": own.calculation,
        "Too little data": [*own.too_little_data, _DETERMINATION],
        "Rounding": [_rounding(definition)],
        "Deadlines and corrections": [*own.close, own.deadlines or _deadlines(definition), _RECEIPT],
        "Review and approval": [_review(definition) if takes_events else "", _approval(definition)],
    }
    filled = (Section(heading, list(filter(None, paragraphs))) for heading, paragraphs in sections.items())
    return MethodologyStatement(definition.id, [section for section in filled if section.paragraphs])


_DETERMINATION = (
    "While a value is pending for want of data, the administrator may determine it. A determination is recorded with "
    "its author, is marked as such, and never overrides a value that the rules give."
)
_RECEIPT = "Deadlines are judged by when an event was received. A published value is never withdrawn."


def _introduction(definition: Definition, own: Wording) -> list[str]:
    return [
        sentences(
            own.summary,
            definition.unit and f"Values are in {definition.unit}.",
            definition.methodology and f"Each carries the label {definition.methodology}.",
            "It is an indicator: it is for contributors' information, and settles nothing." * definition.indicator,
        ),
        own.guide
        and f"This is indexfeed's implementation of a published methodology, {own.guide}. indexfeed is not affiliated "
        f"with its publisher, {own.publisher}, and these values are not the publisher's.",
    ]


def _screening(definition: Definition, name_contributors: bool) -> str:
    listed = joined(definition.contributors, "or") if name_contributors else "a contributor on the administrator's list"
    flags = joined(definition.excluded_flags, "or")
    return sentences(
        f"An event counts only if it comes from {listed}." if definition.contributors else "Anyone may contribute.",
        flags and f"An event that is flagged {flags} does not count.",
        "An amended trade counts on its latest terms, and a cancelled one does not count.",
    )


def _calendars(definition: Definition, calendars: Mapping[str, CalendarData]) -> list[str]:
    def days(name: str) -> str:
        source = calendars[name].source
        holidays = _HOLIDAYS.get(source.holidays, source.holidays)
        less = [
            holidays and f"the holidays of {holidays}",
            source.includes and f"the weekday holidays of the calendar {source.includes}",
            joined(source.extra_holidays),
        ]
        return sentences(
            f"The business days of the calendar {name} are "
            + ("all seven days of the week" if source.seven_days else "Monday to Friday")
            + (f", except {joined(filter(None, less))}." if any(less) else "."),
            joined(source.extra_business_days) and f"It is open on {joined(source.extra_business_days)}.",
        )

    named = dict.fromkeys(definition.calendar_fields().values())
    named |= dict.fromkeys(filter(None, [calendars[name].source.includes for name in named]))
    own, zone = definition.calendar, calendars[definition.calendar].source.zone
    return [
        sentences(
            f"The index follows the calendar {own}, and its local time is that of {zone}.",
            *map(days, named),
            "The administrator may add or remove a holiday by notice.",
        )
    ]


def _rounding(definition: Definition) -> str:
    places = counted(definition.decimals, "decimal place") if definition.decimals else "a whole number"
    return f"Arithmetic is exact, except as stated above. The value is rounded to {places}, with a half away from zero."


def _deadlines(definition: Definition) -> str:
    wait, days = length_of_time(definition.final_after), definition.correction_days
    last_day = f"{counted(days, 'business day')} after the day of the close" if days else "on which the period closes"
    return sentences(
        f"The value is final {'at' if wait.startswith('0 ') else f'{wait} after'} the close.",
        f"It can be corrected until the end of the day {'that is ' * bool(days)}{last_day}.",
        "A correction is published as a new revision, with its reason, if the price, volume or count changes.",
    )


def _review(definition: Definition) -> str:
    until = "the next business day opens" if definition.reinstate_until == "next-open" else "the period's deadline"
    return (
        f"A price that lies more than {definition.review_percent:f}% and more than {definition.review_distance:f} from "
        "the market is flagged for review, and still counts. The administrator may exclude a trade or a contributor, "
        f"and may reinstate an excluded trade until {until}."
    )


def _approval(definition: Definition) -> str:
    if definition.needs_approval:
        return (
            "No official value is published until an operator has approved its figures. One who excluded, "
            "reinstated or determined anything in the period cannot approve it alone."
        )
    return "Values are published automatically, without approval."
