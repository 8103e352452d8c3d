"""Gives events straight to a sequencer, as the embedded service and a dry run do."""

from collections.abc import Sequence

from ...schemas.times import Instant
from ..journal.records import Sender
from ..runtime.feed import Submitted
from .sequencer import Input, Sequencer, Source


def as_inputs(
    events: Sequence[Submitted], sender: Sender | None, sequencer: Sequencer, now: Instant
) -> tuple[list[Input], dict[str, int]]:
    """There are no input topics, so each event is given the offset that it would have had."""
    offsets, inputs = dict(sequencer.progress.offsets), []
    installation = sequencer.feed_settings.installation
    sources = {topic: Source.of(topic, 0, installation).sent_by(sender) for topic in {each.topic for each in events}}
    for event in events:
        source = sources[event.topic]
        offset = offsets.get(source.name, 0)
        offsets[source.name] = offset + 1
        inputs.append((now, source, offset, event.raw))
    return inputs, offsets
