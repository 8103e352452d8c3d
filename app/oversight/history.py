"""The history of a feed's catalogue: who changed it, when and why, and which changes still wait."""

from collections.abc import Iterator

from ...processors.catalogue.protection import affected_by
from ...processors.catalogue.rulebook import Rulebook
from ...schemas.events import CatalogueChange, CatalogueEvent, Event, OperatorEvent, Refuse
from ...schemas.oversight import ChangeRecord, Decision
from ...schemas.times import Instant, utc
from ...streams.sequencer.proposals import MOST_WAITING, change_id
from ...streams.views.trail_view import TrailView
from .differences import differences


def catalogue_history(trail: TrailView, approval_of: str = "") -> list[ChangeRecord]:
    """Oldest first. The waiting change whose id is `approval_of` comes with the event that approves it."""
    history, waiting, in_force = list[ChangeRecord](), dict[str, ChangeRecord](), None
    for received, event in _acts(trail):
        if isinstance(event, Refuse) and (record := waiting.pop(event.change, None)):
            record.status, record.refused = "refused", _decision(event, received)
        if not isinstance(event, CatalogueEvent):
            continue
        if in_force is None:
            in_force = Rulebook(event.catalogue)
            continue
        id, rulebook = event.approves or change_id(event), Rulebook(event.catalogue)
        if record := waiting.get(id):
            if event.operator not in (each.operator for each in (record.proposed, *record.approvals)):
                record.approvals.append(_decision(event, received))
        else:
            record = waiting[id] = ChangeRecord(
                id=id,
                status="waiting",
                proposed=_decision(event, received),
                effective_from=event.effective_from,
                settings=differences(in_force.catalogue, event.catalogue),
                affects=affected_by(rulebook, in_force),
            )
            history.append(record)
            if id == approval_of:
                again = {"type": "catalogue", "approves": id, "effective_from": event.effective_from}
                record.approval = again | {"catalogue": event.catalogue}
        if isinstance(event, CatalogueChange):
            waiting.pop(id).status, in_force = "applied", rulebook
        for dropped in list(waiting)[: None if isinstance(event, CatalogueChange) else -MOST_WAITING]:
            waiting.pop(dropped).status = "overtaken"
    for record in (each for each in history if each.status != "waiting"):
        record.approval = None
    return history


def _acts(trail: TrailView) -> Iterator[tuple[Instant, Event]]:
    """Every partition has them all, so the first will do."""
    position = (-1, 0)
    while found := trail.acts_after(0, position):
        position = found[-1][0]
        yield from ((received, event) for _, received, event in found)


def _decision(event: OperatorEvent, received: Instant) -> Decision:
    return Decision(event.operator, utc(received), event.reason, bool(event.sent_by))
