"""What is written to an output topic."""

from typing import NamedTuple

import msgspec

from ...schemas.outcomes import Rejection
from ...schemas.values import Value, output_of

OFFICIAL_TOPICS = ("final", "indicators")
# What an auditor or a sender may later ask about, besides the journal and the values.
RECORD_TOPICS = ("trail", "receipts", "rejected")
# A JWS of each value on `final`, and the public keys that check them.
SIGNATURES, PUBLIC_KEYS = "signatures", "jwks"


class Output(NamedTuple):
    topic: str
    key: bytes
    body: bytes
    # False for a live value, which a log need not keep.
    lasting: bool = True

    @classmethod
    def of_value(cls, value: Value) -> "Output":
        return cls(output_of(value), value.index.encode(), value.to_json(), value.official)

    @classmethod
    def of_rejection(cls, rejection: Rejection) -> "Output":
        return cls("rejected", rejection.topic.encode(), msgspec.json.encode(rejection))


class StoredOutput(NamedTuple):
    """An output as it is read back. `source` names its partition."""

    topic: str
    source: str
    offset: int
    body: bytes
