"""The service's log: one event to a line, as JSON or as text. No sender's text can forge a line."""

import logging
from datetime import UTC, datetime
from typing import NamedTuple

import msgspec

from ...schemas.names import printable

_STANDARD = {*vars(logging.makeLogRecord({})), "message", "asctime"}


class LogSettings(NamedTuple):
    style: str
    verbose: bool


def log_settings() -> LogSettings:
    """Those in force, for a child process."""
    root = logging.getLogger()
    as_json = any(isinstance(handler.formatter, _AsJson) for handler in root.handlers)
    return LogSettings("json" if as_json else "text", root.level <= logging.INFO)


def set_up_logging(style: str = "text", verbose: bool = False, own_level: int = logging.INFO) -> None:
    """The Kafka libraries log every retry, with a stack trace. We report what matters ourselves."""
    handler = logging.StreamHandler()
    handler.setFormatter(_AsJson() if style == "json" else _AsText("%(asctime)s %(levelname)s %(message)s"))
    logging.basicConfig(handlers=[handler], level=logging.INFO if verbose else logging.CRITICAL + 1, force=True)
    logging.getLogger("indexfeed").setLevel(own_level)
    # Faust's services log under the module in which we subclass them.
    logging.getLogger("indexfeed.streams.kafka.internals.faust_app").setLevel(logging.getLogger().level)
    logging.getLogger("aiohttp.server").setLevel(logging.ERROR)
    logging.getLogger("aiohttp.server").addFilter(_is_not_a_callers_mistake)


class _AsText(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        return printable(super().formatMessage(record))


class _AsJson(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        fields = {
            "time": datetime.fromtimestamp(record.created, UTC),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": printable(record.getMessage()),
        }
        fields |= {name: value for name, value in vars(record).items() if name not in _STANDARD}
        if record.exc_info:
            fields["exception"] = self.formatException(record.exc_info)
        return msgspec.json.encode(fields, enc_hook=str).decode()


def _is_not_a_callers_mistake(record: logging.LogRecord) -> bool:
    """aiohttp would log a malformed request with its headers, and so perhaps with its key."""
    from aiohttp.http_exceptions import HttpProcessingError
    from aiohttp.web import RequestPayloadError

    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError | RequestPayloadError))
