"""The routes by which the board turns a file's options into a profile and back, with the command line's own code."""

from aiohttp import web
from msgspec import Struct

from ...files.fields import COLUMN_FIELDS
from ...files.options import CHOICES, PARAMETERS, ReadOptions, Unreadable
from ..parameters import invalid
from ..router import WRITERS, Call, Routes, json_response

routes = Routes()
_MOST_BYTES = 2**16


class ReadingChoices(Struct):
    # What a column may be mapped to, the most usual first.
    fields: list[str]
    # Each option of the upload route, with its meaning; and the values of those that have only a few.
    options: dict[str, str]
    choices: dict[str, list[str]]


@routes.add("GET", "/v1/reading-options", WRITERS, ReadingChoices)
async def reading_options(call: Call) -> web.Response:
    """The options by which a file is read, and the fields that a column may hold."""
    choices = {name: list(values) for name, values in CHOICES.items()}
    return json_response(ReadingChoices(list(COLUMN_FIELDS), PARAMETERS, choices))


@routes.add("GET", "/v1/profile", WRITERS, "application/toml", **PARAMETERS)
async def profile(call: Call) -> web.Response:
    """The options in the query, as a profile. Nothing is kept."""
    from ...files.profile import write_profile  # pydantic is slow to import

    return web.Response(text=write_profile(_options(list(call.request.query.items()))), content_type="application/toml")


@routes.add("POST", "/v1/profile/options", WRITERS, dict[str, str | list[str]])
async def profile_options(call: Call) -> web.Response:
    """The profile in the body, as the upload route's parameters. Nothing is kept."""
    if (call.request.content_length or 0) > _MOST_BYTES:
        raise invalid(f"a profile may have {_MOST_BYTES >> 10} KB")
    try:
        text = (await call.request.read()).decode()
    except UnicodeDecodeError:
        raise invalid("the profile is not UTF-8") from None
    return json_response(_options([("profile", text)]).to_query())


def _options(query: list[tuple[str, str]]) -> ReadOptions:
    try:
        return ReadOptions.from_query(query)
    except Unreadable as error:
        raise invalid(str(error)) from None
