"""Real Redis with replicas, Sentinel or Cluster on loopback, with TLS and passwords, and what operators do to it."""

import secrets
from contextlib import ExitStack, contextmanager

import redis
from running import eventually
from servers import Redis, Server, free_port

PASSWORD, SENTINEL_PASSWORD = "redis-s3cret", "sentinel-s3cret"
NAME = "feed"
# How long a server may be silent before the others give it up.
_SILENCE_MS = 1000


def _ask(port, tls, password, *words):
    secure = {"ssl": True, "ssl_ca_certs": str(tls.cert)} if tls else {}
    with redis.Redis("127.0.0.1", port, password=password, decode_responses=True, protocol=2, **secure) as client:
        client.response_callbacks.clear()
        return client.execute_command(*words)


def _tls_between_servers(tls):
    return {"tls-ca-cert-file": tls.cert, "tls-replication": "yes"}


class Node(Redis):
    def __init__(self, folder, tls=None, **settings):
        super().__init__(folder, tls=tls, password=PASSWORD)
        self._tls = tls
        self._settings |= {"masterauth": PASSWORD, "repl-diskless-sync-delay": 0, "save": ""}
        self._settings |= _tls_between_servers(tls) if tls else {}
        self._settings |= {name.replace("_", "-"): value for name, value in settings.items()}

    def ask(self, *words):
        return _ask(self.port, self._tls, PASSWORD, *words)

    def follow(self, primary):
        self.ask("REPLICAOF", "127.0.0.1", primary.port)
        self.await_primary()

    def await_primary(self):
        eventually(lambda: "master_link_status:up" in self.ask("INFO", "replication"), "a replica to be in step")

    def is_primary(self):
        return bool(self.process) and self.ask("ROLE")[0] == "master"


class Sentinel(Server):
    def __init__(self, folder, tls):
        super().__init__(folder)
        self.id, self._tls = secrets.token_hex(20), tls

    def watch(self, primary, replica, sentinels):
        settings = {"bind": "127.0.0.1", "port": 0, "tls-port": self.port, "tls-auth-clients": "no", "dir": self.folder}
        settings |= {"tls-cert-file": self._tls.cert, "tls-key-file": self._tls.key, **_tls_between_servers(self._tls)}
        lines = [
            *(f"{name} {value}" for name, value in settings.items()),
            f"requirepass {SENTINEL_PASSWORD}",
            f"sentinel myid {self.id}",
            f"sentinel monitor {NAME} 127.0.0.1 {primary.port} 2",
            f"sentinel auth-pass {NAME} {PASSWORD}",
            f"sentinel down-after-milliseconds {NAME} {_SILENCE_MS}",
            f"sentinel failover-timeout {NAME} {2 * _SILENCE_MS}",
            f"sentinel known-replica {NAME} 127.0.0.1 {replica.port}",
            *(f"sentinel known-sentinel {NAME} 127.0.0.1 {s.port} {s.id}" for s in sentinels if s is not self),
        ]
        (self.folder / "sentinel.conf").write_text("\n".join(lines) + "\n")
        self._launch("redis-server", str(self.folder / "sentinel.conf"), "--sentinel")


class Watched:
    """A primary, a replica and three sentinels."""

    def __init__(self, folder, tls):
        self.nodes = [Node(folder / f"node-{n}", tls) for n in range(2)]
        self.sentinels = [Sentinel(folder / f"sentinel-{n}", tls) for n in range(3)]
        self.servers = [*self.sentinels, *self.nodes]
        self.url = f"rediss+sentinel://{','.join(f'127.0.0.1:{each.port}' for each in self.sentinels)}/{NAME}"

    def start(self):
        for node in self.nodes:
            node.start()
        self.nodes[1].follow(self.nodes[0])
        for sentinel in self.sentinels:
            sentinel.watch(*self.nodes, self.sentinels)

    def primary(self):
        return eventually(lambda: next(filter(Node.is_primary, self.nodes), None), "a primary")


class Cluster:
    """Three primaries with a third of the slots each, and a replica of the last."""

    def __init__(self, folder, tls):
        settings = {"cluster_enabled": "yes", "tls_cluster": "yes", "cluster_node_timeout": _SILENCE_MS}
        settings |= {"cluster_replica_validity_factor": 0, "cluster_allow_replica_migration": "no"}
        self._bus_ports = [free_port() for _ in range(4)]
        self.servers = [Node(folder / f"node-{port}", tls, cluster_port=port, **settings) for port in self._bus_ports]
        self.url = f"rediss+cluster://{','.join(f'127.0.0.1:{each.port}' for each in self.servers[2::-1])}"

    def start(self):
        nodes = self.servers
        for n, node in enumerate(nodes):
            node.start()
            node.ask("CLUSTER", "SET-CONFIG-EPOCH", n + 1)
            if n < 3:
                node.ask("CLUSTER", "ADDSLOTSRANGE", n * 16384 // 3, (n + 1) * 16384 // 3 - 1)
        for n, node in enumerate(nodes):
            for other, bus_port in zip(nodes[:n], self._bus_ports, strict=False):
                node.ask("CLUSTER", "MEET", "127.0.0.1", other.port, bus_port)
        self.ids = {node: node.ask("CLUSTER", "MYID") for node in nodes}
        eventually(lambda: self.ids[nodes[2]] in nodes[3].ask("CLUSTER", "NODES"), "the nodes to meet")
        nodes[3].ask("CLUSTER", "REPLICATE", self.ids[nodes[2]])
        nodes[3].await_primary()
        eventually(lambda: all(map(self._knows_all, nodes)), "the cluster to form")

    def owner(self, key):
        asked = self.servers[0]
        slot = asked.ask("CLUSTER", "KEYSLOT", key)
        (port,) = (held[1] for first, last, held, *_ in asked.ask("CLUSTER", "SLOTS") if first <= slot <= last)
        return next(node for node in self.servers if node.port == port)

    def move_slot(self, key, target):
        """The steps of `redis-cli --cluster reshard`. Yields once the slot is open, and after each key has moved."""
        source = self.owner(key)
        slot = source.ask("CLUSTER", "KEYSLOT", key)
        target.ask("CLUSTER", "SETSLOT", slot, "IMPORTING", self.ids[source])
        source.ask("CLUSTER", "SETSLOT", slot, "MIGRATING", self.ids[target])
        yield
        while keys := source.ask("CLUSTER", "GETKEYSINSLOT", slot, 1):
            source.ask("MIGRATE", "127.0.0.1", target.port, keys[0], 0, 10_000, "AUTH", PASSWORD)
            yield
        for node in (target, source):
            node.ask("CLUSTER", "SETSLOT", slot, "NODE", self.ids[target])

    def _knows_all(self, node):
        return "cluster_state:ok" in node.ask("CLUSTER", "INFO") and "slave" in node.ask("CLUSTER", "NODES")


@contextmanager
def stopping(*servers):
    with ExitStack() as stack:
        for server in servers:
            stack.callback(server.stop, kill=True)
        yield
