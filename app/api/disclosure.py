"""What a key that may not see every trade is shown, so that it cannot tell when one was made."""

from functools import lru_cache

from msgspec.structs import replace

from ...schemas.times import DAY, MINUTE, SECOND, Instant, instant, utc
from ...schemas.values import Value, decode_value
from ...streams.runtime.feed import wall_clock
from .router import Call


def shown(call: Call, value: Value) -> Value:
    """A live value's `as_of` is when its last input came, and `position` counts its market's events.

    So the first becomes the time of the answer, and the second 0. An official value is never altered.
    """
    return value if call.key.sees_all or value.official else _as_of(value, _now(call))


def shown_json(call: Call, body: bytes) -> bytes:
    return body if call.key.sees_all else _json_as_of(body, _now(call))


def shown_clock(call: Call, reached: Instant) -> Instant:
    """On the wall clock, the calculators' time moves whenever an event comes."""
    return reached if call.key.sees_all or call.feed.clock == "replay" else reached - reached % MINUTE


def _now(call: Call) -> Instant:
    if call.feed.clock == "wall":
        return wall_clock() // SECOND * SECOND
    return call.recent_read_model.trail.latest_clock


def _as_of(value: Value, now: Instant) -> Value:
    # A replay clock that has not started gives no time.
    return replace(value, as_of=utc(now or instant(value.as_of) // DAY * DAY), position=0)


# Every open stream is sent the same value.
@lru_cache(maxsize=1024)
def _json_as_of(body: bytes, now: Instant) -> bytes:
    value = decode_value(body)
    return body if value.official else _as_of(value, now).to_json()
