"""What a route is: who may call it, what it takes and what it gives. The OpenAPI document is made from these."""

from collections.abc import AsyncIterator, Awaitable, Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar, get_args

import msgspec
from aiohttp import web

from ...processors.catalogue.rulebook import Rulebook
from ...schemas.names import did_you_mean, quoted
from ...streams.runtime.feed import Feed
from ...streams.views.read_model import ReadModel
from ...streams.views.value_view import Query, ValueView
from ..admin.keys import Key, Keyring, Role
from .access_log import AccessLog, Kind
from .subprocesses import ProcessPool
from .turns import Turns

T = TypeVar("T")

EVERY_ROLE = frozenset[Role](get_args(Role))
READERS = EVERY_ROLE - {"monitor"}
WRITERS = frozenset[Role]({"contributor", "assessor", "operator"})
OVERSEERS = frozenset[Role]({"operator", "auditor"})
WATCHERS = frozenset[Role]({"operator", "auditor", "monitor"})
UNREAD = "this node is new, and is still reading the earlier values"
WITHHELD = "an operator's, auditor's or monitor's key is told why"


class Error(msgspec.Struct):
    error: str
    detail: str


class Problem(Exception):
    def __init__(self, status: int, error: str, detail: str, **headers: str) -> None:
        self.body = Error(error, detail)
        self.response = json_response(self.body, status)
        self.response.headers.update({name.replace("_", "-"): value for name, value in headers.items()})


class HistoryUnread(Problem):
    def __init__(self) -> None:
        super().__init__(503, "not-ready", UNREAD, Retry_After="1")


def json_response(body: object, status: int = 200) -> web.Response:
    return web.Response(body=msgspec.json.encode(body) + b"\n", status=status, content_type="application/json")


def bearer(request: web.Request) -> str:
    """The secret that the request shows, if any."""
    scheme, _, secret = request.headers.get("Authorization", "").partition(" ")
    return secret.strip() if scheme.lower() == "bearer" else ""


@dataclass
class Node:
    """What all of one service's requests share."""

    feed: Feed
    keys: Keyring
    simulated: bool = False
    access_log: AccessLog = field(default_factory=AccessLog)
    turns: Turns = field(default_factory=Turns)
    processes: ProcessPool = field(default_factory=ProcessPool)
    _kept: dict[type, Any] = field(default_factory=dict)

    def kept(self, kind: type[T]) -> T:
        """The one instance of a class, in which a group of routes keeps things between requests."""
        if kind not in self._kept:
            self._kept[kind] = kind()
        return self._kept[kind]


class Call(NamedTuple):
    request: web.Request
    node: Node
    key: Key
    # The queue of `Turns` in which this request waits for the event loop.
    queue: Hashable

    async def pause(self) -> None:
        """Goes between any two steps of a reader's work. The work ends here if the caller has gone."""
        await self.node.turns.pause(self.queue)
        if self.request.transport is None:
            raise ConnectionResetError

    def note(self, kind: Kind, /, **fields: object) -> None:
        """Adds a line to the access log."""
        self.node.access_log.note(kind, self.request, self.key, **fields)

    @property
    def sees_faults(self) -> bool:
        """A fault's own words may quote an event. A route that needs no key may be given one for this."""
        key = self.key if self.key.id or not self.node.keys.in_force else self.node.keys.find(bearer(self.request))
        return key is not None and key.role in WATCHERS

    @property
    def problems(self) -> list[str]:
        problems = self.feed.problems()
        return problems if self.sees_faults or not problems else [f"this node is not ready; {WITHHELD}"]

    async def paced(self, steps: Iterable[T]) -> AsyncIterator[T]:
        for step in steps:
            await self.pause()
            yield step

    @property
    def feed(self) -> Feed:
        return self.node.feed

    @property
    def rulebook(self) -> Rulebook:
        if self.feed.rulebook is None or self.feed.read_model is None:
            raise self.not_ready()
        return self.feed.rulebook

    @property
    def recent_read_model(self) -> ReadModel:
        """Raises 503 while the node is catching up, since it might answer with a superseded revision.

        On a new node it may lack earlier values, so the caller must ask it whether it has all that an answer needs.
        """
        if self.feed.read_model is None or not self.feed.caught_up:
            raise self.not_ready()
        return self.feed.read_model

    @property
    def read_model(self) -> ReadModel:
        """With every official value."""
        if self.recent_read_model.values.unread:
            raise HistoryUnread
        return self.recent_read_model

    def values_for(self, query: Query) -> ValueView:
        if not (values := self.recent_read_model.values).has_all_for(query):
            raise HistoryUnread
        return values

    @property
    def whole_read_model(self) -> ReadModel:
        """The read model once its trail has caught up too, which on a new node may take much longer."""
        if not self.feed.trail_caught_up:
            raise self.not_ready()
        return self.read_model

    def not_ready(self) -> Problem:
        problems = "; ".join(self.problems) or "this node is still reading the trail"
        return Problem(503, "not-ready", problems, Retry_After="1")

    def visible(self) -> list[str]:
        covers = self.key.scope.covers
        return [index for index, definition in self.rulebook.definitions.items() if covers(index, definition.indicator)]

    def known(self, index: str) -> str:
        """Raises 404 for an unknown index, and the same for one outside the key's scope."""
        definition = self.rulebook.definitions.get(index)
        if definition is None or not self.key.scope.covers(index, definition.indicator):
            whose = "" if self.key.scope.covers("*", True) else " for this key"
            raise Problem(404, "unknown-index", f"no index {quoted(index)}{whose}{did_you_mean(index, self.visible())}")
        return index


Handler = Callable[[Call], Awaitable[web.StreamResponse]]


class Route(NamedTuple):
    """With no `roles` it needs no key. `gives` is the model of its JSON, or else a media type."""

    method: str
    path: str
    handler: Handler
    roles: frozenset[Role] | None
    gives: Any
    parameters: Mapping[str, str]


class Routes(list[Route]):
    def add(
        self, method: str, path: str, roles: frozenset[Role] | None, gives: Any, **parameters: str
    ) -> Callable[[Handler], Handler]:
        """Each keyword is a query parameter and its meaning. The handler's docstring describes the route."""

        def register(handler: Handler) -> Handler:
            self.append(Route(method, path, handler, roles, gives, parameters))
            return handler

        return register
