"""The TLS settings and credentials for Kafka and Redis, as their clients and the sequencer's process get them."""

import ssl
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from .errors import CannotRun


@dataclass(frozen=True)
class KafkaSecurity:
    tls: bool = False
    # Files: the authority that signed the brokers' certificates, and our own certificate and key if they ask for one.
    ca: str | None = None
    cert: str | None = None
    key: str | None = None
    mechanism: str = "SCRAM-SHA-512"
    user: str | None = None
    password: str | None = field(default=None, repr=False)

    @property
    def context(self) -> ssl.SSLContext | None:
        return tls_context("kafka", self.ca, self.cert, self.key) if self.tls or self.ca or self.cert else None

    def settings(self) -> dict[str, Any]:
        """As aiokafka's clients take them."""
        protocol = ("SASL_" if self.user else "") + ("SSL" if self.context else "PLAINTEXT")
        account = {"sasl_plain_username": self.user, "sasl_plain_password": self.password}
        return {"security_protocol": protocol, "ssl_context": self.context, "sasl_mechanism": self.mechanism} | account


@dataclass(frozen=True)
class RedisAddress:
    # It may hold a password.
    url: str = field(repr=False)
    password: str | None = field(default=None, repr=False)
    ca: str | None = None
    sentinel_password: str | None = field(default=None, repr=False)


@cache
def tls_context(server: str, ca: str | None, cert: str | None = None, key: str | None = None) -> ssl.SSLContext:
    """It checks the server's certificate and its name. Raises CannotRun, naming the setting."""
    setting = f"--{server}-ca"
    try:
        context = ssl.create_default_context(cafile=ca)
        if cert:
            setting = f"--{server}-cert and --{server}-key"
            context.load_cert_chain(cert, key, password="")
    except OSError as error:
        raise CannotRun(f"cannot use {setting}: {error.strerror}") from None
    return context
