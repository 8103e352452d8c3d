"""Where a service is, how a request is addressed to it, and what its refusals mean."""

import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from ipaddress import ip_address
from typing import Any, TypeVar
from urllib.parse import urlencode, urlsplit
from urllib.request import getproxies, proxy_bypass

import msgspec

from ...schemas.previews import ColumnRead

DEFAULT_PORT = 8400
DEFAULT_URL = f"http://127.0.0.1:{DEFAULT_PORT}"
T = TypeVar("T")


class ServiceError(Exception):
    """The service refused, or could not be reached. `status` is None if it did not answer.

    Of a file that a dry run cannot read, `columns` says how far each was understood.
    `retry_after` is how many seconds the service asked its caller to wait, if it did.
    """

    def __init__(
        self,
        status: int | None,
        error: str,
        detail: str,
        columns: Sequence[ColumnRead] = (),
        retry_after: int | None = None,
    ) -> None:
        super().__init__(detail)
        self.status, self.error, self.detail, self.columns = status, error, detail, columns
        self.retry_after = retry_after

    def __reduce__(self) -> tuple[object, ...]:
        """So that it can be raised in one process and caught in another."""
        return type(self), (self.status, self.error, self.detail), self.__dict__

    @property
    def passing(self) -> bool:
        """Whether it is worth trying again."""
        return self.status in (None, 429, 502, 503, 504)


class Endpoint:
    """It holds no connection and never changes, so threads, event loops and processes can all share a client."""

    def __init__(self, url: str, key: str | None, timeout: float) -> None:
        if not url.startswith(("http://", "https://")):
            raise ValueError("the service's address must begin with http:// or https://")
        if key and not re.fullmatch(r"[!-~]+", key):
            raise ValueError("that is not a key: one begins ixf_, and has no spaces")
        self.url, self.timeout, self._parts = url.rstrip("/"), timeout, urlsplit(url)
        self.headers = {"Authorization": f"Bearer {key}"} if key else {}

    def address(self, path: str, query: Mapping[str, Any]) -> str:
        pairs = [(name, _text(item)) for name, given in query.items() for item in _each(given)]
        return f"{self.url}{path}?{urlencode(pairs)}" if pairs else self.url + path

    def proxy(self) -> str | None:
        """As HTTP_PROXY, HTTPS_PROXY and NO_PROXY say now. This machine is always reached directly."""
        if _is_loopback(self._parts.hostname or "") or not (proxy := getproxies().get(self._parts.scheme)):
            return None
        return None if proxy_bypass(self._parts.netloc) else proxy if "://" in proxy else f"http://{proxy}"

    def decode(self, body: bytes, model: type[T]) -> T:
        try:
            return msgspec.json.decode(body, type=model)
        except msgspec.DecodeError as error:
            raise ServiceError(200, "not-indexfeed", f"{self.url} gave an answer that is not ours: {error}") from None

    def refusal(self, status: int, reason: str | None, retry_after: str | None, body: bytes) -> ServiceError:
        wait = int(retry_after) if retry_after and re.fullmatch(r"[0-9]{1,9}", retry_after) else None
        try:
            fields = msgspec.json.decode(body)
            columns = msgspec.convert(fields.get("columns", []), list[ColumnRead])
            return ServiceError(status, fields["error"], fields["detail"], columns, wait)
        except (msgspec.DecodeError, AttributeError, KeyError, TypeError):
            return ServiceError(status, "not-indexfeed", f"{self.url} answered {status} {reason}", (), wait)

    def unreachable(self, reason: object) -> ServiceError:
        """The proxy is named without its password."""
        proxy = self.proxy()
        through = f" through the proxy {urlsplit(proxy).netloc.rpartition('@')[2]}" if proxy else ""
        error = ServiceError(None, "unreachable", f"cannot reach indexfeed at {self.url}{through}: {reason}")
        return Silence(None, error.error, error.detail) if isinstance(reason, TimeoutError) else error


class Silence(ServiceError):
    """Nothing came for as long as the request's timeout."""


def _is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _each(given: Any) -> Iterable[Any]:
    return given if isinstance(given, list | tuple) else () if given in (None, "") else (given,)


def _text(item: Any) -> str:
    return str(item).lower() if isinstance(item, bool) else item.isoformat() if isinstance(item, date) else str(item)
