"""Real Apache Kafka, Redis and Prometheus on loopback, without Docker: for `make stack`, tests and benchmarks."""

import json
import socket
import subprocess
import time
from collections.abc import Mapping
from pathlib import Path

JARS = Path(__file__).resolve().parent.parent / ".cache" / "kafka"
_SCRAM = "org.apache.kafka.common.security.scram.ScramLoginModule"


def free_port() -> int:
    """It is left in TIME_WAIT, so that nobody else is given it while its server starts. That needs SO_REUSEADDR."""
    with socket.create_server(("127.0.0.1", 0)) as probe, socket.create_connection(probe.getsockname()):
        probe.accept()[0].close()
        return probe.getsockname()[1]


class Certificate:
    """Self-signed, for 127.0.0.1."""

    def __init__(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.cert, self.key, self.both = folder / "cert.pem", folder / "key.pem", folder / "both.pem"
        request = (
            "openssl req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=local -addext subjectAltName=IP:127.0.0.1"
        )
        subprocess.run([*request.split(), "-keyout", self.key, "-out", self.cert], check=True, capture_output=True)
        self.both.write_text(self.key.read_text() + self.cert.read_text())


class Server:
    """Keeps its data in `folder`, so it can be stopped or killed and started again."""

    def __init__(self, folder: Path, port: int | None = None) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.folder, self.port = folder.resolve(), port or free_port()
        self.process: subprocess.Popen[bytes] | None = None

    def start(self) -> None:
        raise NotImplementedError

    def stop(self, kill: bool = False) -> None:
        if self.process:
            self.process.kill() if kill else self.process.terminate()
            self.process.wait()
            self.process = None

    def _launch(self, *command: str, wait: bool = True) -> None:
        with socket.socket() as probe:
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            try:
                probe.bind(("127.0.0.1", self.port))
            except OSError:
                raise RuntimeError(f"port {self.port} is already in use") from None
        log = self.folder / "server.log"
        with log.open("a") as output:
            # Its own session, so that Ctrl-C reaches the service first and the server after it.
            self.process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=output, stderr=output, start_new_session=True
            )
        if wait:
            self.wait()

    def wait(self) -> None:
        assert self.process
        give_up = time.monotonic() + 120
        while self.process.poll() is None and time.monotonic() < give_up:
            try:
                socket.create_connection(("127.0.0.1", self.port), timeout=1).close()
                return
            except OSError:
                time.sleep(0.1)
        self.stop(kill=True)
        raise RuntimeError(f"{type(self).__name__} did not start:\n{(self.folder / 'server.log').read_text()[-2000:]}")


class Redis(Server):
    def __init__(
        self, folder: Path, port: int | None = None, tls: Certificate | None = None, password: str = ""
    ) -> None:
        super().__init__(folder, port)
        self.url = f"redis{'s' * bool(tls)}://127.0.0.1:{self.port}"
        self._settings = {"bind": "127.0.0.1", "port": self.port, "dir": self.folder, "requirepass": password}
        if tls:
            self._settings |= {"port": 0, "tls-port": self.port, "tls-auth-clients": "no"}
            self._settings |= {"tls-cert-file": tls.cert, "tls-key-file": tls.key}

    def start(self) -> None:
        self._launch(
            "redis-server", *(word for name, value in self._settings.items() for word in (f"--{name}", str(value)))
        )


class Prometheus(Server):
    def __init__(self, folder: Path, target: str) -> None:
        super().__init__(folder)
        self.url = f"http://127.0.0.1:{self.port}"
        job = {"job_name": "indexfeed", "scrape_interval": "1s", "static_configs": [{"targets": [target]}]}
        (folder / "prometheus.yml").write_text(json.dumps({"scrape_configs": [job]}))

    def start(self) -> None:
        files = (f"--config.file={self.folder / 'prometheus.yml'}", f"--storage.tsdb.path={self.folder / 'data'}")
        self._launch("prometheus", *files, f"--web.listen-address=127.0.0.1:{self.port}")
        while (
            self.process and self.process.poll() is None and "ready to" not in (self.folder / "server.log").read_text()
        ):
            time.sleep(0.1)


class Kafka(Server):
    """With `tls`, a second listener asks for one of `users` by SCRAM, and the authorizer is on for all but `admin`."""

    # A JVM that starts sooner, and takes less of the machine from a short run.
    BRIEF = ("-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC")

    def __init__(
        self,
        folder: Path,
        port: int | None = None,
        tls: Certificate | None = None,
        users: Mapping[str, str] = {},
        java: tuple[str, ...] = BRIEF,
    ) -> None:
        super().__init__(folder, port)
        self.address, self.controller, self.secured_address = (
            f"127.0.0.1:{port}" for port in (self.port, free_port(), free_port())
        )
        self._users = users
        self._java = ("java", "-Xmx1g", *java, "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn", "-cp", f"{JARS}/*")
        listeners = f"PLAINTEXT://{self.address}" + f",SASL_SSL://{self.secured_address}" * bool(tls)
        self.settings: dict[str, object] = {
            "process.roles": "broker,controller",
            "node.id": 1,
            "controller.quorum.voters": f"1@{self.controller}",
            "listeners": f"{listeners},CONTROLLER://{self.controller}",
            "advertised.listeners": listeners,
            "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,SASL_SSL:SASL_SSL",
            "controller.listener.names": "CONTROLLER",
            "log.dirs": self.folder / "data",
            "auto.create.topics.enable": "false",
            "group.initial.rebalance.delay.ms": 0,
            "offsets.topic.num.partitions": 2,
            "transaction.state.log.num.partitions": 2,
            **_replication(1),
        }
        if tls:
            self.settings |= {
                "ssl.keystore.type": "PEM",
                "ssl.keystore.location": tls.both,
                "sasl.enabled.mechanisms": "SCRAM-SHA-512",
                "listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config": f"{_SCRAM} required;",
                "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
                "super.users": "User:ANONYMOUS;User:admin",
            }

    @classmethod
    def cluster(cls, folder: Path, count: int) -> list["Kafka"]:
        """Start each with `wait=False`: none listens until most are up."""
        brokers = [cls(folder / f"kafka-{n}") for n in range(count)]
        voters = ",".join(f"{n}@{broker.controller}" for n, broker in enumerate(brokers, 1))
        for n, broker in enumerate(brokers, 1):
            broker.settings |= {"node.id": n, "controller.quorum.voters": voters, **_replication(count)}
        return brokers

    def start(self, wait: bool = True) -> None:
        if not any(JARS.glob("kafka_*.jar")):
            raise RuntimeError("Kafka has not been fetched; run `make kafka`")
        properties = self.folder / "server.properties"
        properties.write_text("".join(f"{name}={value}\n" for name, value in self.settings.items()))
        if not (self.folder / "data" / "meta.properties").exists():
            formatting = ["kafka.tools.StorageTool", "format", "-t", "indexfeed-local-kafkaw", "-c", str(properties)]
            for user, password in self._users.items():
                formatting += ["--add-scram", f"SCRAM-SHA-512=[name={user},password={password}]"]
            subprocess.run([*self._java, *formatting], check=True, stdout=subprocess.DEVNULL)
        self._launch(*self._java, "kafka.Kafka", str(properties), wait=wait)


def _replication(brokers: int) -> dict[str, int]:
    internal = dict.fromkeys(("offsets.topic.replication.factor", "transaction.state.log.replication.factor"), brokers)
    return internal | {"transaction.state.log.min.isr": min(brokers, 2)}
