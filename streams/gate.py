"""The checks that stand before the journal. The API runs them too, to answer senders at once."""

from ..processors.admission import ClockMode, admit, check_for_service, check_topic, stated_receipt
from ..processors.rulebook import Rulebook
from ..schemas.events import CatalogueChange, Event
from ..schemas.parsing import parse
from ..schemas.times import Instant


class Gate:
    def __init__(self, rulebook: Rulebook, clock: ClockMode) -> None:
        self.rulebook = rulebook
        self.clock: ClockMode = clock

    def screen(self, raw: bytes | None, topic: str, appended: Instant) -> tuple[Event, bytes, Instant, str | None]:
        """The event, its bytes for the journal, when it was received and its market. Raises Rejected."""
        event, tidy = parse(raw)
        check_topic(event, topic)
        check_for_service(event, self.clock)
        received = appended if self.clock == "wall" else stated_receipt(event)
        market = admit(event, received, self.rulebook)
        if isinstance(event, CatalogueChange):
            self.rulebook = Rulebook(event.catalogue)
        return event, tidy, received, market
