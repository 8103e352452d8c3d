"""How an API node tells the sequencer, through Kafka, which key sent an event.

Anyone who may write a topic can set a record's key and headers, so those prove nothing. Instead the event goes to the
`api` topic, which only the service may write, behind one line of JSON that names the key. The sequencer looks for that
line on no other topic.
"""

from typing import Literal

import msgspec
from msgspec import Struct

from ...schemas.events import INPUTS, is_own_topic
from ..journal.records import Sender


class Envelope(Struct, frozen=True, array_like=True):
    format: Literal[1]
    # The input that the event belongs on, and by whose rules it is judged.
    topic: str
    sender: Sender


def heading(topic: str, sender: Sender) -> bytes:
    return msgspec.json.encode(Envelope(1, topic, sender)) + b"\n"


def read_heading(line: bytes) -> Envelope | None:
    try:
        envelope = msgspec.json.decode(line, type=Envelope)
    except (msgspec.DecodeError, UnicodeDecodeError):
        return None
    return envelope if envelope.topic in INPUTS or is_own_topic(envelope.topic) else None
