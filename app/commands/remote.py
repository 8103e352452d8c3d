"""Requests to a running service."""

import json
from http.client import HTTPException, HTTPResponse
from typing import Any
from urllib.error import HTTPError
from urllib.request import ProxyHandler, Request, build_opener

import click

from ..printing import printable
from .options import DEFAULT_PORT, Failure

url_option = click.option(
    "--url", default=f"http://127.0.0.1:{DEFAULT_PORT}", envvar="INDEXFEED_URL", show_envvar=True, help="The service."
)


class Unavailable(Failure):
    """Worth trying again."""


def post(url: str, lines: bytes) -> Any:
    with request(url, "/v1/events", lines) as response:
        try:
            return json.load(response)
        except (ValueError, OSError, HTTPException):
            raise Failure(f"{url} gave no receipt; send it again") from None


def request(url: str, path: str, body: bytes | None = None) -> HTTPResponse:
    if not url.startswith(("http://", "https://")):
        raise click.UsageError("--url must begin with http:// or https://")
    sent = Request(url.rstrip("/") + path, body, {"Content-Type": "application/x-ndjson"})
    try:
        # The service is on this machine, where a proxy from the environment could not reach it.
        return build_opener(ProxyHandler({})).open(sent, timeout=60)
    except HTTPError as error:
        try:
            detail = json.load(error)["detail"]
        except (ValueError, KeyError, TypeError):
            detail = f"{url} answered {error.code} {error.reason}"
        raise (Unavailable if error.code == 503 else Failure)(printable(str(detail))) from None
    except (OSError, ValueError, HTTPException) as error:
        reason = getattr(error, "reason", error)
        raise Unavailable(f"cannot reach indexfeed at {url} (--url): {reason}") from None
