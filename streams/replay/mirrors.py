"""Gives a partition the state of a market that it must begin to mirror.

An index may be built on one in another partition. Its partition then mirrors that market: the sequencer gives it the
market's events too, and it works the values out again without publishing them. So it never waits for another
calculator, and its values follow from the journal alone. When a new catalogue calls for a mirror of a market that
already has a past, that past is replayed, once, from the journal of the partition that owns it.
"""

from typing import NamedTuple

from msgspec.structs import replace

from ...processors.catalogue.rulebook import Rulebook
from ...schemas.events import CatalogueChange, Event
from ..journal.records import Record, partition_of


class Wanted(NamedTuple):
    """The state of some markets of one partition, just before the catalogue with this number comes in."""

    partition: int
    edition: int
    markets: frozenset[str]


def mirrors_wanted(record: Record[Event], rulebook: Rulebook, edition: int, partition: int, of: int) -> list[Wanted]:
    """For the catalogues in a record. `rulebook` and `edition` are those in force before it."""
    wanted = []
    for change in (event for event in record.events if isinstance(event, CatalogueChange)):
        former, rulebook, edition = rulebook, Rulebook(change.catalogue), edition + 1
        new = rulebook.new_mirrors(former, lambda market: partition_of(market, of) == partition)
        for owner in sorted({partition_of(market, of) for market in new}):
            wanted.append(Wanted(owner, edition, frozenset(each for each in new if partition_of(each, of) == owner)))
    return wanted


def before_catalogue(record: Record[Event], number: int) -> Record[Event] | None:
    """The record up to its nth catalogue, with the clock just short of that. None if it has fewer."""
    places = [place for place, event in enumerate(record.events) if isinstance(event, CatalogueChange)]
    if len(places) < number:
        return None
    end = places[number - 1]
    clock = max(0, record.received[end] - 1)
    return replace(record, events=record.events[:end], received=record.received[:end], clock=clock)
