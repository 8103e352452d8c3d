"""An operation is a generator that does no I/O. It yields these steps, and a client sends it each one's result.

A client throws a step's failure into the operation. It keeps one answer open, until the next `Send` or the end.
"""

import re
from collections.abc import Callable, Generator, Mapping
from typing import Any, BinaryIO, Generic, NamedTuple, TypeVar

from .endpoint import Endpoint, ServiceError

T = TypeVar("T")
JSON_LINES = "application/x-ndjson"
CHUNK_BYTES = 2**16


class Send(NamedTuple):
    """Gives the answer's headers. Its fields are the arguments of a client's `open`."""

    path: str
    query: Mapping[str, Any]
    body: bytes | BinaryIO | None = None
    headers: Mapping[str, str] = {"Content-Type": JSON_LINES}
    timeout: float | None = None


class Receive(NamedTuple):
    """Gives the rest of the open answer or, unless `whole`, what has come so far. At the end that is no bytes."""

    whole: bool = True


class Sleep(NamedTuple):
    seconds: float


class Offload(NamedTuple):
    """Gives the result of work on this machine that would hold up an event loop."""

    work: Callable[[], Any]


class Emit(NamedTuple, Generic[T]):
    """The next item for the caller's loop."""

    item: T


IoStep = Send | Receive | Sleep | Offload
# An operation that has a result, and one that has items.
Steps = Generator[IoStep, Any, T]
Items = Generator[IoStep | Emit[T], Any, None]


def fetch(path: str, query: Mapping[str, Any]) -> Steps[bytes]:
    yield Send(path, query)
    return (yield Receive())


class Lines:
    """The open answer, line by line."""

    def __init__(self) -> None:
        self._reversed, self._rest = list[bytes](), bytearray()

    def next(self) -> Steps[bytes | None]:
        """None at the end. A last line that was cut short is dropped."""
        while not self._reversed:
            if not (chunk := (yield Receive(whole=False))):
                return None
            self._rest += chunk
            if b"\n" in chunk:
                *lines, rest = bytes(self._rest).split(b"\n")
                self._reversed, self._rest = lines[::-1], bytearray(rest)
        return self._reversed.pop()


class Pages(Generic[T]):
    """A listing. `more` says whether it has another page, and `headers` are those of the last one."""

    def __init__(self, endpoint: Endpoint, path: str, model: type[T], query: Mapping[str, Any]) -> None:
        self._endpoint, self._model, self._request = endpoint, model, Send(path, query)
        self._begun, self.more = False, True
        self.headers: Mapping[str, str] = {}

    def next(self) -> Steps[T]:
        waited = 0
        while True:
            try:
                self.headers = yield self._request
                break
            except ServiceError as error:
                # A long listing may outrun its key's pace.
                if not self._begun or error.status != 429 or waited >= self._endpoint.timeout:
                    raise
                seconds = min(error.retry_after or 1, self._endpoint.timeout)
            yield Sleep(seconds)
            waited += seconds
        page = self._endpoint.decode((yield Receive()), self._model)
        # Only the link's query is taken, so that the key goes nowhere but to this service, under its own prefix.
        link = re.search(r'<[^?>]*(\?[^>]*)>; *rel="?next', self.headers.get("Link", ""))
        self._begun, self.more = True, link is not None
        if link:
            self._request = Send(self._request.path.partition("?")[0] + link[1], {})
        return page


def items_of(pages: Pages[list[T]]) -> Items[T]:
    while pages.more:
        for item in (yield from pages.next()):
            yield Emit(item)


def collected(items: Items[T]) -> Steps[list[T]]:
    """Turns an operation that has items into one that has a result."""
    found, run = list[T](), Execution(items)
    while (step := run.next_step()) is not None:
        try:
            run.reply = found.append(step.item) if isinstance(step, Emit) else (yield step)
        except Exception as error:
            run.failure = error
    return found


class Execution:
    """An operation under way. Set `reply` or `failure` before asking for the next step."""

    def __init__(self, operation: Generator[Any, Any, Any]) -> None:
        self._operation = operation
        self.reply: Any = None
        self.failure: Exception | None = None
        self.result: Any = None

    def next_step(self) -> IoStep | Emit[Any] | None:
        """None once it has its `result`."""
        reply, failure, self.reply, self.failure = self.reply, self.failure, None, None
        try:
            return self._operation.throw(failure) if failure else self._operation.send(reply)
        except StopIteration as end:
            self.result = end.value
            return None

    def close(self) -> None:
        self._operation.close()
