"""Catalogue changes that apply only to the periods which begin on or after a date."""

from datetime import date

from ...schemas.definitions import CatalogueError, DefinitionError
from ..interface import AnyMethod, ask
from .rulebook import Rulebook

_AT_ONCE = "make that change without a date, when the earlier periods have ended"


def begins_before(method: AnyMethod, period: str, day: date) -> bool:
    """By the index's own local time. Give a rulebook's method, so that no later notice can change the answer."""
    return method.calendar.day_of(method.window(period)[0]) < day


def check_can_wait(new: Rulebook, old: Rulebook) -> None:
    """The earlier periods keep their definitions. All else changes at once, so it must leave them what they need."""
    for section in ("aliases", "series"):
        held, given = getattr(old.catalogue, section), getattr(new.catalogue, section)
        if held != given and (section == "aliases" or not held.items() <= given.items()):
            raise CatalogueError(f"{section} hold for every period, and cannot change from a date; {_AT_ONCE}")
    for key, was in old.methods.items():
        index, now = was.definition.id, new.methods.get(key)
        if now is None:
            raise DefinitionError(index, "id", f"an index cannot be withdrawn from a date; {_AT_ONCE}")
        if was.definition.needs_approval and not now.definition.needs_approval:
            raise DefinitionError(index, "needs_approval", f"cannot be dropped from a date; {_AT_ONCE}")
        lost = {*was.products - now.products, *ask.series_read(was) - ask.series_read(now)}
        for name in sorted(lost | {*ask.indices_read(was)} - {*ask.indices_read(now)}):
            raise DefinitionError(index, "id", f"it cannot stop reading {name!r} from a date; {_AT_ONCE}")
