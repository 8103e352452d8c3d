"""Reads query parameters, and refuses those that it cannot."""

from typing import get_args

from aiohttp import web

from ..schemas.names import quoted
from ..schemas.outcomes import Rejected
from ..schemas.parsing import read_time
from ..schemas.times import instant
from ..schemas.values import Status
from ..streams.published import Query
from .web import Problem

_LONGEST_PAGE = 10_000


def values_query(request: web.Request) -> Query:
    statuses = several(request, "status")
    for status in set(statuses) - set(get_args(Status)):
        raise Problem(400, "invalid-parameter", f"no status {quoted(status)}; there are {', '.join(get_args(Status))}")
    since = after = None
    if text := request.query.get("since"):
        try:
            # A plus sign in a query that was not escaped arrives as a space.
            time = read_time("since", text[:19] + text[19:].replace(" ", "+"))
        except Rejected as fault:
            raise Problem(400, "invalid-parameter", fault.detail) from None
        if time.tzinfo is None:
            raise Problem(400, "invalid-parameter", "'since' needs Z or an offset")
        since = instant(time)
    if text := request.query.get("after"):
        index, _, rest = text.partition("/")
        period, _, revision = rest.rpartition("/")
        if not (revision.isdecimal() and len(revision) < 10):
            raise Problem(400, "invalid-parameter", "'after' comes from the Link header of the page before")
        after = (index, period, int(revision))
    limit = whole_number(request, "limit", 1, _LONGEST_PAGE) or Query().limit
    indices, periods = several(request, "index"), several(request, "period")
    return Query(indices, periods, statuses, None, since, flag(request, "latest"), after, limit)


def only(request: web.Request, *known: str) -> None:
    """A misspelled filter must not silently select everything."""
    for name in set(request.query) - set(known):
        raise Problem(400, "invalid-parameter", f"no parameter {quoted(name)}; there are {', '.join(known)}")


def several(request: web.Request, name: str) -> list[str]:
    return [item for given in request.query.getall(name, ()) for item in given.split(",") if item]


def flag(request: web.Request, name: str) -> bool:
    text = request.query.get(name, "false")
    if text not in ("true", "false"):
        raise Problem(400, "invalid-parameter", f"{name!r} must be true or false")
    return text == "true"


def whole_number(request: web.Request, name: str, least: int, most: int) -> int | None:
    text = request.query.get(name)
    if text is not None and not (text.isdecimal() and len(text) < 12 and least <= int(text) <= most):
        raise Problem(400, "invalid-parameter", f"{name!r} must be a whole number from {least} to {most}")
    return None if text is None else int(text)
