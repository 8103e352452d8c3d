"""The routes by which a sender finds what it has sent: its receipts, and a trade with all that was said of it."""

from aiohttp import web
from msgspec.structs import asdict

from ....schemas.explanations import TradeHistory
from ....schemas.names import fold
from ....schemas.receipts import ListedReceipt
from ...audit.outcomes import Outcomes
from ..parameters import FROM_LINK, invalid, link_next, whole_number
from ..router import OVERSEERS, WRITERS, Call, Problem, Routes, json_response
from ..trade_search import history_of_trade
from .intake import own_receipt, reader_of

routes = Routes()


@routes.add(
    "GET",
    "/v1/receipts",
    WRITERS | OVERSEERS,
    list[ListedReceipt],
    sender="Only those sent by keys of this name. A contributor or an assessor may name only itself.",
    limit="How many to a page: 20 unless given, and at most 100.",
    after=FROM_LINK,
)
async def receipts(call: Call) -> web.Response:
    """Receipts with their totals, the latest first. Only an operator or an auditor sees those of others."""
    request, trail, key = call.request, call.whole_read_model.trail, call.key
    sender = request.query.get("sender", None if key.sees_all else key.name)
    if not key.sees_all and fold(sender or "") != fold(key.name):
        raise Problem(403, "not-permitted", "this key may list only its own receipts")
    most = whole_number(request, "limit", 1, 100) or 20
    after = own_receipt(call, request.query["after"]) if "after" in request.query else None
    found, page = trail.latest_receipts(sender, after, most + 1), list[ListedReceipt]()
    for receipt in found[:most]:
        statement = await call.node.kept(Outcomes).statement(reader_of(call), receipt)
        statement.rejections = []
        page.append(ListedReceipt(**asdict(statement), replaced=trail.is_superseded(receipt.id)))
    response = json_response(page)
    if len(found) > most:
        link_next(request, response, after=page[-1].id)
    return response


@routes.add(
    "GET",
    "/v1/trade",
    WRITERS | OVERSEERS,
    TradeHistory,
    id="The trade's id.",
    product="Its product, or any other of the same market.",
    contributor="Whose it is: the key's own name unless given. Only an operator or an auditor may name another.",
)
async def trade(call: Call) -> web.Response:
    """A trade's terms as they now stand, with its amendments, cancels and rulings."""
    query, rulebook, canonical = call.request.query, call.rulebook, call.rulebook.names.canonical
    if not (query.get("id") and query.get("product")):
        raise invalid("give the trade's 'id' and its 'product'")
    owner = canonical("contributor", query.get("contributor") or call.key.name)
    market = rulebook.market_of_product.get(canonical("product", query["product"]))
    allowed = call.key.sees_all or owner == canonical("contributor", call.key.name)
    found = await history_of_trade(call, market, (owner, query["id"])) if market and allowed else None
    if found is None:
        raise Problem(404, "no-trade", "there is no trade with that id and product for this key")
    return json_response(found)
