"""Decides whether a new catalogue takes effect, or waits for a second operator.

The sequencer remembers only each waiting proposal's id and who has sent it. An operator approves one by sending the
same catalogue again, so the approval is given to exactly what takes effect.
"""

from hashlib import sha256

import msgspec
from msgspec.structs import asdict, replace

from ...processors.catalogue.protection import affected_by
from ...processors.catalogue.rulebook import Rulebook
from ...schemas.events import CatalogueChange, CatalogueEvent, Proposal, Refuse
from ...schemas.names import fold, quoted
from ...schemas.outcomes import Fault, Rejected

# By each waiting proposal's id, oldest first: the folded names of those who have sent it.
Waiting = dict[str, tuple[str, ...]]
MOST_WAITING = 100


def change_id(event: CatalogueEvent) -> str:
    # By way of plain JSON, so that it is the same whether or not this process has the catalogue's plug-ins.
    plain = msgspec.json.decode(msgspec.json.encode((event.catalogue, event.effective_from)))
    return sha256(msgspec.json.encode(plain, order="sorted")).hexdigest()[:32]


def decide(event: CatalogueEvent, rulebook: Rulebook, waiting: Waiting) -> tuple[CatalogueChange | Proposal, Waiting]:
    """The event for the journal, and what waits after it. Raises Rejected."""
    id = change_id(event)
    if event.approves and event.approves != id:
        raise Rejected(Fault.UNKNOWN_CHANGE, f"this is not the catalogue and date of change {quoted(event.approves)}")
    if event.approves:
        _require(id, waiting)
    names = tuple(sorted({*waiting.get(id, ()), fold(event.operator)} - {""}))
    fields = asdict(replace(event, approves=id if id in waiting else ""))
    must_wait = id in waiting or isinstance(event, Proposal) or affected_by(Rulebook(event.catalogue), rulebook)
    if len(names) > 1 or not must_wait:
        # Each of the others is a whole catalogue, which would now undo this one.
        return CatalogueChange(**fields), {}
    return Proposal(**fields), dict(list((waiting | {id: names}).items())[-MOST_WAITING:])


def without(refusal: Refuse, waiting: Waiting) -> Waiting:
    """Raises Rejected."""
    _require(refusal.change, waiting)
    return {id: names for id, names in waiting.items() if id != refusal.change}


def _require(id: str, waiting: Waiting) -> None:
    if id not in waiting:
        detail = f"no change {quoted(id)} is waiting; it may have been approved, refused or overtaken by another"
        raise Rejected(Fault.UNKNOWN_CHANGE, detail)
