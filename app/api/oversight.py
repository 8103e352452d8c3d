"""The last look at a batch before it goes to the feed: what only the journal can show, and the access log's lines."""

from collections.abc import AsyncIterable, AsyncIterator, Sequence

import msgspec

from ...schemas.outcomes import Fault
from ...streams.runtime.feed import Submitted
from .restatements import foreign_restatements
from .router import Call
from .upload_rows import RowBatch


class _Subject(msgspec.Struct, omit_defaults=True):
    """Of an operator's event, the fields that say what it is about. The journal has the rest."""

    type: object = None
    kind: object = None
    index: object = None
    period: object = None
    contributor: object = None
    product: object = None
    series: object = None
    id: object = None


_read_subject = msgspec.json.Decoder(_Subject).decode


async def overseen(call: Call, receipt: str, batches: AsyncIterable[RowBatch]) -> AsyncIterator[RowBatch]:
    async for batch in batches:
        if call.key.products:
            batch.take_back(receipt, await foreign_restatements(call, batch.events))
        if rows := sum(row.reason == Fault.NOT_PERMITTED for row in batch.rejected):
            call.note("refused", error=Fault.NOT_PERMITTED.value, receipt=receipt, rows=rows)
        note_acts(call, receipt, batch.events)
        yield batch


def note_acts(call: Call, receipt: str, events: Sequence[Submitted]) -> None:
    """Before they are sent, so that an act which was stored is in the log even if the answer was lost."""
    if call.key.role != "operator":
        return
    acts = [event.raw for event in events if event.topic == "control"]
    for raw in acts:
        subject = {name: str(value) for name, value in msgspec.to_builtins(_read_subject(raw)).items()}
        call.note("acts", act=subject.pop("type", ""), receipt=receipt, **subject)
    if len(events) > len(acts):
        call.note("acts", act="market-data", receipt=receipt, rows=len(events) - len(acts))
