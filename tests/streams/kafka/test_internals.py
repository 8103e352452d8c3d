"""Each private part of aiokafka, Faust and mode that streams/kafka/internals relies on. An upgrade fails here first."""

import ast
import asyncio
import inspect
import logging
import os
import re
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import AsyncMock, Mock

import pytest
from aiokafka import AIOKafkaClient, AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.consumer import fetcher
from aiokafka.consumer.group_coordinator import GroupCoordinator
from aiokafka.errors import KafkaError
from aiokafka.protocol.admin import CreateAclsResponse_v1
from aiokafka.record.default_records import DefaultRecordBatchBuilder
from aiokafka.record.memory_records import MemoryRecords
from running import ROOT
from topics import APPEND_TIME

from indexfeed.streams.kafka.calculator_host import CalculatorHost
from indexfeed.streams.kafka.cluster import FETCH_WAIT_MS, Cluster, started
from indexfeed.streams.kafka.internals import batches, clients, connections, faust_app, faust_environment
from indexfeed.streams.runtime.feed import cancel
from indexfeed.streams.runtime.logs import set_up_logging

LIBRARIES = ("aiokafka", "faust", "mode")
DOCUMENTED = {"aiokafka", "aiokafka.admin", "aiokafka.errors", "aiokafka.structs"}
NAMED_TUPLE = {"_replace", "_make", "_asdict", "_fields", "_field_defaults"}
TRADES = TopicPartition("trades", 0)


def sources_of(*libraries):
    folders = (Path(__import__(library).__file__).parent for library in libraries)
    return "\n".join(file.read_text() for folder in folders for file in folder.rglob("*.py"))


@pytest.fixture(scope="module")
def library_source():
    return sources_of(*LIBRARIES)


def trespasses(source, private_names):
    """Imports of undocumented modules, and uses of those private names on anything but an object of our own."""
    tree = ast.parse(source)
    imported = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom) and not getattr(node, "level", 0):
            for alias in node.names:
                module = getattr(node, "module", alias.name)
                if module.partition(".")[0] in LIBRARIES:
                    imported.add(alias.asname or alias.name)
                    public = getattr(__import__(module, fromlist="_"), "__all__", ())
                    submodule = module in ("aiokafka", "aiokafka.admin") and alias.name not in (module, *public)
                    if module not in DOCUMENTED or submodule:
                        yield module
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and node.attr in private_names and ast.unparse(node.value) != "self":
            yield node.attr
        elif isinstance(node, ast.Call) and ast.unparse(node.func) in ("getattr", "setattr"):
            yield from {getattr(node.args[1], "value", None)} & private_names
        elif isinstance(node, ast.ClassDef) and imported & set(map(ast.unparse, node.bases)):
            # In a subclass, `self` is the library's object too.
            words = set(re.findall(r"\b_\w+", ast.unparse(node)))
            ours = {n.attr for n in ast.walk(node) if isinstance(n, ast.Attribute) and isinstance(n.ctx, ast.Store)}
            yield from (words - ours) & private_names


def test_no_module_outside_internals_touches_a_private_part(library_source):
    private = set(re.findall(r"(?:self\.|def )(_[a-z]\w*)", library_source)) - NAMED_TUPLE
    for line in (
        "producer._sender.cancel()",
        "getattr(producer, '_txn_manager')",
        "from aiokafka.conn import create_conn",
        "from aiokafka import conn",
        "import faust",
        "from aiokafka import AIOKafkaProducer\nclass Ours(AIOKafkaProducer):\n def _partition(self): ...",
    ):
        assert list(trespasses(line, private)), line
    files = [file for layer in ("streams", "app") for file in (ROOT / layer).rglob("*.py")]
    outside = {file: file.read_text() for file in files if file.parent.name != "internals"}
    # The libraries' objects reach only the modules that deal with Kafka.
    found = {file.name: list(trespasses(text, private)) for file, text in outside.items() if is_of_kafka(file, text)}
    assert "cluster.py" in found and {name: uses for name, uses in found.items() if uses} == {}


def is_of_kafka(file, text):
    return re.search(r"kafka|faust|import mode|from mode", f"{file.parent.name} {text}")


def overrides():
    for module in (batches, connections, faust_app):
        for ours in vars(module).values():
            if inspect.isclass(ours) and ours.__module__ == module.__name__:
                theirs = ours.__mro__[1]
                if theirs.__module__.partition(".")[0] in LIBRARIES:
                    (definition,) = ast.parse(inspect.getsource(ours)).body
                    methods = (n for n in definition.body if isinstance(n, ast.FunctionDef | ast.AsyncFunctionDef))
                    names = {method.name for method in methods} - ADDED.get(ours, set()) - {"__init__"}
                    yield from (pytest.param(ours, name, id=f"{ours.__name__}.{name}") for name in sorted(names))


# What our subclasses add, or override though the parent has it only on an instance.
ADDED = {connections.FailoverClient: {"start", "_ask_for_brokers", "_get_conn_lock"}}


@pytest.mark.parametrize(("ours", "name"), list(overrides()))
def test_an_overridden_method_is_still_there_with_the_same_parameters_and_is_still_called(ours, name, library_source):
    mine, theirs = getattr(ours, name), getattr(ours.__mro__[1], name)
    assert list(inspect.signature(mine).parameters) == list(inspect.signature(theirs).parameters)
    assert inspect.iscoroutinefunction(mine) == inspect.iscoroutinefunction(theirs)
    assert re.search(rf"\.{name}\(", library_source)


@pytest.mark.parametrize(
    ("ours", "name"),
    [
        (faust_app._CommittedThread, "Worker"),
        (faust_app._Transport, "Consumer"),
        (faust_app._ConsumerOnly, "enable_kafka_producer"),
        (faust_app.ConsumerApp, "BootStrategy"),
    ],
)
def test_an_overridden_class_attribute_is_still_there_and_is_still_read(ours, name, library_source):
    assert hasattr(ours.__mro__[1], name) and re.search(rf"self\.{name}\b", library_source)


async def test_every_kind_of_client_connects_through_ours():
    producer, consumer, admin = AIOKafkaProducer(), AIOKafkaConsumer(), AIOKafkaAdminClient()
    assert {type(producer.client), type(consumer._client), type(admin._client)} == {connections.FailoverClient}
    await producer.stop()
    await consumer.stop()


async def test_the_client_keeps_its_settings_and_takes_its_lock_where_we_expect(monkeypatch):
    given = {"client_id": "feed", "request_timeout_ms": 7, "security_protocol": "SASL_PLAINTEXT", "ssl_context": None}
    given |= {"sasl_mechanism": "PLAIN", "sasl_plain_username": "ann", "sasl_plain_password": "s3cret"}
    client = connections.FailoverClient(bootstrap_servers="127.0.0.1:1", **given)
    monkeypatch.setattr(connections, "fetch_brokers", fetch := AsyncMock())
    await client._ask_for_brokers("127.0.0.1", 1)
    assert fetch.call_args.kwargs == given
    assert (client._bootstrap_servers, client._sync_task) == ("127.0.0.1:1", None)
    assert inspect.iscoroutinefunction(client._md_synchronizer)
    assert "async with self._get_conn_lock:" in inspect.getsource(AIOKafkaClient._get_conn)


def fetched(offset, deserializer):
    builder = DefaultRecordBatchBuilder(2, 0, False, -1, -1, -1, 1000)
    for number, value in enumerate((b"a", b"b", b"c")):
        builder.append(number, 1000, None, value, [])
    records = MemoryRecords(bytes(builder.build()))
    return fetcher.PartitionRecords(TRADES, records, [], offset, None, deserializer, True, fetcher.READ_COMMITTED)


def test_a_batch_comes_whole_only_to_a_consumer_that_asks():
    (batch,) = records = fetched(1, batches.WHOLE_BATCHES["value_deserializer"])
    assert (batch.timestamp, list(batch.offsets), batch.values) == (1000, [1, 2], [b"b", b"c"])
    assert records.next_fetch_offset == 3
    assert [record.value for record in fetched(1, None)] == [b"b", b"c"]
    assert "= PartitionRecords(" in inspect.getsource(fetcher.Fetcher)


async def test_an_open_transaction_is_aborted_and_a_commit_is_awaited(monkeypatch):
    producer = AIOKafkaProducer(transactional_id="ours")
    monkeypatch.setattr(producer, "abort_transaction", abort := AsyncMock())
    transactions = producer._txn_manager
    transactions.set_pid_and_epoch(1, 0)
    await clients.end_transaction(producer)
    assert abort.await_count == 0
    transactions.begin_transaction()
    await clients.end_transaction(producer)
    assert abort.await_count == 1
    transactions.committing_transaction()
    ending = asyncio.create_task(clients.end_transaction(producer))
    await asyncio.sleep(0)
    assert not ending.done()
    transactions.complete_transaction()
    await ending
    await producer.stop()


async def test_an_assignment_is_settled_only_between_rebalances():
    member = AIOKafkaConsumer()
    member.subscribe(["trades"])
    assert clients.settled_assignment(member) is None
    member._subscription.assign_from_subscribed([TRADES])
    assert clients.settled_assignment(member) == {TRADES}
    member._subscription.begin_reassignment()
    assert clients.settled_assignment(member) is None
    await member.stop()


async def test_an_acl_is_sent_field_by_field_and_its_error_code_comes_back(monkeypatch):
    admin, acl = AIOKafkaAdminClient(), (2, "trades", 3, "User:ann", "*", 4, 3)
    monkeypatch.setattr(admin._client, "get_random_node", lambda: 0)
    monkeypatch.setattr(admin._client, "send", send := AsyncMock(return_value=CreateAclsResponse_v1(0, [(31, "no")])))
    assert await clients.create_acl(admin, *acl) == [31]
    request = send.call_args.args[1]
    assert [tuple(each) for each in request.prepare({request.API_KEY: (1, 1)}).creations] == [acl]


def test_a_key_goes_where_kafkas_java_client_puts_it():
    """Kafka's own UtilsTest gives murmur2("foobar") as -790332482."""
    assert clients.default_partition(b"foobar", 1000) == (-790332482 & 0x7FFFFFFF) % 1000


def test_broker_addresses():
    assert clients.broker_addresses("127.0.0.1:1, [::1]:2,localhost") == [
        ("127.0.0.1", 1),
        ("::1", 2),
        ("localhost", 9092),
    ]
    with pytest.raises(ValueError):
        clients.broker_addresses("127.0.0.1:port")


def test_every_variable_that_faust_reads_on_import_is_hidden(monkeypatch):
    at_import = re.findall(r"""^\w[^\n]*= [^\n]*os\.environ\.get\("(\w+)""", sources_of("faust", "mode"), re.MULTILINE)
    assert "NO_CYTHON" in at_import and list(faust_app.faust.types._env.PREFICES) == ["FAUST_", "F_"]
    for name in (names := {*at_import, "FAUST_DATADIR", "F_LOOP"}):
        monkeypatch.setenv(name, "1")
    with faust_environment.hidden():
        assert not names & os.environ.keys()
    assert names <= os.environ.keys()


async def test_fausts_own_log_is_silent_and_our_warning_is_not(tmp_path, monkeypatch):
    app = CalculatorHost(Cluster("127.0.0.1:1", "feed"), Mock())._build(str(tmp_path))
    monkeypatch.setattr(logging.root, "handlers", [])
    monkeypatch.setattr(logging.root, "level", logging.root.level)
    set_up_logging()
    for service in (app, app.consumer, app.consumer._thread):
        assert not service.logger.isEnabledFor(logging.CRITICAL)
    assert faust_app.log.isEnabledFor(logging.WARNING)


async def test_the_wire_requests_and_the_forced_close_on_a_real_broker(topics):
    cluster = Cluster(topics.address, topics.prefix)
    trades = cluster.partition("trades", 0)
    async with started(cluster.admin()) as admin, started(cluster.producer()) as producer:
        await admin.create_topics([NewTopic(trades.topic, 1, 1, topic_configs=APPEND_TIME)])
        sent = await producer.send_and_wait(trades.topic, b"1")
        (described,) = await admin.describe_configs([clients.topic_resource(trades.topic)])
        assert ("message.timestamp.type", "LogAppendTime") in [entry[:2] for entry in described.resources[0][4]]
        sender = producer._sender.sender_task
        await clients.force_close(producer)
        await asyncio.wait_for(asyncio.wait([sender]), 30)
    ((host, port),) = clients.broker_addresses(topics.address)
    assert [broker[2] for broker in (await clients.fetch_brokers(host, port)).brokers] == [port]
    async with started(cluster.inspector()) as inspector:
        ((name, topic),) = (await inspector.describe(["trades", "absent"])).items()
        assert (name, topic.partitions, len(topic.id)) == ("trades", 1, 32) and int(topic.id, 16)
        assert (await inspector.beginnings([trades]), await inspector.ends([trades])) == ({trades: 0}, {trades: 1})
        assert await inspector.stamp(trades, 0) == sent.timestamp * 1000
        assert await inspector.first_after(trades, 0) == 0


async def test_fausts_consumer_reads_committed_records_from_the_end_and_rejoins_after_an_error(topics, monkeypatch):
    await asyncio.to_thread(topics.create, "journal", 1, {})
    topics.produce("journal", b"before")
    calculator = SimpleNamespace(run=AsyncMock(), offer=AsyncMock(), poll_journal=Mock())
    host, apps = CalculatorHost(Cluster(topics.address, topics.prefix), lambda number: calculator), []
    monkeypatch.setattr(host, "_build", lambda scratch, build=host._build: apps.append(build(scratch)) or apps[0])
    serving = asyncio.create_task(host.run())
    try:
        async with asyncio.timeout(60):
            while not calculator.poll_journal.called:
                await asyncio.sleep(0.02)
            topics.produce("journal", b"after")
            while not calculator.offer.called:
                await asyncio.sleep(0.02)
        assert calculator.offer.call_args_list[0].args == ((1, b"after"),)
        consumer = apps[0].consumer._thread._ensure_consumer()
        assert consumer._fetcher._isolation_level == fetcher.READ_COMMITTED
        assert consumer._fetcher._fetch_max_wait_ms == FETCH_WAIT_MS
        monkeypatch.setattr(GroupCoordinator, "request_rejoin", rejoin := Mock(spec=GroupCoordinator.request_rejoin))
        await consumer._coordinator._push_error_to_user(KafkaError("the coordinator is loading"))
        assert rejoin.called and "await self._push_error_to_user(" in inspect.getsource(GroupCoordinator)
    finally:
        await cancel(serving)
