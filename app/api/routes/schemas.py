"""OpenAPI, AsyncAPI and JSON Schema documents, made from the models and the routes themselves."""

import re
from collections.abc import Callable, Iterable
from functools import cache, reduce
from importlib.metadata import version
from operator import or_
from typing import Any

import msgspec
from aiohttp import web
from pydantic import TypeAdapter

from ....schemas.events import (
    EVENT_TYPES,
    Amend,
    Assessment,
    Cancel,
    Event,
    OperatorEvent,
    Quote,
    Reference,
    Tick,
    Trade,
)
from ....schemas.explanations import Explanation
from ....schemas.methodologies import built_in
from ....schemas.outcomes import Rejection
from ....schemas.parsing import NOT_SENT
from ....schemas.previews import Preview
from ....schemas.receipts import Receipt
from ....schemas.values import Value
from ...catalogue import file_format
from ..router import Call, Error, Problem, Route, Routes, json_response
from . import (
    audit,
    calendar,
    changes,
    desk,
    health,
    intake,
    journal,
    oversight,
    pages,
    profiles,
    signatures,
    submissions,
    values,
)

routes = Routes()
_MODELS = {"event": Event, "value": Value, "rejection": Rejection, "receipt": Receipt, "explanation": Explanation}
_MODELS["preview"] = Preview
_COMPONENT = "#/components/schemas/{name}"
_OPERATORS = tuple(kind for kind in EVENT_TYPES.values() if issubclass(kind, OperatorEvent))
_TOPICS: dict[str, tuple[str, tuple[type, ...], str]] = {
    "trades": ("receive", (Trade, Amend, Cancel), "Trades, and changes to them."),
    "quotes": ("receive", (Quote,), "Best bids and offers."),
    "ticks": ("receive", (Tick,), "Futures trades."),
    "reference": ("receive", (Reference, Assessment), "Other publishers' figures, and assessments."),
    "control": ("receive", _OPERATORS, "Operators' events, which no other topic takes."),
    "live": ("send", (Value,), "Indicative and pending values, keyed by index."),
    "final": ("send", (Value,), "Each official value, once, keyed by index. Read it with read_committed."),
    "indicators": ("send", (Value,), "Indicators, which are for contributors and settle nothing."),
    "rejected": ("send", (Rejection,), "Events that were refused, and why."),
    "signatures": ("send", (), "A compact JWS of each value on final, at least once, keyed by index."),
    "jwks": ("send", (), "Each public key as a JWK, or word that it is revoked, keyed by its id."),
}
_PLAIN_MESSAGES = {
    "signatures": {"JWS": {"contentType": "application/jose", "payload": {"type": "string"}}},
    "jwks": {"JWK": {"payload": {"type": "object", "required": ["kid"]}}},
}


def every_route() -> list[Route]:
    """A longer path comes before one that would also match it."""
    groups = (
        health,
        intake,
        submissions,
        profiles,
        audit,
        oversight,
        desk,
        signatures,
        journal,
        values,
        calendar,
        changes,
    )
    return [*(route for group in groups for route in group.routes), *routes, *pages.routes]


def openapi() -> dict[str, Any]:
    models = [route.gives for route in every_route() if not isinstance(route.gives, str)]
    (event, error, *schemas), components = _components([Event, Error, *models])
    given, paths = iter(schemas), dict[str, Any]()
    for route in every_route():
        content = {route.gives: {}} if isinstance(route.gives, str) else {"application/json": {"schema": next(given)}}
        in_path = [{"name": name, "in": "path", "required": True} for name in re.findall(r"{(\w+)}", route.path)]
        in_query = [{"name": name, "in": "query", "description": text} for name, text in route.parameters.items()]
        operation = {
            "operationId": route.handler.__name__,
            "summary": route.handler.__doc__,
            "description": f"Roles: {', '.join(sorted(route.roles))}." if route.roles else "It needs no key.",
            "security": [{"key": []}] if route.roles else [],
            "parameters": [parameter | {"schema": {"type": "string"}} for parameter in (*in_path, *in_query)],
            "responses": {
                "200": {"description": "Done. A Link header names any next page.", "content": content},
                "default": {"description": "Why not.", "content": {"application/json": {"schema": error}}},
            },
        }
        if route.handler is intake.submit:
            bodies = {"application/json": {"type": "array", "items": event}, "application/x-ndjson": event}
            content = {kind: {"schema": schema} for kind, schema in bodies.items()}
            operation["requestBody"] = {"required": True, "content": content | {"application/octet-stream": {}}}
        elif route.method == "POST":
            operation["requestBody"] = {"required": True, "content": {"application/toml": {}}}
        paths.setdefault(route.path, {})[route.method.lower()] = operation
    security = {"key": {"type": "http", "scheme": "bearer"}}
    return {"openapi": "3.1.0", "info": _info(), "paths": paths} | {
        "components": {"schemas": components, "securitySchemes": security}
    }


def asyncapi() -> dict[str, Any]:
    _, components = _components([Event, Value, Rejection])
    channels, operations = {}, {}
    for topic, (action, kinds, meaning) in _TOPICS.items():
        messages = {kind.__name__: {"payload": {"$ref": _COMPONENT.format(name=kind.__name__)}} for kind in kinds}
        messages |= _PLAIN_MESSAGES.get(topic, {})
        prefix = {"prefix": {"description": "The service's --topic-prefix.", "default": "indexfeed"}}
        channels[topic] = {"address": f"{{prefix}}.{topic}", "description": meaning, "parameters": prefix}
        channels[topic]["messages"] = messages
        operations[f"{action}-{topic}"] = {"action": action, "channel": {"$ref": f"#/channels/{topic}"}}
    head = {"asyncapi": "3.0.0", "info": _info(), "defaultContentType": "application/json"}
    return head | {"channels": channels, "operations": operations, "components": {"schemas": components}}


def json_schema(name: str) -> dict[str, Any]:
    (schema,), components = _components([_MODELS[name]], "#/$defs/{name}")
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema, "$defs": components}


DOCUMENTS: dict[str, Callable[[], dict[str, Any]]] = {"openapi": cache(openapi), "asyncapi": cache(asyncapi)}
DOCUMENTS |= {name: cache(lambda name=name: json_schema(name)) for name in _MODELS}
DOCUMENTS["catalogue"] = cache(file_format.json_schema)


@routes.add("GET", "/v1/schemas/{name}", None, dict[str, Any])
async def description(call: Call) -> web.Response:
    """The openapi or asyncapi document, or the JSON Schema of a model such as event, value, preview or catalogue."""
    name = call.request.match_info["name"].removesuffix(".json")
    if name not in DOCUMENTS:
        raise Problem(404, "not-found", f"there are {', '.join(DOCUMENTS)}")
    return json_response(DOCUMENTS[name]())


def _info() -> dict[str, str]:
    return {"title": "indexfeed", "version": version("indexfeed")}


def _components(models: Iterable[Any], where: str = _COMPONENT) -> tuple[Any, dict[str, Any]]:
    schemas, components = msgspec.json.schema_components(models, ref_template=where)
    for kind in EVENT_TYPES.values():
        if schema := components.get(kind.__name__):
            # A sender may add fields of its own, and write a decimal as a JSON number.
            del schema["additionalProperties"], schema["properties"][NOT_SENT]
            for field in schema["properties"].values():
                for form in field.get("anyOf", [field]):
                    if form.get("format") == "decimal":
                        form["type"] = ["string", "number"]
    if catalogue := components.get("Catalogue"):
        # msgspec knows an index only as an object, so pydantic describes it.
        kinds = reduce(or_, (methodology.definition for methodology in built_in()))
        index = TypeAdapter(kinds).json_schema(ref_template=where.replace("{name}", "{model}"))
        components |= index.pop("$defs")
        catalogue["properties"]["indices"]["items"] = index
    return msgspec.to_builtins(schemas), msgspec.to_builtins(components)
