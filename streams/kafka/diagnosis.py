"""Why a cluster cannot be used. aiokafka says only that it could not connect, whatever was wrong."""

import asyncio
import ssl

from aiokafka.errors import (
    AuthenticationFailedError,
    KafkaError,
    SaslAuthenticationFailed,
    UnsupportedSaslMechanismError,
)

from ..runtime.errors import caused_by, describe
from ..runtime.security import KafkaSecurity
from .internals.clients import broker_addresses, fetch_brokers

_SECONDS = 5


async def diagnose(servers: str, security: KafkaSecurity) -> str | None:
    """One message that names the setting at fault; None if some broker lets us in."""
    try:
        hosts = broker_addresses(servers)
    except ValueError:
        return f"--kafka is {servers!r}, not HOST:PORT"
    problems = await asyncio.gather(*(_try(host, port, security) for host, port in hosts))
    return problems[0] if all(problems) else None


async def _try(host: str, port: int, security: KafkaSecurity) -> str | None:
    where = f"Kafka at {host}:{port}"
    try:
        await _connect(host, port, None)
    except (OSError, OverflowError, ValueError) as error:
        return f"cannot reach {where} (--kafka): {describe(error)}"
    try:
        await _connect(host, port, security.context)
    except ssl.SSLCertVerificationError as error:
        return f"the certificate of {where} is not to be trusted (--kafka-ca): {error.verify_message}"
    except OSError:
        return f"{where} does not answer in TLS, or refuses ours (--kafka-tls, --kafka-cert)"
    try:
        async with asyncio.timeout(_SECONDS):
            await fetch_brokers(host, port, **security.settings())
    except UnsupportedSaslMechanismError:
        return f"{where} does not offer {security.mechanism} (--kafka-mechanism)"
    except (KafkaError, OSError, ValueError) as error:
        if caused_by(error, SaslAuthenticationFailed, AuthenticationFailedError):
            return f"{where} refuses the user {security.user!r} with that password (--kafka-user, --kafka-password)"
        wanting = "TLS (--kafka-tls)" if not security.context else "a certificate (--kafka-cert)"
        account = "no user (--kafka-user)" if security.user else "a user (--kafka-user)"
        return f"{where} hangs up: it may want {wanting}, or {account}"
    return None


async def _connect(host: str, port: int, context: ssl.SSLContext | None) -> None:
    async with asyncio.timeout(_SECONDS):
        _, writer = await asyncio.open_connection(host, port, ssl=context)
    writer.transport.abort()
