"""An option that names a time to come."""

import re
from datetime import UTC, datetime, timedelta

import click

from ....schemas.names import quoted

_UNITS = {"s": "seconds", "m": "minutes", "h": "hours", "d": "days"}


class Moment(click.ParamType):
    """A span from now, such as 90d; a date, which begins at midnight UTC; or a time with a zone."""

    name = "when"

    def convert(self, value: str | datetime, param: click.Parameter | None, ctx: click.Context | None) -> datetime:
        if isinstance(value, datetime):
            return value
        now = datetime.now(UTC)
        try:
            if span := re.fullmatch(r"(\d{1,9})([smhd])", value, re.ASCII):
                return now + timedelta(**{_UNITS[span[2]]: int(span[1])})
            time = datetime.fromisoformat(f"{value}T00:00Z" if len(value) == len("2027-01-31") else value)
            time = time.astimezone(UTC) if time.tzinfo else None
        except (ValueError, OverflowError):
            time = None
        if time is None:
            self.fail(f"{quoted(value)} is no span such as 90d or 12h, no date, and no time with a zone", param, ctx)
        if time < now:
            self.fail(f"{quoted(value)} has passed", param, ctx)
        return time
