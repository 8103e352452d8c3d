"""The service's settings as flags and INDEXFEED_* variables: the default, type and description of each.

`settings.py` validates them. It imports pydantic, so a command imports it only when it runs, and `calc` never does.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from ....streams.signing.key_file import SIGNING_KEYS_FILE
from ...admin.keys import KEYS_FILE
from ...client import DEFAULT_PORT
from .options import DEFAULT_DATA, Command, secret_option, setting

ROLES = ("sequencer", "calculator", "api")
PORTS, PARTITIONS = click.IntRange(0, 65535), click.IntRange(1, 64)
SNAPSHOT_SECONDS = click.IntRange(0, 366 * 86400)
_MECHANISMS = ("SCRAM-SHA-512", "SCRAM-SHA-256", "PLAIN")
_REDIS_FORMS = "redis://HOST:6379, redis+sentinel://HOST:26379,HOST:26379/NAME or redis+cluster://HOST:6379,HOST:6379"
_SYSTEMS = "[default: the system's authorities]"


def _flag(description: str, default: object = None, **details: Any) -> dict[str, Any]:
    """`details` are click's."""
    return {"help": description, **({} if default is None else {"default": default}), **details}


KAFKA_FLAGS = {
    "kafka": _flag("The brokers. Without them, the feed is embedded.", metavar="HOST:PORT"),
    "topic_prefix": _flag("Of Kafka topics, groups and Redis keys.", "indexfeed"),
    "kafka_tls": _flag("Reach them by TLS. --kafka-ca and --kafka-cert imply it.", False, is_flag=True),
    "kafka_ca": _flag(f"Who signed their certificates.  {_SYSTEMS}", metavar="FILE"),
    "kafka_cert": _flag("Our certificate, if they ask for one.", metavar="FILE"),
    "kafka_key": _flag("Its private key.", metavar="FILE"),
    "kafka_user": _flag("Sign in by SASL."),
    "kafka_password": _flag("With this password."),
    "kafka_mechanism": _flag("The SASL mechanism.", _MECHANISMS[0], type=click.Choice(_MECHANISMS)),
}
REDIS_FLAGS = {
    "redis": _flag(f"With --kafka: {_REDIS_FORMS}. For TLS, write rediss for redis.", metavar="URL"),
    "redis_ca": _flag(f"Who signed its certificate.  {_SYSTEMS}", metavar="FILE"),
    "redis_password": _flag("Its password."),
    "redis_sentinel_password": _flag("The sentinels' password, if they ask for one."),
}
FLAGS = {
    "data": _flag(f"The data folder.  [default if embedded: {DEFAULT_DATA}]", type=Path, metavar="DIR"),
    "port": _flag("0 picks a free one.", DEFAULT_PORT, type=PORTS),
    "host": _flag("Any other than loopback needs keys.", "127.0.0.1"),
    "keys_file": _flag(f"The API's keys.  [default: {KEYS_FILE} in the data folder]", type=Path, metavar="FILE"),
    "signing_keys": _flag(
        f"The keys that sign values.  [default: {SIGNING_KEYS_FILE} in the data folder]", type=Path, metavar="FILE"
    ),
    "access_log": _flag(
        "Its folder, or - for the service's own log.  [default: access in the data folder]", type=Path, metavar="DIR"
    ),
    "tls_cert": _flag("Serve HTTPS, with this certificate chain.", type=Path, metavar="FILE"),
    "tls_key": _flag("Its private key.", type=Path, metavar="FILE"),
    "clock": _flag("Replay moves by clock events.", "wall", type=click.Choice(["wall", "replay"])),
    "roles": _flag("On Kafka; all unless some are named.", (), multiple=True, type=click.Choice(ROLES)),
    "partitions": _flag("Of a new journal on Kafka.", 4, type=PARTITIONS),
    "snapshot_every": _flag(
        "The most seconds between snapshots of the state. With 0, none is taken or used.",
        3600,
        type=SNAPSHOT_SECONDS,
        metavar="SECONDS",
    ),
    "log_format": _flag("[default: text on a terminal, else json]", type=click.Choice(["json", "text"])),
    "simulated": _flag("Say on the board that the market is simulated.", False, is_flag=True),
    **KAFKA_FLAGS,
    **REDIS_FLAGS,
}
# Each can also be read from a file, as with --kafka-password-file.
_PASSWORDS = ("kafka_password", "redis_password", "redis_sentinel_password")
_SPELLINGS = {"keys_file": "keys", "roles": "role"}


def spelling(name: str) -> str:
    """The flag of a setting, without its dashes."""
    return _SPELLINGS.get(name, name.replace("_", "-"))


def flags(*names: str) -> Callable[[Command], Command]:
    """Adds these settings to a command, each as a keyword argument."""

    def add(command: Any) -> Any:
        for name in reversed(names):
            if name in _PASSWORDS:
                command = secret_option(spelling(name), FLAGS[name]["help"])(command)
            else:
                command = setting(f"--{spelling(name)}", name, **FLAGS[name])(command)
        return command

    return add
