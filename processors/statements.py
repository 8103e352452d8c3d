"""Everything said about one trade, and which of it stands."""

from collections.abc import Sequence

from ..schemas.events import Amend, Assessment, Cancel, Exclude, Priced, Quote, Reinstate, Review, Tick, Trade
from ..schemas.names import quoted
from ..schemas.outcomes import DUPLICATE, Fault, Outcome
from ..schemas.times import Instant, canonical_delivery, instant
from .facts import outranked
from .vocabulary import Vocabulary

Said = Trade | Tick | Amend | Cancel | Quote | Assessment | Exclude | Reinstate

# When it was received, and what was said. A trade's history is in order of receipt.
Statement = tuple[Instant, Said]

_ORIGINAL = (Trade, Tick)
_FIGURES = ("price", "volume", "buyer", "seller", "bid", "bid_volume", "offer", "offer_volume")


def subject_of(said: Quote | Assessment, names: Vocabulary) -> str:
    """With its instant appended, this stands for the id that a quote or an assessment does not have."""
    terms = names.terms(said)
    delivery = canonical_delivery(said.delivery)
    return f"\0{type(said).__name__[0]} {terms.product} {terms.location} {delivery} "


def identity(said: Said, names: Vocabulary) -> tuple[str, str] | None:
    """Its contributor and id. A tick without an id is like no other."""
    trade = f"{subject_of(said, names)}{instant(said.time)}" if isinstance(said, Quote | Assessment) else said.id
    return (names.canonical("contributor", said.contributor), trade) if trade else None


def standing_terms(history: Sequence[Statement]) -> Priced | Cancel | None:
    """The highest version; else an amend or cancel over the trade, even one that overtook it; else the last."""
    standing: Priced | Cancel | None = None
    for _, said in history:
        if not isinstance(said, Review) and (standing is None or _displaces(said, standing)):
            standing = said
    return standing


def standing_review(history: Sequence[Statement]) -> Review | None:
    standing: Review | None = None
    for _, said in history:
        if isinstance(said, Review) and not (standing and outranked(said.version, standing.version)):
            standing = said
    return standing


def repetition(said: Said, history: Sequence[Statement], names: Vocabulary) -> Outcome | None:
    """Duplicate or rejected, if this adds nothing that may be added to the trade's history."""
    if isinstance(said, Review):
        review = standing_review(history)
        return DUPLICATE if type(review) is type(said) and review and review.version == said.version else None
    if isinstance(said, _ORIGINAL) and said == history[0][1]:
        return DUPLICATE
    terms = _substance(said, names)
    if isinstance(said, _ORIGINAL):
        for _, earlier in history:
            if isinstance(earlier, _ORIGINAL) and earlier.version == said.version:
                if _substance(earlier, names) == terms:
                    return DUPLICATE
                detail = f"trade {quoted(said.id)} was already reported with other terms; send an amend"
                return Outcome("rejected", Fault.CONFLICTING_TRADE.value, detail)
        return None
    # Without a version, repeating an amendment that has since been replaced is a change back to it.
    earlier_ones = [standing_terms(history)] if said.version is None else [earlier for _, earlier in history]
    changes = (earlier for earlier in earlier_ones if isinstance(earlier, Amend | Cancel | Quote | Assessment))
    repeated = any(change.version == said.version and _substance(change, names) == terms for change in changes)
    return DUPLICATE if repeated else None


def _displaces(said: Priced | Cancel, standing: Priced | Cancel) -> bool:
    if said.version is not None and standing.version is not None and said.version != standing.version:
        return said.version > standing.version
    if isinstance(said, _ORIGINAL):
        return isinstance(standing, _ORIGINAL) and said.version is not None
    return True


def _substance(said: Priced | Cancel, names: Vocabulary) -> object:
    """What must be equal for a statement to be the same one again, however it is spelled."""
    if isinstance(said, Cancel):
        return Cancel
    figures = [getattr(said, field, None) for field in _FIGURES]
    return names.terms(said), said.time, canonical_delivery(said.delivery), figures
