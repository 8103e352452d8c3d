"""Kafka, Redis and the service on loopback, until Ctrl-C. Other arguments go to `indexfeed serve`."""

import argparse
import signal
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

from servers import Kafka, Redis


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--folder", type=Path, default=Path(".stack"))
    parser.add_argument("--kafka-port", type=int, default=9092)
    parser.add_argument("--redis-port", type=int, default=6379)
    options, rest = parser.parse_known_args()
    kafka = Kafka(options.folder / "kafka", options.kafka_port, java=())
    redis = Redis(options.folder / "redis", options.redis_port)
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    with ExitStack() as running:
        try:
            for server in (redis, kafka):
                running.callback(server.stop)
                server.start()
            print(
                f"Kafka is at {kafka.address} and Redis at {redis.url}, with their data in {options.folder}", flush=True
            )
            serve = ["serve", "--kafka", kafka.address, "--redis", redis.url, "--data", str(options.folder / "api")]
            service = subprocess.Popen([sys.executable, "-m", "indexfeed", *serve, *rest])
            running.callback(service.wait)
            running.callback(service.terminate)
            return service.wait()
        except RuntimeError as error:
            print(f"Error: {error} (see --kafka-port and --redis-port)", file=sys.stderr)
            return 2
        except KeyboardInterrupt:
            return 0


if __name__ == "__main__":
    sys.exit(main())
