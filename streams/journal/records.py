"""The journal's records: the accepted events of one partition, in order, each record chained to the last."""

import re
from contextlib import suppress
from hashlib import sha256
from typing import Generic, NamedTuple, TypeVar
from zlib import crc32

import msgspec
from msgspec import Raw, Struct
from msgspec.structs import force_setattr

from ...processors.engine.admission import ClockMode
from ...schemas.catalogue import CATALOGUE_FORMATS, Catalogue
from ...schemas.event_arrays import decode_array
from ...schemas.events import Event
from ...schemas.parsing import UNTIDY
from ...schemas.times import Instant
from ..runtime.errors import CannotRun, Halted

# Format 2 adds `rules`, and kinds of event. A release that would pass over those must stop instead.
# Format 3 adds `senders`, proposals and refusals. From its first record on, the stricter rules of approval apply.
JOURNAL_FORMAT = 3
STRICT_FROM_FORMAT = 3
BACKFILL_FORMAT = 1

EventT = TypeVar("EventT")


class Sender(NamedTuple):
    """Who is proved to have sent an event."""

    name: str
    role: str
    # The API key's id. Empty if the proof is an operator's own topic, or the right to write the data folder.
    key: str = ""

    @property
    def operator(self) -> str:
        return self.name if self.role == "operator" else ""


# Whoever starts the service or holds its data folder. Nothing says who that is.
HOST = Sender("", "host")


class KnownTopic(Struct, frozen=True, omit_defaults=True):
    """A Kafka topic as the sequencer last accepted it."""

    id: str
    # How often its offsets have begun again, because it was made again or cut back.
    generation: int = 0
    # Of an output: the partitions that it had at first. Official values keep to those, so that no index moves.
    partitions: int = 0
    # False for a contributor's own topic that the catalogue no longer lists.
    listed: bool = True


class Backfill(Struct, frozen=True):
    """The history that a journal begins with."""

    format: int
    # The start of each file's SHA-256, in the order given, and a digest of the options that they were read with.
    # With no files, nothing has been loaded, and any may be given.
    files: tuple[str, ...]
    options: str
    # When it was first run. Its last records take the clock to this time.
    until: Instant
    waives_approval: bool
    # The files hold every event up to this time. It and the count are known once the files have been read.
    complete_until: Instant = 0
    events: int = 0
    # Never true in the journal itself, whose first record is written before the rest.
    finished: bool = False


class FeedSettings(Struct, frozen=True, omit_defaults=True):
    """What a journal's first record fixes. Only the catalogue can change later."""

    feed: str
    clock: ClockMode
    partitions: int
    catalogue: Catalogue
    # Set by a restore, after which the outputs lie at other offsets. It is never in the journal itself.
    installation: str = ""
    # By name, without the prefix. Like `installation`, these are never in the journal itself.
    topics: dict[str, KnownTopic] = {}
    # The catalogue proposals that wait for a second operator: each one's id, and who has sent it. Nor are these.
    proposals: dict[str, tuple[str, ...]] = {}
    backfill: Backfill | None = None

    def generation(self, name: str, topic_id: str) -> int:
        """The generation of the topic with this id, even if the sequencer has yet to accept it."""
        known = self.topics.get(name)
        return known.generation + (known.id != topic_id) if known else 0

    def require_finished_backfill(self) -> None:
        if self.backfill and not self.backfill.finished:
            raise CannotRun(
                "a backfill was begun here and has not finished; run `indexfeed backfill` again, or, to do without "
                "it, delete the feed's journal.sqlite or its topics"
            )

    def require(self, clock: ClockMode, partitions: int) -> None:
        self.require_finished_backfill()
        if clock != self.clock:
            raise CannotRun(f"this journal was begun with --clock {self.clock}, and cannot go on with --clock {clock}")
        if partitions != self.partitions:
            raise CannotRun(
                f"this journal was begun with {self.partitions} partitions, but its topic now has {partitions}"
            )


class Progress(Struct, frozen=True):
    """Where a new sequencer resumes. It is written in the last record of each cycle, which is one commit."""

    cycle: int = 0
    clock: Instant = 0
    offsets: dict[str, int] = {}
    # The source and offset of each gap event that was journalled early. The sequencer skips it when it gets there.
    ahead: tuple[tuple[str, int], ...] = ()


class Header(Struct, kw_only=True, omit_defaults=True):
    format: int
    number: int
    previous: str
    # The sequencer's commit that wrote it, and the partition's events so far. Early records have neither.
    cycle: int = 0
    total: int = 0
    progress: Progress | None = None


class Record(Header, Generic[EventT], kw_only=True, omit_defaults=True):
    feed_settings: FeedSettings | None = msgspec.field(default=None, name="charter")
    # The version of each family's rules. A sequencer states them in its first record, and when they change.
    rules: dict[str, int] = {}
    # Event n was received at `received[n]`, and read from `inputs[input[n]]` at `offset[n]`.
    events: list[EventT] = []
    received: list[Instant] = []
    inputs: list[str] = []
    # If any has a proven sender: that of each of `inputs`, in which a name then comes once for each of its senders.
    senders: list[Sender | None] = []
    input: list[int] = []
    offset: list[int] = []
    # Everything received up to this time is in the journal.
    clock: Instant = 0
    # In each partition's first record of live service after a backfill.
    service_began: Instant = 0


class Head(NamedTuple):
    """The end of a partition's chain. Its hash vouches for every record before it."""

    number: int
    hash: str


class LogEntry(NamedTuple):
    """A record as a log holds it."""

    offset: int
    record: bytes


_NUMBERED = re.compile(rb'\{"format":%d,"number":(\d{1,18}),' % JOURNAL_FORMAT)
_EVENTS = b',"events":['
_header = msgspec.json.Decoder(Header).decode
_record = msgspec.json.Decoder(Record[Event]).decode
read_raw_record = msgspec.json.Decoder(Record[Raw]).decode


def read_feed_settings(stored: bytes) -> FeedSettings:
    try:
        feed_settings = msgspec.json.decode(stored, type=FeedSettings)
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise CannotRun(f"the stored catalogue is damaged, or needs a later release: {error}") from None
    if feed_settings.catalogue.format not in CATALOGUE_FORMATS:
        raise CannotRun(
            f"the stored catalogue has format {feed_settings.catalogue.format}, which needs a later release"
        )
    if feed_settings.backfill and feed_settings.backfill.format > BACKFILL_FORMAT:
        raise CannotRun(f"the feed's backfill has format {feed_settings.backfill.format}, which needs a later release")
    return feed_settings


def read_header(record: bytes) -> Header:
    try:
        return _known(_header(record))
    except msgspec.DecodeError as error:
        raise Halted(f"a journal record is damaged: {error}") from None


def number_of(record: bytes) -> int:
    """As its header gives it. Decoding that would mean passing over all its events."""
    found = _NUMBERED.match(record)
    return int(found[1]) if found else read_header(record).number


def read_record(record: bytes) -> Record[Event]:
    try:
        return _with_operators(_known(_with_shared_values(record) or _record(record)))
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise Halted(f"journal record {read_header(record).number} cannot be read: {error}") from None


def _with_shared_values(record: bytes) -> Record[Event] | None:
    """The same as `_record` gives, but sooner, or else None."""
    with suppress(*UNTIDY):
        if (key := record.find(_EVENTS)) > 0 and (found := decode_array(record, key + len(_EVENTS) - 1)):
            # This fails if those were not the record's own events, but something within its header.
            _header(record[:key] + b"}")
            rest = _record(record[:key] + record[found[1] :])
            if not rest.events:
                rest.events = found[0]
                return rest
    return None


def _with_operators(record: Record[Event]) -> Record[Event]:
    operators = [sender.operator if sender else "" for sender in record.senders]
    for event, input in zip(record.events, record.input, strict=False) if any(operators) else ():
        force_setattr(event, "sent_by", operators[input])
    return record


def events_as_sent(record: bytes) -> list[bytes]:
    return [bytes(event) for event in read_raw_record(record).events]


def generation_of(source: str) -> int:
    """How often an input's offsets have begun again, read from its name in a record's `inputs`."""
    return int(source.partition("#")[2] or 0)


def digest(record: bytes) -> str:
    return sha256(record).hexdigest()


def partition_of(market: str, partitions: int) -> int:
    return crc32(market.encode()) % partitions


HeaderT = TypeVar("HeaderT", bound=Header)


def _known(header: HeaderT) -> HeaderT:
    if not 1 <= header.format <= JOURNAL_FORMAT:
        raise Halted(f"journal format {header.format} is not known to this release; upgrade it")
    return header
