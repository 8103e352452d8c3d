"""Gives events straight to a sequencer, as the embedded service and a dry run do."""

from collections.abc import Sequence
from itertools import count, groupby, repeat
from operator import attrgetter

from ...schemas.times import Instant
from ..journal.records import Sender
from ..runtime.feed import Submitted
from .sequencer import Input, Sequencer, Source

_topic, _raw = attrgetter("topic"), attrgetter("raw")


def as_inputs(
    events: Sequence[Submitted], sender: Sender | None, sequencer: Sequencer, now: Instant
) -> tuple[list[Input], dict[str, int]]:
    """There are no input topics, so each event is given the offset that it would have had."""
    offsets, inputs = dict(sequencer.progress.offsets), list[Input]()
    installation = sequencer.feed_settings.installation
    sources = {topic: Source.of(topic, 0, installation).sent_by(sender) for topic in set(map(_topic, events))}
    for topic, some in groupby(events, _topic):
        source, before = sources[topic], len(inputs)
        first = offsets.get(source.name, 0)
        inputs += zip(repeat(now), repeat(source), count(first), map(_raw, some))
        offsets[source.name] = first + len(inputs) - before
    return inputs, offsets
