"""Finds the journal record that an official value follows from, in an API node's index of the trail."""

import asyncio
from collections import defaultdict

from ...processors.catalogue.rulebook import Rulebook
from ...schemas.events import CatalogueChange
from ...schemas.signatures import Origin
from ...schemas.times import instant
from ...schemas.values import Value
from ..journal.records import partition_of
from ..runtime.errors import describe
from ..runtime.feed import Feed, monotonic
from ..views.read_model import ReadModel
from ..views.trail_view import JournalPosition
from .signer import CannotSign

_ASK_EVERY_SECONDS = 0.02


class NoOrigin(CannotSign):
    """No catalogue that this node has seen names the value's index."""


class OriginFinder:
    def __init__(self) -> None:
        # An index that was withdrawn still has its values, and its id may since have been used in another market.
        self._markets = defaultdict[str, set[str]](set)
        self._read_to: JournalPosition = (0, 0)
        self._reading = asyncio.Lock()

    async def of(self, feed: Feed, value: Value, wait_until: float) -> Origin:
        """The value's trail may come later than the value. `wait_until` is by `monotonic`. Raises CannotSign."""
        while True:
            read_model, markets = feed.read_model, list[str]()
            if read_model and feed.trail_caught_up:
                markets = await self._markets_of(feed, read_model, value.index)
                found = (read_model.trail.publication(each, instant(value.as_of), value.position) for each in markets)
                if first := min(filter(None, found), default=None):
                    *_, market, number, hash = first
                    return Origin(partition_of(market, read_model.partitions), number, hash)
            if monotonic() > wait_until:
                break
            await asyncio.sleep(_ASK_EVERY_SECONDS)
        if not (read_model and feed.trail_caught_up):
            raise CannotSign("this node is still reading the trail")
        if not markets:
            raise NoOrigin(f"no catalogue in this node's trail has the index {value.index}")
        return await _checkpoint(feed, partition_of(markets[0], read_model.partitions))

    async def _markets_of(self, feed: Feed, read_model: ReadModel, index: str) -> list[str]:
        """The present one first."""
        await self._read_catalogues(read_model)
        present = feed.rulebook.market_of_index.get(index) if feed.rulebook else None
        return list(dict.fromkeys(filter(None, (present, *sorted(self._markets[index])))))

    async def _read_catalogues(self, read_model: ReadModel) -> None:
        """Every partition has every catalogue, so the first will do."""
        async with self._reading:
            while acts := read_model.trail.acts_after(0, self._read_to):
                for _, _, event in acts:
                    if isinstance(event, CatalogueChange):
                        rulebook = await asyncio.to_thread(Rulebook, event.catalogue)
                        for index, market in rulebook.market_of_index.items():
                            self._markets[index].add(market)
                self._read_to = acts[-1][0]
                await asyncio.sleep(0)


async def _checkpoint(feed: Feed, partition: int) -> Origin:
    """For a value that the trail does not name: the trail may be lost, or only a reconciliation lets the value stand.

    A checkpoint comes after every value that was published before it was read, unless a record is partly published.
    """
    try:
        checkpoint = await feed.store().checkpoint(partition)
    except Exception as error:
        raise CannotSign(f"the checkpoint of partition {partition} cannot be read: {describe(error)}") from None
    if checkpoint.ahead or not checkpoint.number:
        raise CannotSign(f"partition {partition} has yet to finish the record that gave the value")
    return Origin(partition, checkpoint.number, checkpoint.hash)
