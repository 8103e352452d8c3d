"""What lets a partition go on when a later release works out other values than were published.

Up to one journal record, the published values stand in place of those that the engine gives. After
it the engine's are published again, numbered so as to follow on from the published revisions.
"""

from collections.abc import Iterable
from datetime import datetime
from decimal import Decimal
from hashlib import blake2b
from typing import NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from ...schemas.values import Value, value_id

RECALCULATION = "recalculation"


class Totals(NamedTuple):
    """The count of some official values, and a digest of them that does not depend on their order."""

    official: int = 0
    figures: str = "0"

    def plus(self, values: Iterable[Value]) -> "Totals":
        # The figures alone, so that a later release may add fields to a value.
        texts = [f"{value.id} {value.value} {value.volume} {value.trades}" for value in values]
        digests = sum(int.from_bytes(blake2b(text.encode(), digest_size=16).digest()) for text in texts)
        return self.joined(Totals(len(texts), f"{digests:x}")) if texts else self

    def joined(self, other: "Totals") -> "Totals":
        return Totals(self.official + other.official, f"{(int(self.figures, 16) + int(other.figures, 16)) % 2**128:x}")


class RevisionOffset(Struct, frozen=True):
    """A period's last revision by the engine's count, its last published revision, and the price of that one."""

    given: int
    published: int
    price: Decimal | None

    def renumber(self, value: Value) -> Value:
        revision = value.revision - self.given + self.published
        if not value.official:
            return replace(value, revision=revision)
        if value.revision == self.given + 1:
            value = replace(value, previous_value=self.price, reason=value.reason or RECALCULATION)
        if revision == 1:
            value = replace(value, previous_value=None, reason=None)
        status = "final" if revision == 1 else "corrected"
        return replace(value, status=status, revision=revision, id=value_id(value.index, value.period, revision))


class Signature(Struct, frozen=True):
    operator: str
    reason: str
    time: datetime


class FirstAssent(Struct, frozen=True):
    """One operator's acceptance of a reconciliation that needs two, with a digest of what it would publish."""

    signature: Signature
    digest: str


class Reconciliation(Struct, frozen=True):
    """It is kept in the checkpoint. A later one replaces it, and keeps only its signatures."""

    number: int
    # Of the values up to that record: as the engine gave them, and as they are published.
    given: Totals
    published: Totals
    # By index and period, for those that the engine may yet publish again.
    partings: dict[str, dict[str, RevisionOffset]]
    signatures: list[Signature]
    # Families whose rules have changed since. `given` can then no longer be checked, and the engine takes its
    # revision numbers in them from the published values themselves.
    superseded: tuple[str, ...] = ()

    def renumber(self, values: Iterable[Value]) -> list[Value]:
        """For values after its record. A period that is published is never shown as open again."""
        renumbered = []
        for value in values:
            superseded = (value.rules or "").partition("/")[0] in self.superseded
            offset = None if superseded else self.partings.get(value.index, {}).get(value.period)
            if value.revision or not offset:
                renumbered.append(offset.renumber(value) if offset else value)
        return renumbered
