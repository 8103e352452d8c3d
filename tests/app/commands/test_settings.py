"""The service's settings, as flags and as variables."""

import subprocess
import sys

import pytest
from running import command

from indexfeed.app.commands.shared.flags import FLAGS
from indexfeed.app.commands.shared.settings import ServiceSettings

HOSTED = {"kafka": "127.0.0.1:1", "redis": "redis://:s3cret@127.0.0.1:1"}


@pytest.mark.parametrize("by_variable", [False, True])
@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"kafka": HOSTED["kafka"]}, "--kafka and --redis go together"),
        ({"redis": HOSTED["redis"]}, "--kafka and --redis go together"),
        ({"role": "api"}, "--role needs --kafka: the embedded service is one process"),
        (HOSTED | {"kafka-password": "s3cret"}, "--kafka-user and --kafka-password go together"),
        (HOSTED | {"kafka-user": "ann"}, "--kafka-user and --kafka-password go together"),
        ({"topic-prefix": "a b"}, "--topic-prefix may hold only letters, digits, dots, hyphens and underscores"),
    ],
)
def test_settings_that_do_not_fit_together_are_refused(given, message, by_variable, monkeypatch):
    for name, value in given.items() if by_variable else ():
        monkeypatch.setenv(f"INDEXFEED_{name.upper().replace('-', '_')}", value)
    done = command("serve", *(() if by_variable else (f"--{name}={value}" for name, value in given.items())))
    assert (done.exit_code, done.stderr.splitlines()[-1]) == (2, f"Error: {message}")
    assert "s3cret" not in done.output


def test_secrets_reach_the_clients_and_never_print():
    secrets = {name: f"s3cret-{name}" for name in ("kafka_password", "redis_password", "redis_sentinel_password")}
    settings = ServiceSettings.from_flags(kafka_user="ann", **HOSTED, **secrets)
    cluster, redis = settings.cluster(), settings.redis_address()
    assert [cluster.security.password, redis.password, redis.sentinel_password] == list(secrets.values())
    assert redis.url == HOSTED["redis"]
    assert "s3cret" not in f"{settings} {settings!r} {settings.model_dump_json()} {cluster} {redis}"


def test_an_argument_that_is_not_unicode_is_passed_on():
    assert ServiceSettings.from_flags(kafka_ca="caf\udce9.pem").kafka_ca == "caf\udce9.pem"


def test_every_flag_is_a_described_field():
    assert {name for name, field in ServiceSettings.model_fields.items() if field.description} == FLAGS.keys()


def test_the_command_line_loads_without_the_model_or_a_server_library():
    program = "import sys, indexfeed.app.cli; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert not {"indexfeed.app.commands.shared.settings", "aiokafka", "faust", "aiohttp"} & set(loaded)
