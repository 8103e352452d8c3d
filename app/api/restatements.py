"""Keeps a key that is limited to some products from changing a trade in another.

The engine finds a trade by its contributor and id, whichever of the market's products an amendment, a cancel or a
ruling names. So the product that such an event names proves nothing, and the trade is looked up in the journal.
"""

from collections import defaultdict
from collections.abc import Sequence

from ...processors.queries.attribution import restates
from ...processors.trades.history import identity
from ...schemas.events import Deal, ProductEvent, Review, is_shared
from ...schemas.outcomes import Rejected
from ...schemas.parsing import parse
from ...streams.runtime.feed import Submitted
from ..admin.product_limits import ProductLimits, limits_of
from .router import Call
from .trade_search import TradeId, mentions


async def foreign_restatements(call: Call, events: Sequence[Submitted]) -> dict[int, Rejected]:
    """By their places, the events that would change a trade in a product that is not the key's."""
    rulebook, refused = call.rulebook, dict[int, Rejected]()
    limits = limits_of(call.key.products, rulebook)
    wanted: defaultdict[str, defaultdict[TradeId, list[int]]] = defaultdict(lambda: defaultdict(list))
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


async def _in_other_products(call: Call, limits: ProductLimits, market: str, trades: set[TradeId]) -> list[TradeId]:
    """By the last terms that the engine took for each."""
    found: list[TradeId] = []
    async for some in mentions(call, market, trades):
        last = {trade: entry.event for trade, entry in some if isinstance(entry.event, Deal)}
        found += (trade for trade, deal in last.items() if not limits.covers_product_of(deal))
        trades -= last.keys()
        if not trades:
            break
    return found
