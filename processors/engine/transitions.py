"""The life of a period, as one table. `lifecycle.py` runs it, and the diagram in docs/lifecycle.md is drawn from it."""

from enum import StrEnum
from typing import NamedTuple

from ...schemas.values import Status


class Stage(StrEnum):
    INDICATIVE = "open, with a live value"
    PENDING = "closed, and waiting"
    OFFICIAL = "a final or corrected value stands"
    CORRECTING = "a change is waiting"
    LAPSED = "ended with no value"
    RETIRED = "can no longer change"


class Trigger(StrEnum):
    INPUT = "an input changes"
    # What an official valuation finds.
    COMPLETE = "valued, with new figures"
    UNCHANGED = "valued, with the same figures"
    INCOMPLETE = "valued, and an input or approval is missing"
    UNWANTED = "valued, and nobody has asked for the index"
    WITHHELD = "valued, where an earlier release's values stand"
    # What is found from the correction deadline on.
    DEADLINE = "the correction deadline passes"
    DEADLINE_EMPTY = "the correction deadline passes, with nothing to publish"
    DEADLINE_UNAPPROVED = "the correction deadline passes, and only approval is missing"
    DEADLINE_REFUSED = "the correction deadline passes, and two operators have refused the figures"
    DEADLINE_INPUT_OPEN = "the correction deadline passes, and an input can still be corrected"
    TIME_UP = "the method's limit on waiting passes"
    WITHDRAWN = "its index leaves the catalogue"


class Transition(NamedTuple):
    to: Stage
    # The status of the official value that goes out, if one does.
    publishes: Status | None = None


# A trigger that is not listed for a stage leaves the period as it is.
TRANSITIONS = {
    (Stage.INDICATIVE, Trigger.COMPLETE): Transition(Stage.OFFICIAL, publishes="final"),
    (Stage.INDICATIVE, Trigger.INCOMPLETE): Transition(Stage.PENDING),
    (Stage.INDICATIVE, Trigger.UNWANTED): Transition(Stage.PENDING),
    (Stage.INDICATIVE, Trigger.WITHHELD): Transition(Stage.PENDING),
    (Stage.INDICATIVE, Trigger.WITHDRAWN): Transition(Stage.LAPSED),
    (Stage.PENDING, Trigger.COMPLETE): Transition(Stage.OFFICIAL, publishes="final"),
    (Stage.PENDING, Trigger.DEADLINE_EMPTY): Transition(Stage.LAPSED),
    (Stage.PENDING, Trigger.TIME_UP): Transition(Stage.LAPSED),
    (Stage.PENDING, Trigger.WITHDRAWN): Transition(Stage.LAPSED),
    (Stage.OFFICIAL, Trigger.INPUT): Transition(Stage.CORRECTING),
    (Stage.OFFICIAL, Trigger.DEADLINE): Transition(Stage.RETIRED),
    (Stage.OFFICIAL, Trigger.DEADLINE_INPUT_OPEN): Transition(Stage.OFFICIAL),
    (Stage.OFFICIAL, Trigger.TIME_UP): Transition(Stage.RETIRED),
    (Stage.CORRECTING, Trigger.COMPLETE): Transition(Stage.OFFICIAL, publishes="corrected"),
    (Stage.CORRECTING, Trigger.UNCHANGED): Transition(Stage.OFFICIAL),
    (Stage.CORRECTING, Trigger.WITHHELD): Transition(Stage.OFFICIAL),
    (Stage.CORRECTING, Trigger.DEADLINE): Transition(Stage.RETIRED),
    # A correction that came in time is not lost because its approval is slow.
    (Stage.CORRECTING, Trigger.DEADLINE_UNAPPROVED): Transition(Stage.CORRECTING),
    (Stage.CORRECTING, Trigger.DEADLINE_REFUSED): Transition(Stage.RETIRED),
    (Stage.CORRECTING, Trigger.DEADLINE_INPUT_OPEN): Transition(Stage.CORRECTING),
    (Stage.CORRECTING, Trigger.TIME_UP): Transition(Stage.RETIRED),
}
ENDED = (Stage.LAPSED, Stage.RETIRED)


def transition(stage: Stage, trigger: Trigger) -> Transition:
    return TRANSITIONS.get((stage, trigger)) or Transition(stage)
