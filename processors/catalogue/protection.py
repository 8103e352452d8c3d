"""Which catalogue changes bear on an index that needs approval, and so wait for a second operator."""

from ..interface import ask
from .rulebook import Rulebook


def affected_by(new: Rulebook, old: Rulebook) -> list[str]:
    """The indices that need approval under `old`, and whose values `new` could change."""
    guarded = [index for index, definition in old.definitions.items() if definition.needs_approval]
    if guarded and _of_the_whole_feed(old) != _of_the_whole_feed(new):
        return guarded
    return [index for index in guarded if _basis(index, old) != _basis(index, new)]


def _of_the_whole_feed(rulebook: Rulebook) -> object:
    """What a name means and who may write where. Either can let an event into any index, or keep one out."""
    catalogue = rulebook.catalogue
    short_names = [name for definition in catalogue.indices for name in definition.short_names()]
    topics = rulebook.own_topics, set(catalogue.operator_topics or ()), bool(catalogue.proven_operators)
    return catalogue.aliases, short_names, topics


def _basis(index: str, rulebook: Rulebook) -> object:
    """Every definition, calendar, series and plug-in that the index's values rest on."""
    if index not in rulebook.definitions:
        return None
    catalogue, indices = rulebook.catalogue, rulebook.behind(index)
    definitions = {each: rulebook.definitions[each] for each in indices}
    calendars = {name for each in definitions.values() for name in each.calendar_fields().values()}
    calendars |= {catalogue.calendars[name].source.includes for name in calendars} - {""}
    methods = [method for method in rulebook.methods.values() if method.definition.id in indices]
    series = {name for method in methods for name in ask.series_read(method)}
    plugins = (catalogue.plugins_used.get(each.method) for each in definitions.values())
    return (
        definitions,
        {name: catalogue.calendars[name] for name in calendars},
        {name: rulebook.series_of(name) for name in series},
        {(plugin.package, plugin.version) for plugin in plugins if plugin},
    )
