"""Takes a file's rows to the feed, as far as the sender's key allows, and keeps a receipt."""

import asyncio
import secrets
from collections.abc import AsyncIterator, Iterator
from itertools import islice

from msgspec.structs import replace

from ..processors.admission import topic_for
from ..schemas.events import Assessment, OperatorEvent, ProductEvent, Reference
from ..schemas.names import fold, quoted
from ..schemas.outcomes import Fault, Rejected, Rejection, excerpt
from ..schemas.parsing import encode
from ..schemas.receipts import REJECTIONS_LISTED, Receipt, ReceiptPart, RejectedRow
from ..schemas.times import stamp, utc
from ..streams.feed import Feed, Submitted, wall_clock
from ..streams.gate import Gate
from ..streams.outputs import Output
from .files.rows import Row, Rows
from .keys import Key

_RECEIPT_FORMAT = 1
# These three keep a part of a receipt within one Kafka message, and a batch within a few megabytes.
_ROWS_AT_A_TIME = 2_000
_BYTES_AT_A_TIME = 600_000
_LONGEST_DETAIL = 500


class Submission:
    def __init__(self, feed: Feed, key: Key, rows: Rows) -> None:
        assert feed.rulebook
        self._feed, self._key, self._rows = feed, key, rows
        self._gate = Gate(feed.rulebook, feed.clock)
        self._remaining: Iterator[Row] = iter(rows)
        self.receipt = Receipt(
            id=secrets.token_hex(12), sender=key.name, received=utc(wall_clock()), ignored_columns=rows.ignored_columns
        )

    async def send(self) -> AsyncIterator[int]:
        """Yields how many rows are done. At its end the receipt is whole. Raises NotDurable."""
        receipt, first_row = self.receipt, 0
        while True:
            accepted, rejected, ended = await asyncio.to_thread(self._screen_some)
            places = await self._feed.send([event for _, event in accepted]) if accepted else []
            part = ReceiptPart(format=_RECEIPT_FORMAT, id=receipt.id, first_row=first_row)
            part.runs = _runs([number for number, _ in accepted], places)
            part.rejections = [row for row, _ in rejected]
            receipt.accepted, receipt.rejected = receipt.accepted + len(accepted), receipt.rejected + len(rejected)
            receipt.events = receipt.accepted + receipt.rejected
            receipt.rejections += part.rejections[: REJECTIONS_LISTED - len(receipt.rejections)]
            if ended:
                receipt.warnings = list(self._rows.notes)
                part.receipt = replace(receipt, rejections=[])
            outputs = [Output.of_rejection(self._rejection(row, raw)) for row, raw in rejected]
            await self._feed.record([*outputs, Output("receipts", receipt.id.encode(), encode(part))])
            for row in part.rejections:
                self._feed.metrics.note_rejected(row.reason)
            if ended:
                return
            first_row = 1 + max([*(number for number, _ in accepted), *(row.row for row in part.rejections)])
            yield receipt.events

    def _screen_some(self) -> tuple[list[tuple[int, Submitted]], list[tuple[RejectedRow, bytes]], bool]:
        accepted, rejected, size, noted = [], [], 0, 0
        for row in islice(self._remaining, _ROWS_AT_A_TIME):
            try:
                accepted.append((row.number, self._screen(row)))
            except Rejected as fault:
                rejected.append((RejectedRow(row.number, fault.reason, fault.detail[:_LONGEST_DETAIL]), row.raw))
                noted += len(encode(rejected[-1][0]))
            size += len(row.raw)
            if noted > _BYTES_AT_A_TIME or size > 10 * _BYTES_AT_A_TIME:
                return accepted, rejected, False
        return accepted, rejected, len(accepted) + len(rejected) < _ROWS_AT_A_TIME

    def _screen(self, row: Row) -> Submitted:
        """What is refused here never reaches an input topic, where no key would be asked of it."""
        event, raw, key = row.event, row.raw, self._key
        if isinstance(event, Rejected):
            raise event
        if key.role != "operator":
            self._check_own(event)
        elif key.name and isinstance(event, OperatorEvent):
            raw = encode(replace(event, operator=key.name))
        topic = topic_for(event, self._gate.rulebook)
        self._gate.screen(raw, topic, wall_clock())
        return Submitted(topic, fold(event.contributor).encode() if isinstance(event, ProductEvent) else b"", raw)

    def _check_own(self, event: ProductEvent | Reference | OperatorEvent) -> None:
        key, canonical = self._key, self._gate.rulebook.names.canonical
        if isinstance(event, OperatorEvent) or (isinstance(event, Reference | Assessment) and key.role != "assessor"):
            kind = event.__struct_config__.tag
            raise Rejected(Fault.NOT_PERMITTED, f"a {key.role}'s key cannot send a {kind} event")
        if canonical("contributor", event.contributor) != canonical("contributor", key.name):
            detail = f"this key is {quoted(key.name)}, and cannot write as {quoted(event.contributor)}"
            raise Rejected(Fault.NOT_PERMITTED, detail)

    def _rejection(self, row: RejectedRow, raw: bytes) -> Rejection:
        source = f"receipts/{self.receipt.id}"
        return Rejection(row.reason, row.detail, source, 0, row.row, stamp(wall_clock()), excerpt(raw))


def _runs(numbers: list[int], places: list[tuple[str, int]]) -> list[tuple[int, int, str, int]]:
    runs: list[tuple[int, int, str, int]] = []
    for number, (source, offset) in zip(numbers, places, strict=True):
        first, count, was, begins = runs[-1] if runs else (0, 0, "", 0)
        if (number, source, offset) == (first + count, was, begins + count):
            runs[-1] = (first, count + 1, was, begins)
        else:
            runs.append((number, 1, source, offset))
    return runs
