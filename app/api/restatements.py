"""Keeps a key that is limited to some products from changing a trade in another.

The engine finds a trade by its contributor and id, whichever of the market's products an amendment, a cancel or a
ruling names. So the product that such an event names proves nothing, and the trade is looked up in the journal.
"""

import asyncio
from collections import defaultdict
from collections.abc import Sequence
from contextlib import aclosing

from ...processors.queries.attribution import restates
from ...processors.trades.history import identity
from ...schemas.events import Deal, ProductEvent, Review, is_shared
from ...schemas.outcomes import COUNTED, Rejected
from ...schemas.parsing import parse
from ...streams.journal.records import partition_of, read_record
from ...streams.runtime.feed import Submitted
from ...streams.views.trail_view import RecordNotes
from ..admin.product_limits import ProductLimits, limits_of
from .router import Call
from .turns import batched

_RECORDS_AT_A_TIME = 200
_ALL_TIME = (0, 2**62)
# A contributor and an id.
_TradeId = tuple[str, str]


async def foreign_restatements(call: Call, events: Sequence[Submitted]) -> dict[int, Rejected]:
    """By their places, the events that would change a trade in a product that is not the key's."""
    rulebook, refused = call.rulebook, dict[int, Rejected]()
    limits = limits_of(call.key.products, rulebook)
    wanted: defaultdict[str, defaultdict[_TradeId, list[int]]] = defaultdict(lambda: defaultdict(list))
    for place, submitted in enumerate(events):
        event, _ = parse(submitted.raw)
        if isinstance(event, ProductEvent | Review) and not is_shared(event) and restates(event):
            market = rulebook.market_of_product.get(rulebook.names.canonical("product", event.product))
            if market and (trade := identity(event, rulebook.names)):  # pyright: ignore[reportArgumentType]
                wanted[market][trade].append(place)
        await call.node.turns.pause(call.queue)
    for market, places in wanted.items():
        if not limits.covers_market(market):
            for trade in await _in_other_products(call, limits, market, set(places)):
                refused |= dict.fromkeys(places[trade], limits.refusal("to this trade, which is in another product"))
    return refused


async def _in_other_products(call: Call, limits: ProductLimits, market: str, trades: set[_TradeId]) -> list[_TradeId]:
    """By the last terms that the engine took for each. The search goes backwards, as most are recent."""
    rulebook, read_model = call.rulebook, call.whole_read_model
    partition, found = partition_of(market, read_model.partitions), list[_TradeId]()
    products = {product for product, its in rulebook.market_of_product.items() if its == market}
    numbers = sorted(read_model.trail.holding(partition, products, *_ALL_TIME), reverse=True)

    def taken(record: bytes, noted: RecordNotes) -> dict[_TradeId, Deal]:
        return {
            trade: event
            for place, event in enumerate(read_record(record).events)
            if isinstance(event, Deal)
            and (trade := identity(event, rulebook.names))  # pyright: ignore[reportArgumentType]
            and trade in trades
            and (noted.outcomes.get(place) or COUNTED).kind in ("counted", "kept")
            and rulebook.names.canonical("product", event.product) in products
        }

    for some in batched(numbers, _RECORDS_AT_A_TIME):
        notes = {noted.offset: noted for noted in (read_model.trail.noted(partition, number) for number in some)}
        last: dict[_TradeId, Deal] = {}
        async with aclosing(call.feed.journal_at(partition, sorted(notes))) as entries:
            async for entry in entries:
                last |= await asyncio.to_thread(taken, entry.record, notes[entry.offset])
                await call.node.turns.pause(call.queue)
        found += (trade for trade, deal in last.items() if not limits.covers_product_of(deal))
        trades -= last.keys()
        if not trades:
            break
    return found
