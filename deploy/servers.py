"""Real Apache Kafka and Redis on loopback, without Docker: for `make stack`, the tests and the benchmarks."""

import socket
import subprocess
import time
from pathlib import Path

JARS = Path(__file__).resolve().parent.parent / ".cache" / "kafka"


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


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

    def _launch(self, *command: str) -> None:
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
        give_up = time.monotonic() + 120
        while self.process.poll() is None and time.monotonic() < give_up:
            try:
                socket.create_connection(("127.0.0.1", self.port), timeout=1).close()
                return
            except OSError:
                time.sleep(0.1)
        self.stop(kill=True)
        raise RuntimeError(f"{command[0]} did not start:\n{log.read_text()[-2000:]}")


class Redis(Server):
    @property
    def url(self) -> str:
        return f"redis://127.0.0.1:{self.port}"

    def start(self) -> None:
        self._launch("redis-server", "--bind", "127.0.0.1", "--port", str(self.port), "--dir", str(self.folder))


class Kafka(Server):
    @property
    def address(self) -> str:
        return f"127.0.0.1:{self.port}"

    def start(self) -> None:
        if not any(JARS.glob("kafka_*.jar")):
            raise RuntimeError("Kafka has not been fetched; run `make kafka`")
        controller = f"127.0.0.1:{free_port()}"
        settings = {
            "process.roles": "broker,controller",
            "node.id": 1,
            "controller.quorum.voters": f"1@{controller}",
            "listeners": f"PLAINTEXT://{self.address},CONTROLLER://{controller}",
            "advertised.listeners": f"PLAINTEXT://{self.address}",
            "controller.listener.names": "CONTROLLER",
            "log.dirs": self.folder / "data",
            "auto.create.topics.enable": "false",
            "group.initial.rebalance.delay.ms": 0,
            # There is one broker, so nothing can have a second replica.
            "offsets.topic.replication.factor": 1,
            "offsets.topic.num.partitions": 2,
            "transaction.state.log.replication.factor": 1,
            "transaction.state.log.min.isr": 1,
            "transaction.state.log.num.partitions": 2,
        }
        properties = self.folder / "server.properties"
        properties.write_text("".join(f"{name}={value}\n" for name, value in settings.items()))
        java = ("java", "-Xmx1g", "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn", "-cp", f"{JARS}/*")
        if not (self.folder / "data" / "meta.properties").exists():
            formatting = ("kafka.tools.StorageTool", "format", "-t", "indexfeed-local-kafkaw", "-c", str(properties))
            subprocess.run([*java, *formatting], check=True, stdout=subprocess.DEVNULL)
        self._launch(*java, "kafka.Kafka", str(properties))
