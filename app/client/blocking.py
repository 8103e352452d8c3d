"""The client that blocks. It runs no event loop, so it also works where one is running, as in a notebook."""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from functools import lru_cache, wraps
from http.client import HTTPException, HTTPResponse
from typing import Any, BinaryIO, Concatenate, ParamSpec, Self, TypeVar
from urllib.error import HTTPError
from urllib.request import HTTPRedirectHandler, OpenerDirector, ProxyHandler, Request, build_opener

from . import following, operations
from .endpoint import DEFAULT_URL, Endpoint
from .steps import CHUNK_BYTES, JSON_LINES, Emit, Execution, Items, Offload, Receive, Send, Sleep, Steps

P = ParamSpec("P")
T = TypeVar("T")


def _result(operation: Callable[Concatenate[Endpoint, P], Steps[T]]) -> Callable[Concatenate["Client", P], T]:
    @wraps(operation)
    def method(self: "Client", /, *arguments: P.args, **keywords: P.kwargs) -> T:
        return self._finish(operation(self._endpoint, *arguments, **keywords))

    return method


def _items(operation: Callable[Concatenate[Endpoint, P], Items[T]]) -> Callable[Concatenate["Client", P], Iterator[T]]:
    @wraps(operation)
    def method(self: "Client", /, *arguments: P.args, **keywords: P.kwargs) -> Iterator[T]:
        return self._run(Execution(operation(self._endpoint, *arguments, **keywords)))

    return method


class Client:
    """Every method raises ServiceError. Decimals are `Decimal`s. Threads and processes may share a client."""

    def __init__(self, url: str = DEFAULT_URL, key: str | None = None, timeout: float = 120) -> None:
        self._endpoint = Endpoint(url, key, timeout)

    submit = _result(operations.submit)
    submit_file = _result(operations.submit_file)
    preview_file = _result(operations.preview_file)
    receipt = _result(operations.receipt)
    rows = _items(operations.rows)
    indices = _result(operations.indices)
    value = _result(operations.value)
    signed = _result(operations.signed)
    public_keys = _result(operations.public_keys)
    check_signature = staticmethod(operations.check_signature)
    values = _items(operations.values)
    export = _result(operations.export)
    frame = _result(operations.frame)
    explain = _result(operations.explain)
    flagged = _result(operations.flagged)
    calendar = _items(operations.calendar)
    changes = _result(operations.changes)
    follow = _items(following.follow)

    def get(self, path: str, model: type[T], **query: Any) -> T:
        """Any route's JSON, as that type."""
        return self._finish(operations.get(self._endpoint, path, model, **query))

    @contextmanager
    def open(
        self,
        path: str,
        query: Mapping[str, Any],
        body: bytes | BinaryIO | None = None,
        headers: Mapping[str, str] = {"Content-Type": JSON_LINES},
        timeout: float | None = None,
    ) -> Iterator[HTTPResponse]:
        """Any route's answer, to be read within the block."""
        endpoint = self._endpoint
        with self._translating():
            request = Request(endpoint.address(path, query), body, {**headers, **endpoint.headers})
            with _opener(request.type, endpoint.proxy()).open(request, timeout=timeout or endpoint.timeout) as answer:
                yield answer

    def __enter__(self) -> Self:
        """There is nothing to close: each call has a connection of its own."""
        return self

    def __exit__(self, *failure: object) -> None:
        return None

    def _finish(self, operation: Steps[T]) -> T:
        next(self._run(run := Execution(operation)), None)
        return run.result

    def _run(self, run: Execution) -> Iterator[Any]:
        with closing(run), ExitStack() as connection:
            answer: Any = None
            while (step := run.next_step()) is not None:
                if isinstance(step, Emit):
                    yield step.item
                    continue
                try:
                    match step:
                        case Send():
                            connection.close()
                            answer = connection.enter_context(self.open(*step))
                            run.reply = answer.headers
                        case Receive(whole):
                            with self._translating():
                                run.reply = answer.read() if whole else answer.read1(CHUNK_BYTES)
                            if whole:
                                connection.close()
                        case Sleep(seconds):
                            time.sleep(seconds)
                        case Offload(work):
                            # Not within the answer's block, where a disk's error would pass for the network's.
                            connection.close()
                            run.reply = work()
                except Exception as error:
                    connection.close()
                    run.failure = error

    @contextmanager
    def _translating(self) -> Iterator[None]:
        try:
            yield
        except HTTPError as error:
            raise self._endpoint.refusal(error.code, error.reason, error.headers["Retry-After"], _body(error)) from None
        except (OSError, HTTPException) as error:
            raise self._endpoint.unreachable(getattr(error, "reason", None) or error) from None


def _body(error: HTTPError) -> bytes:
    try:
        with error:
            return error.read()
    except (OSError, HTTPException):
        return b""


@lru_cache(maxsize=8)
def _opener(scheme: str, proxy: str | None) -> OpenerDirector:
    return build_opener(_NoRedirects, ProxyHandler({scheme: proxy} if proxy else {}))


class _NoRedirects(HTTPRedirectHandler):
    """A redirect would carry the key to another address."""

    def redirect_request(self, *arguments: Any, **settings: Any) -> None:
        return None
