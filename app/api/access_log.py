"""The access log: which requests were refused, and what operators and auditors did.

A line holds only the fields named here, never a header or a query, and is JSON, so no sender's text can forge another.
"""

import asyncio
import logging
import re
import time
from collections import Counter
from collections.abc import Callable
from datetime import UTC, datetime
from logging.handlers import RotatingFileHandler
from pathlib import Path
from typing import Literal

import msgspec
from aiohttp import web

from ...schemas.names import printable
from ..admin.keys import Key

log = logging.getLogger(__name__)

# Each has its own files, so that a flood of refusals cannot push the acts out.
Kind = Literal["refused", "acts"]
# For each key. All callers that show no known key count as one.
_LINES_A_MINUTE: dict[Kind, int] = {"refused": 60, "acts": 600}
_FILE_BYTES, _OLD_FILES = 20 * 2**20, 9
_LONGEST_TEXT = 200
# A key's secret, whole or in part, such as one pasted into a path.
_SECRET = re.compile(r"ixf_\w+|[0-9a-f]{32,}", re.IGNORECASE)


class _Rotating(RotatingFileHandler):
    failing = False

    def handleError(self, record: logging.LogRecord) -> None:
        """A full disk must neither refuse a request nor print a stack trace for each."""
        if not self.failing:
            log.error("cannot write the access log %s; its lines go here instead", self.baseFilename)
        self.failing = True
        log.info("%s", record.msg)


class AccessLog:
    """Without a folder, the lines go to the service's own log."""

    def __init__(self, folder: Path | None = None, clock: Callable[[], float] = time.monotonic) -> None:
        self._folder, self._clock = folder, clock
        self._files: dict[Kind, _Rotating] = {}
        self._minute_ends = clock() + 60
        self._counts = Counter[tuple[Kind, str]]()

    def note(self, kind: Kind, request: web.BaseRequest, key: Key | None, /, **fields: object) -> None:
        self.end_minute()
        self._counts[whose := (kind, key.id if key else "")] += 1
        if self._counts[whose] <= _LINES_A_MINUTE[kind]:
            caller = {"key": key.id, "name": key.name, "role": key.role} if key and key.id else {}
            where = {"address": request.remote, "method": request.method, "path": request.path}
            self._write(kind, caller | where | fields)

    def end_minute(self, early: bool = False) -> None:
        """Says how many lines of each key's were left out, if the minute is over."""
        if early or self._clock() >= self._minute_ends:
            for (kind, key), count in self._counts.items():
                if count > _LINES_A_MINUTE[kind]:
                    self._write(kind, {"key": key, "not_logged": count - _LINES_A_MINUTE[kind]})
            self._counts.clear()
            self._minute_ends = self._clock() + 60

    async def keep(self) -> None:
        """Until cancelled. Without it, the count of a flood's last minute would wait for the next line."""
        try:
            while True:
                await asyncio.sleep(5)
                self.end_minute()
        finally:
            self.close()

    def close(self) -> None:
        self.end_minute(early=True)
        for file in self._files.values():
            try:
                file.close()
            except OSError as error:
                log.error("cannot write the access log %s: %s", file.baseFilename, error.strerror)

    def _write(self, kind: Kind, fields: dict[str, object]) -> None:
        safe = {name: _safe(value) if isinstance(value, str) else value for name, value in fields.items() if value}
        line = msgspec.json.encode({"time": datetime.now(UTC), "log": kind} | safe).decode()
        if self._folder and kind not in self._files:
            try:
                self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
                self._files[kind] = _Rotating(self._folder / f"{kind}.log", "a", _FILE_BYTES, _OLD_FILES, "utf-8")
            except OSError as error:
                log.error("cannot write the access log in %s: %s; its lines go here", self._folder, error.strerror)
                self._folder = None
        if file := self._files.get(kind):
            file.handle(logging.makeLogRecord({"msg": line}))
        else:
            log.info("%s", line)


def _safe(text: str) -> str:
    return printable(_SECRET.sub("[hidden]", text[: 10 * _LONGEST_TEXT])[:_LONGEST_TEXT])
