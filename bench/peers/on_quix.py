"""The benchmark's job on Quix Streams: BROKER INPUT NAME COMMIT-SECONDS STORE FOLDER. Start one for each core."""

import sys
from typing import Any

import job
from quixstreams import Application, State
from quixstreams.models import JSONSerializer
from quixstreams.sinks import BaseSink
from quixstreams.state.memory import MemoryStore

broker, source, name, commit_seconds, store, folder = sys.argv[1:]
is_backlog = float(commit_seconds) >= 0.5
app = Application(
    broker,
    consumer_group=name,
    auto_offset_reset="earliest",
    processing_guarantee="exactly-once",
    commit_interval=float(commit_seconds),
    consumer_poll_timeout=min(0.1, float(commit_seconds)),
    # By default it would fetch again only a second after its queue has filled, and notice its partner after three.
    consumer_extra_config={"fetch.queue.backoff.ms": 10, "fetch.wait.max.ms": 10, "heartbeat.interval.ms": 200},
    producer_extra_config={"linger.ms": 100 if is_backlog else 20},
    # Otherwise it checks after every record.
    broker_availability_timeout=0,
    state_dir=folder,
    loglevel="WARNING",
)
records = app.dataframe(app.topic(source, value_deserializer="bytes"))
# A checkpoint flushes its sinks before it commits, so what they give this producer is in its transaction.
producer = records.processing_context.producer
moved: dict[tuple[str, int], job.Sums] = {}


class Conflated(BaseSink):
    """Publishes the latest value of each period that has moved, at each checkpoint."""

    def add(self, *_: Any, **__: Any) -> None:
        """`count` fills `moved` itself, which is cheaper than passing each record on."""

    def flush(self) -> None:
        for (product, minute), sums in moved.items():
            producer.produce(f"{name}.out", job.value(product, minute, sums), product)
        moved.clear()


def check(raw: bytes) -> job.Trade | None:
    if isinstance(checked := job.check(raw), job.Trade):
        return checked
    producer.produce(f"{name}.rejected", checked)
    return None


def count(raw: bytes, state: State) -> bool:
    """Its tumbling windows would do this too, at several times the cost."""
    trade = job.read_trade(raw)
    if changes := job.changes(trade, state.get_bytes(trade.identity)):
        state.set_bytes(trade.identity, job.encode(trade.terms))
    for terms, sign in changes:
        if (sums := moved.get(key := (trade.product, terms.minute))) is None:
            sums = moved[key] = job.read_sums(state.get_bytes(terms.minute, b"[]"))
        sums.add(terms, sign)
        state.set_bytes(terms.minute, job.encode(sums))
    return False


trades = records.apply(check).filter(bool)
trades = trades.group_by(
    lambda trade: trade.product,
    name="product",
    key_serializer="str",
    key_deserializer="bytes",
    value_serializer=JSONSerializer(dumps=job.encode),
    value_deserializer="bytes",
)
if store == "memory":
    trades.register_store(MemoryStore)
trades.filter(count, stateful=True).sink(Conflated())
app.run()
