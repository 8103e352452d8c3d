"""The last look at a batch before it goes to the feed: what only the journal can show, and the access log's lines."""

from collections.abc import AsyncIterable, AsyncIterator, Sequence

from ...schemas.outcomes import Fault
from ...schemas.parsing import parse
from ...streams.runtime.feed import Submitted
from .restatements import foreign_restatements
from .router import Call
from .upload_rows import RowBatch

# What an act is about. The journal has the rest.
_SUBJECT = ("kind", "index", "period", "contributor", "product", "series", "id", "change", "approves")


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
        act, _ = parse(raw)
        subject = {name: getattr(act, name, "") for name in _SUBJECT}
        call.note("acts", act=act.__struct_config__.tag, receipt=receipt, **subject)
    if len(events) > len(acts):
        call.note("acts", act="market-data", receipt=receipt, rows=len(events) - len(acts))
