"""Finds trades in the journal by their contributors and ids. The search goes backwards, as most are recent."""

import asyncio
from collections.abc import AsyncIterator, Set
from contextlib import aclosing
from typing import NamedTuple

from ...processors.trades.history import History, identity
from ...schemas.events import Cancel, Deal, Exclude, Review, Tick, Trade, is_shared
from ...schemas.explanations import Entry, TradeHistory
from ...schemas.outcomes import COUNTED, Reason
from ...schemas.times import instant, utc
from ...streams.journal.records import partition_of, read_record
from ...streams.views.trail_view import RecordNotes
from .router import Call
from .turns import batched

_RECORDS_AT_A_TIME = 200
_ALL_TIME = (0, 2**62)
# A contributor and an id.
TradeId = tuple[str, str]


class Mention(NamedTuple):
    trade: TradeId
    entry: Entry


async def mentions(call: Call, market: str, trades: Set[TradeId]) -> AsyncIterator[list[Mention]]:
    """What the engine took about those trades: the latest stretch of the journal first, and each stretch in order."""
    rulebook, read_model = call.rulebook, call.whole_read_model
    partition = partition_of(market, read_model.partitions)
    products = {product for product, its in rulebook.market_of_product.items() if its == market}
    numbers = sorted(read_model.trail.holding(partition, products, *_ALL_TIME), reverse=True)

    def taken(body: bytes, noted: RecordNotes) -> list[Mention]:
        record = read_record(body)
        return [
            Mention(trade, Entry(event, utc(record.received[place]), reason, far_from=noted.flagged.get(place)))
            for place, event in enumerate(record.events)
            if isinstance(event, Deal | Cancel | Review)
            and not is_shared(event)
            and (trade := identity(event, rulebook.names))  # pyright: ignore[reportArgumentType]
            and trade in trades
            and (outcome := noted.outcomes.get(place) or COUNTED).kind in ("counted", "kept")
            and rulebook.names.canonical("product", event.product) in products
            for reason in [outcome.reason if outcome.kind == "kept" else None]
        ]

    for some in batched(numbers, _RECORDS_AT_A_TIME):
        notes = {noted.offset: noted for noted in (read_model.trail.noted(partition, number) for number in some)}
        found: list[Mention] = []
        async with aclosing(call.feed.journal_at(partition, sorted(notes))) as entries:
            async for entry in entries:
                found += await asyncio.to_thread(taken, entry.record, notes[entry.offset])
                await call.node.turns.pause(call.queue)
        yield found


async def history_of_trade(call: Call, market: str, trade: TradeId) -> TradeHistory | None:
    """Of the latest trade with that id, since an id may be used again once the engine has forgotten it."""
    entries: list[Entry] = []
    async for found in mentions(call, market, {trade}):
        await call.pause()
        entries[:0] = (each.entry for each in found)
        if starts := [place for place, entry in enumerate(entries) if _begins_a_trade(entry)]:
            del entries[: starts[-1]]
            break
    deals = History((instant(each.received), each.event) for each in entries if isinstance(each.event, Deal))  # pyright: ignore[reportArgumentType]
    whole = History((instant(each.received), each.event) for each in entries)  # pyright: ignore[reportArgumentType]
    terms, standing, ruling = deals.terms(), whole.terms(), whole.review()
    if not (terms and standing):
        return None
    cancelled, excluded = isinstance(standing[1], Cancel), bool(ruling and isinstance(ruling[1], Exclude))
    return TradeHistory((terms if cancelled else standing)[1], cancelled, excluded, entries)


def _begins_a_trade(entry: Entry) -> bool:
    """A trade that was overtaken by its own amendment or cancel has events before it, and so may a later version."""
    event, overtaken = entry.event, entry.reason in (Reason.SUPERSEDED, Reason.TRADE_CANCELLED, Reason.TRADE_EXCLUDED)
    return isinstance(event, Trade | Tick) and (event.version or 0) <= 1 and not overtaken
