"""The change from backfilled history to live service, and what it means for a value."""

from typing import NamedTuple

from ...schemas.times import Instant, stamp


class Cutover(NamedTuple):
    # The backfilled files hold every event up to this time.
    complete_until: Instant
    # Whether values are published without approval. That ends with the backfill.
    waives_approval: bool = False
    # Zero while the backfill's own records are being applied.
    service_began: Instant = 0

    def served_from(self, began: Instant) -> "Cutover":
        return self._replace(service_began=began, waives_approval=False)

    def is_history(self, due: Instant) -> bool:
        """Whatever fell due before the service began was for the earlier system to publish."""
        return not self.service_began or due < self.service_began

    def shortfall(self, opens: Instant, until: Instant) -> str | None:
        """As `Coverage.shortfall`, for the time between the files and the service."""
        if max(opens, self.complete_until) >= min(until, self.service_began):
            return None
        return (
            f"the backfilled files end at {stamp(self.complete_until)}, "
            f"and the service began at {stamp(self.service_began)}"
        )
