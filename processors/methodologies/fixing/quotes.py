"""The middle of the quotes, for a window with too few trades."""

from collections.abc import Iterable
from decimal import Decimal
from fractions import Fraction

from ....schemas.events import Quote
from ....schemas.times import Instant, instant
from ...interface import EXACT, Vocabulary, mean


def standing_quotes(in_order: Iterable[Quote], start: Instant, end: Instant, names: Vocabulary) -> list[Quote]:
    """Each contributor's last in the window. One that crosses itself only withdraws the one before."""
    within = (quote for quote in in_order if start <= instant(quote.time) < end)
    last = {names.canonical("contributor", quote.contributor): quote for quote in within}.values()
    return [quote for quote in last if quote.bid is None or quote.offer is None or quote.bid <= quote.offer]


def middle(standing: list[Quote], max_spread: Decimal | None) -> Fraction | None:
    """Of the highest bid and the lowest offer, unless one is missing, or they cross, or they are too far apart."""
    bid = max((quote.bid for quote in standing if quote.bid is not None), default=None)
    offer = min((quote.offer for quote in standing if quote.offer is not None), default=None)
    if bid is None or offer is None or bid > offer:
        return None
    return mean([bid, offer]) if max_spread is None or EXACT.subtract(offer, bid) <= max_spread else None
