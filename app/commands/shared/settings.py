"""The service's settings, validated together. No password is printed by a repr, a dump or an error."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self

import click
from pydantic import BaseModel, ConfigDict, Field, SecretStr, ValidationError, model_validator

from ....processors.engine.admission import ClockMode
from ....streams.runtime.security import KafkaSecurity, RedisAddress
from .flags import FLAGS, PARTITIONS, PORTS, ROLES, SNAPSHOT_SECONDS, spelling

if TYPE_CHECKING:
    from ....streams.kafka.cluster import Cluster


def _field(name: str, **limits: Any) -> Any:
    return Field(FLAGS[name].get("default"), description=FLAGS[name]["help"], **limits)


class ConnectionSettings(BaseModel):
    """Where Kafka and Redis are, and how to sign in. Every command that opens an installation takes these."""

    model_config = ConfigDict(frozen=True, extra="forbid", hide_input_in_errors=True, defer_build=True)

    kafka: str | None = _field("kafka")
    topic_prefix: str = _field("topic_prefix")
    kafka_tls: bool = _field("kafka_tls")
    kafka_ca: str | None = _field("kafka_ca")
    kafka_cert: str | None = _field("kafka_cert")
    kafka_key: str | None = _field("kafka_key")
    kafka_user: str | None = _field("kafka_user")
    kafka_password: SecretStr | None = _field("kafka_password")
    kafka_mechanism: Literal["SCRAM-SHA-512", "SCRAM-SHA-256", "PLAIN"] = _field("kafka_mechanism")
    # The address may hold a password.
    redis: SecretStr | None = _field("redis")
    redis_ca: str | None = _field("redis_ca")
    redis_password: SecretStr | None = _field("redis_password")
    redis_sentinel_password: SecretStr | None = _field("redis_sentinel_password")

    @classmethod
    def from_flags(cls, **given: Any) -> Self:
        """Raises click.UsageError, naming the flag at fault."""
        try:
            return cls(**given)
        except ValidationError as error:
            fault = error.errors(include_input=False)[0]
        if fault["loc"]:
            raise click.UsageError(f"--{spelling(str(fault['loc'][0]))}: {fault['msg']}")
        raise click.UsageError(str(fault.get("ctx", {}).get("error", fault["msg"])))

    @model_validator(mode="after")
    def _check_kafka(self) -> Self:
        if not re.fullmatch(r"[A-Za-z0-9._-]{1,100}", self.topic_prefix):
            raise ValueError("--topic-prefix may hold only letters, digits, dots, hyphens and underscores")
        if bool(self.kafka_user) != bool(self.kafka_password):
            raise ValueError("--kafka-user and --kafka-password go together")
        return self

    def cluster(self) -> "Cluster | None":
        """None for an embedded feed, which never imports aiokafka."""
        if not self.kafka:
            return None
        from ....streams.kafka.cluster import Cluster

        tls = self.kafka_tls, self.kafka_ca, self.kafka_cert, self.kafka_key
        security = KafkaSecurity(*tls, self.kafka_mechanism, self.kafka_user, _revealed(self.kafka_password))
        return Cluster(self.kafka, self.topic_prefix, security)

    def redis_address(self) -> RedisAddress | None:
        if not self.redis:
            return None
        password, sentinel_password = _revealed(self.redis_password), _revealed(self.redis_sentinel_password)
        return RedisAddress(self.redis.get_secret_value(), password, self.redis_ca, sentinel_password)


class ServiceSettings(ConnectionSettings):
    """All that `indexfeed serve` takes from flags and from the environment."""

    data: Path | None = _field("data")
    port: int = _field("port", ge=PORTS.min, le=PORTS.max)
    host: str = _field("host")
    keys_file: Path | None = _field("keys_file")
    signing_keys: Path | None = _field("signing_keys")
    access_log: Path | None = _field("access_log")
    tls_cert: Path | None = _field("tls_cert")
    tls_key: Path | None = _field("tls_key")
    clock: ClockMode = _field("clock")
    roles: tuple[Literal["sequencer", "calculator", "api"], ...] = _field("roles")
    partitions: int = _field("partitions", ge=PARTITIONS.min, le=PARTITIONS.max)
    snapshot_every: int = _field("snapshot_every", ge=SNAPSHOT_SECONDS.min, le=SNAPSHOT_SECONDS.max)
    log_format: Literal["json", "text"] | None = _field("log_format")
    simulated: bool = _field("simulated")

    @model_validator(mode="after")
    def _check_hosting(self) -> Self:
        if bool(self.kafka) != bool(self.redis):
            raise ValueError("--kafka and --redis go together")
        if not self.kafka and self.roles and set(self.roles) != set(ROLES):
            raise ValueError("--role needs --kafka: the embedded service is one process")
        return self


def _revealed(secret: SecretStr | None) -> str | None:
    return None if secret is None else secret.get_secret_value()
