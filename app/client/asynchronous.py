"""The client for asyncio. It imports aiohttp only when it is used, because that takes a fifth of a second."""

import asyncio
from collections.abc import AsyncGenerator, AsyncIterator, Callable, Coroutine, Iterator, Mapping
from contextlib import AsyncExitStack, aclosing, asynccontextmanager, closing, contextmanager, suppress
from functools import wraps
from typing import TYPE_CHECKING, Any, BinaryIO, Concatenate, ParamSpec, Self, TypeVar

from . import following, operations
from .endpoint import DEFAULT_URL, Endpoint, ServiceError
from .steps import CHUNK_BYTES, JSON_LINES, Emit, Execution, Items, Offload, Receive, Send, Sleep, Steps

if TYPE_CHECKING:
    from aiohttp import ClientResponse

P = ParamSpec("P")
T = TypeVar("T")


def _awaited(
    operation: Callable[Concatenate[Endpoint, P], Steps[T]],
) -> Callable[Concatenate["AsyncClient", P], Coroutine[Any, Any, T]]:
    @wraps(operation)
    async def method(self: "AsyncClient", /, *arguments: P.args, **keywords: P.kwargs) -> T:
        return await self._finish(operation(self._endpoint, *arguments, **keywords))

    return method


def _iterated(
    operation: Callable[Concatenate[Endpoint, P], Items[T]],
) -> Callable[Concatenate["AsyncClient", P], AsyncGenerator[T, None]]:
    @wraps(operation)
    def method(self: "AsyncClient", /, *arguments: P.args, **keywords: P.kwargs) -> AsyncGenerator[T, None]:
        return self._run(Execution(operation(self._endpoint, *arguments, **keywords)))

    return method


class AsyncClient:
    """The methods of `Client`. Await each, or use `async for` where `Client` gives an iterator.

    It belongs to no event loop, and need not be closed.
    """

    def __init__(self, url: str = DEFAULT_URL, key: str | None = None, timeout: float = 120) -> None:
        self._endpoint = Endpoint(url, key, timeout)

    submit = _awaited(operations.submit)
    submit_file = _awaited(operations.submit_file)
    preview_file = _awaited(operations.preview_file)
    receipt = _awaited(operations.receipt)
    rows = _iterated(operations.rows)
    indices = _awaited(operations.indices)
    value = _awaited(operations.value)
    signed = _awaited(operations.signed)
    public_keys = _awaited(operations.public_keys)
    check_signature = staticmethod(operations.check_signature)
    values = _iterated(operations.values)
    export = _awaited(operations.export)
    frame = _awaited(operations.frame)
    explain = _awaited(operations.explain)
    flagged = _awaited(operations.flagged)
    calendar = _iterated(operations.calendar)
    changes = _awaited(operations.changes)
    follow = _iterated(following.follow)

    async def get(self, path: str, model: type[T], **query: Any) -> T:
        """Any route's JSON, as that type."""
        return await self._finish(operations.get(self._endpoint, path, model, **query))

    @asynccontextmanager
    async def open(
        self,
        path: str,
        query: Mapping[str, Any],
        body: bytes | BinaryIO | None = None,
        headers: Mapping[str, str] = {"Content-Type": JSON_LINES},
        timeout: float | None = None,
    ) -> AsyncIterator["ClientResponse"]:
        """Any route's answer, as aiohttp gives it, to be read within the block."""
        from aiohttp import ClientSession, ClientTimeout
        from yarl import URL

        endpoint, seconds = self._endpoint, timeout or self._endpoint.timeout
        with self._translating():
            async with (
                ClientSession(timeout=ClientTimeout(connect=seconds, sock_read=seconds)) as session,
                session.request(
                    "GET" if body is None else "POST",
                    URL(endpoint.address(path, query), encoded=True),
                    data=body if body is None or isinstance(body, bytes) else _chunks(body),
                    headers={**headers, **endpoint.headers},
                    proxy=endpoint.proxy(),
                    # A redirect would carry the key to another address.
                    allow_redirects=False,
                ) as answer,
            ):
                if answer.status >= 300:
                    text = b""
                    with suppress(ServiceError), self._translating():
                        text = await answer.read()
                    raise endpoint.refusal(answer.status, answer.reason, answer.headers.get("Retry-After"), text)
                yield answer

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *failure: object) -> None:
        return None

    async def _finish(self, operation: Steps[T]) -> T:
        async with aclosing(self._run(run := Execution(operation))) as items:
            await anext(items, None)
        return run.result

    async def _run(self, run: Execution) -> AsyncGenerator[Any, None]:
        with closing(run):
            async with AsyncExitStack() as connection:
                answer: Any = None
                while (step := run.next_step()) is not None:
                    if isinstance(step, Emit):
                        yield step.item
                        continue
                    try:
                        match step:
                            case Send():
                                await connection.aclose()
                                answer = await connection.enter_async_context(self.open(*step))
                                run.reply = answer.headers
                            case Receive(whole):
                                with self._translating():
                                    run.reply = await (answer.read() if whole else answer.content.readany())
                                if whole:
                                    await connection.aclose()
                            case Sleep(seconds):
                                await asyncio.sleep(seconds)
                            case Offload(work):
                                run.reply = await asyncio.to_thread(work)
                    except Exception as error:
                        await connection.aclose()
                        run.failure = error

    @contextmanager
    def _translating(self) -> Iterator[None]:
        from aiohttp import ClientError, ClientHttpProxyError

        try:
            yield
        except ClientHttpProxyError as error:
            # Its own text has the proxy's address, with any password.
            raise self._endpoint.unreachable(f"it answered {error.status} {error.message}") from None
        except (OSError, ClientError) as error:
            raise self._endpoint.unreachable(error) from None


async def _chunks(file: BinaryIO) -> AsyncIterator[bytes]:
    """Given the file itself, aiohttp would close it, and it is the caller's."""
    while chunk := await asyncio.to_thread(file.read, CHUNK_BYTES):
        yield chunk
