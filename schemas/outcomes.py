"""What became of an event. Every event ends in exactly one of four ways."""

from enum import StrEnum
from typing import Literal, NamedTuple

from msgspec import Struct


class Reason(StrEnum):
    """Why an event was kept but not counted.

    Listed in the order that the checks are made. When several indices refuse a trade, the
    latest reason here is reported: it comes from the index that the trade came nearest to.
    """

    EVENT_TYPE_NOT_USED = "event-type-not-used"
    UNLISTED_LOCATION = "unlisted-location"
    UNLISTED_CONTRIBUTOR = "unlisted-contributor"
    OTHER_BASIS = "other-basis"
    PIPELINE_REQUIRED = "pipeline-required"
    UNLISTED_PIPELINE = "unlisted-pipeline"
    FLAGGED_BILATERAL = "flagged-bilateral"
    FLAGGED_LINKED = "flagged-linked"
    FLAGGED_TIME_TRADE = "flagged-time-trade"
    FLAGGED_STRIP = "flagged-strip"
    FLAGGED_SPREAD_LEG = "flagged-spread-leg"
    FLAGGED_LOCATION_SPREAD_LEG = "flagged-location-spread-leg"
    FLAGGED_IMPLIED = "flagged-implied"
    FLAGGED_OFF_SCREEN = "flagged-off-screen"
    FLAGGED_PHONE = "flagged-phone"
    FLAGGED_AFFILIATE = "flagged-affiliate"
    FLAGGED_SLEEVE = "flagged-sleeve"
    FLAGGED_NOT_FIRM = "flagged-not-firm"
    FLAGGED_UNCONFIRMED = "flagged-unconfirmed"
    OTHER_DELIVERY = "other-delivery"
    MULTIPLE_MONTH_TERM = "multiple-month-term"
    OUTSIDE_TIMEFRAME = "outside-timeframe"
    NOT_EXPIRY_DAY = "not-expiry-day"
    OUTSIDE_INDEX_PERIOD = "outside-index-period"
    NOT_A_BUSINESS_DAY = "not-a-business-day"
    OUTSIDE_INDEX_HOURS = "outside-index-hours"
    ONE_SIDED_QUOTE = "one-sided-quote"
    CROSSED_QUOTE = "crossed-quote"
    SPREAD_TOO_WIDE = "spread-too-wide"
    BELOW_MINIMUM_VOLUME = "below-minimum-volume"
    PART_CARGO = "part-cargo"
    FAR_FROM_MEDIAN = "far-from-median"
    TOO_LITTLE_DATA = "too-little-data"
    FALLBACK_NOT_NEEDED = "fallback-not-needed"
    OUT_OF_RANGE = "out-of-range"
    SUPERSEDED = "superseded"
    TRADE_CANCELLED = "trade-cancelled"
    CONTRIBUTOR_EXCLUDED = "contributor-excluded"
    TRADE_EXCLUDED = "trade-excluded"
    AFTER_SUBMISSION_DEADLINE = "after-submission-deadline"
    AFTER_CORRECTION_DEADLINE = "after-correction-deadline"
    TRADE_NOT_KNOWN = "trade-not-known"
    DETERMINATION_NOT_NEEDED = "determination-not-needed"
    SERIES_NOT_USED = "series-not-used"
    APPROVAL_NOT_REQUIRED = "approval-not-required"
    NOTHING_TO_APPROVE = "nothing-to-approve"
    OTHER_VALUE_APPROVED = "other-value-approved"
    SECOND_PERSON_NEEDED = "second-person-needed"
    CLOCK_ALREADY_PAST = "clock-already-past"


class Fault(StrEnum):
    """Why an event was rejected."""

    EMPTY_RECORD = "empty-record"
    TOO_LARGE = "too-large"
    NOT_UTF8 = "not-utf-8"
    INVALID_JSON = "invalid-json"
    MALFORMED_ROW = "malformed-row"
    UNKNOWN_TYPE = "unknown-type"
    MISSPELLED_FIELD = "misspelled-field"
    MISSING_FIELD = "missing-field"
    INVALID_FIELD = "invalid-field"
    INVALID_NUMBER = "invalid-number"
    OUT_OF_RANGE = "out-of-range"
    OTHER_UNIT = "other-unit"
    VOLUME_NOT_POSITIVE = "volume-not-positive"
    INVALID_TIME = "invalid-time"
    TIME_WITHOUT_ZONE = "time-without-zone"
    AMBIGUOUS_TIME = "ambiguous-time"
    TIME_IN_FUTURE = "time-in-future"
    INVALID_DELIVERY = "invalid-delivery"
    UNKNOWN_FLAG = "unknown-flag"
    UNKNOWN_PRODUCT = "unknown-product"
    UNKNOWN_INDEX = "unknown-index"
    UNKNOWN_CALENDAR = "unknown-calendar"
    WRONG_TOPIC = "wrong-topic"
    NOT_PERMITTED = "not-permitted"
    CLOCK_NOT_REPLAY = "clock-not-replay"
    CONFLICTING_TRADE = "conflicting-trade"
    INVALID_CATALOGUE = "invalid-catalogue"
    UNKNOWN_CHANGE = "unknown-change"
    UNPROVEN_OPERATOR = "unproven-operator"


class Outcome(NamedTuple):
    kind: Literal["counted", "kept", "duplicate", "rejected"]
    reason: str = ""
    detail: str = ""


COUNTED = Outcome("counted")
COUNTED_LATE = Outcome("counted", "late")
DUPLICATE = Outcome("duplicate")
KEPT = {reason: Outcome("kept", reason.value) for reason in Reason}


class Rejected(ValueError):
    """An event that cannot be accepted: `reason` names the broken rule, `detail` explains it."""

    def __init__(self, reason: Fault, detail: str) -> None:
        super().__init__(f"{reason}: {detail}")
        self.reason = reason.value
        self.detail = detail

    def __reduce__(self) -> tuple[object, ...]:
        """So that it can be raised in one process and caught in another."""
        return type(self), (Fault(self.reason), self.detail), self.__dict__


class Rejection(Struct, frozen=True, omit_defaults=True):
    """A message on the `rejected` topic."""

    reason: str
    detail: str
    topic: str
    partition: int
    offset: int
    received: str
    sent: str
    # How often the topic's offsets had begun again, because it was made again.
    generation: int = 0


def excerpt(raw: bytes | None) -> str:
    """At most 64 KB of a record, so that no rejection is itself too large to publish."""
    text = (raw or b"")[:65536].decode(errors="backslashreplace")
    return text.encode()[:65536].decode(errors="ignore")
