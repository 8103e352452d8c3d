"""The events that go in.

These types hold no rules about what is acceptable (see `parsing`), because they also read the
journal: a release that checks more strictly must still read what an earlier one accepted.
"""

import datetime as dt
from decimal import Decimal
from typing import Annotated, Literal, get_args

from msgspec import Meta, Struct

from .catalogue import Catalogue
from .names import fold

Time = Annotated[dt.datetime, Meta(tz=True)]


class _Event(
    Struct, frozen=True, kw_only=True, omit_defaults=True, forbid_unknown_fields=True, gc=False, tag_field="type"
):
    time: Time
    received: Time | None = None
    version: int | None = None
    # The operator whose key or topic the event came by. It is filled in from the journal record that holds the
    # event, and `parsing` drops whatever a sender puts here.
    sent_by: str = ""


class ProductEvent(_Event, frozen=True, kw_only=True):
    """A contributor's information about one product."""

    id: str = ""
    contributor: str = ""
    product: str
    location: str = ""
    pipeline: str = ""
    delivery: str = ""
    basis: str = ""
    flags: tuple[str, ...] = ()


class Deal(ProductEvent, frozen=True, kw_only=True):
    """Something traded, at a price."""

    price: Decimal
    volume: Decimal
    buyer: str = ""
    seller: str = ""


class Trade(Deal, tag="trade", frozen=True, kw_only=True):
    pass


class Amend(Deal, tag="amend", frozen=True, kw_only=True):
    """Restates a whole trade, its time included."""


class Tick(Deal, tag="tick", frozen=True, kw_only=True):
    """A futures trade."""


class Cancel(ProductEvent, tag="cancel", frozen=True, kw_only=True):
    """Busts a trade. Its terms may be repeated, and are not compared."""

    price: Decimal | None = None
    volume: Decimal | None = None
    reason: str = ""


class Quote(ProductEvent, tag="quote", frozen=True, kw_only=True):
    """The best bid and offer, standing until the next. A null side is withdrawn."""

    bid: Decimal | None = None
    bid_volume: Decimal | None = None
    offer: Decimal | None = None
    offer_volume: Decimal | None = None


class Assessment(ProductEvent, tag="assessment", frozen=True, kw_only=True):
    price: Decimal
    reason: str = ""


# What states a price. A quote or an assessment is identified by its product and instant, whatever its id.
Priced = Deal | Quote | Assessment


class Reference(_Event, tag="reference", frozen=True, kw_only=True):
    """Another publisher's figure, such as a settlement price."""

    series: str
    value: Decimal
    date: dt.date | None = None
    delivery: str = ""
    contributor: str = ""
    id: str = ""
    reason: str = ""


class OperatorEvent(_Event, frozen=True, kw_only=True):
    operator: str = ""
    reason: str = ""


class Notice(OperatorEvent, tag="notice", frozen=True, kw_only=True):
    """A change to the calendar: an NOS date, a holiday added or removed, a time moved, or a product substituted."""

    kind: Literal["nos", "holiday", "business-day", "close", "sampling-time", "weekend-product", "bid-week"]
    date: dt.date
    delivery: str = ""
    calendar: str = ""
    at: dt.time | None = None
    # Which sampling time is moved.
    usual: dt.time | None = None
    # Whose weekend product is substituted: which indices, and at which hub if not at all of them.
    term: Literal["same-day", "day-ahead"] | None = None
    location: str = ""
    # Bid Week runs from `date` to this.
    last_date: dt.date | None = None

    @property
    def is_of_a_calendar(self) -> bool:
        return self.kind not in ("nos", "weekend-product", "bid-week")


class Review(OperatorEvent, frozen=True, kw_only=True):
    """An operator's ruling on one item of market data or, if it names none, on a whole contributor."""

    contributor: str = ""
    id: str = ""
    product: str = ""
    location: str = ""
    # A quote or an assessment can be named by its time, with its product, location and delivery.
    quoted_at: Time | None = None
    assessed_at: Time | None = None
    delivery: str = ""
    # A reference is named by its series, with its id or its date and delivery.
    series: str = ""
    date: dt.date | None = None

    @property
    def is_of_one_event(self) -> bool:
        """Whether it names one of a product's events."""
        return bool(self.id or self.quoted_at or self.assessed_at) and not self.series


class Exclude(Review, tag="exclude", frozen=True, kw_only=True):
    pass


class Reinstate(Review, tag="reinstate", frozen=True, kw_only=True):
    pass


class Determination(OperatorEvent, tag="determination", frozen=True, kw_only=True):
    """The administrator's value for a period whose inputs are missing."""

    index: str
    period: str
    value: Decimal


class SignOff(OperatorEvent, frozen=True, kw_only=True):
    """An answer to the figures that are waiting. It does nothing if they differ from any figure that it states."""

    value: Decimal | None = None
    volume: Decimal | None = None
    trades: int | None = None


class Approve(SignOff, tag="approve", frozen=True, kw_only=True):
    """A second person's assent to the value that is waiting."""

    index: str
    period: str


class Refuse(SignOff, tag="refuse", frozen=True, kw_only=True):
    """Turns down, with a reason, a period's waiting figures or the catalogue proposal whose id is `change`."""

    index: str = ""
    period: str = ""
    change: str = ""


class Gap(OperatorEvent, tag="gap", frozen=True, kw_only=True):
    """An operator's acceptance that input was lost. The values that it may touch are marked as partial."""

    # Which topic and records, in words.
    lost_input: str
    # Between which times they may have been received. The defaults are the feed's beginning, and now.
    lost_from: Time | None = None
    lost_until: Time | None = None


class CatalogueEvent(OperatorEvent, frozen=True, kw_only=True):
    catalogue: Catalogue
    # With this, only the periods that begin on or after the date take the new definitions.
    effective_from: dt.date | None = None
    # The id of the waiting proposal that this repeats, and so approves.
    approves: str = ""


class CatalogueChange(CatalogueEvent, tag="catalogue", frozen=True, kw_only=True):
    """In the journal, one of these has always taken effect. One that had to wait is there as a proposal."""


class Proposal(CatalogueEvent, tag="proposal", frozen=True, kw_only=True):
    """A catalogue that takes effect only when a second operator sends it too."""


class Clock(OperatorEvent, tag="clock", frozen=True, kw_only=True):
    """Moves the replay clock to `time`."""


Event = (
    Trade
    | Amend
    | Tick
    | Cancel
    | Quote
    | Assessment
    | Reference
    | Notice
    | Exclude
    | Reinstate
    | Determination
    | Approve
    | Refuse
    | Gap
    | CatalogueChange
    | Proposal
    | Clock
)

EVENT_TYPES: dict[str, type[Event]] = {kind.__struct_config__.tag: kind for kind in get_args(Event)}

INPUTS = ("trades", "quotes", "ticks", "reference", "control")
# Only the service may write this input. It holds the events that came with an API key, each with that key's name.
API_INPUT = "api"


def own_topic(contributor: str) -> str:
    return f"trades.{fold(contributor)}"


def operator_topic(operator: str) -> str:
    return f"control.{fold(operator)}"


def is_own_topic(topic: str) -> bool:
    """Whether it is one contributor's, or one operator's."""
    return topic.startswith(("trades.", "control."))


def is_control(topic: str) -> bool:
    return topic.partition(".")[0] == "control"


def inputs_of(catalogue: Catalogue) -> tuple[str, ...]:
    own = *map(own_topic, catalogue.own_topics), *map(operator_topic, catalogue.operator_topics or ())
    return tuple(dict.fromkeys((*INPUTS, API_INPUT, *own)))


def author_of(event: Event) -> str:
    """The folded name of the person whose act or judgement it is. Empty for a contributor's own market data."""
    if isinstance(event, OperatorEvent):
        return fold(event.operator)
    return fold(event.sent_by or (event.contributor if isinstance(event, Reference | Assessment) else ""))


def input_of(event: Event) -> str:
    """The input topic that an event belongs on."""
    if isinstance(event, OperatorEvent):
        return "control"
    if isinstance(event, Reference | Assessment):
        return "reference"
    return "ticks" if isinstance(event, Tick) else "quotes" if isinstance(event, Quote) else "trades"


def is_shared(event: Event) -> bool:
    """Whether every market hears of it, and not only its product's."""
    return not (isinstance(event, ProductEvent) or (isinstance(event, Review) and event.is_of_one_event))
