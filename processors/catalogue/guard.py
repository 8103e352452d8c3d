"""Checks what a plug-in's method returns, so that its mistake is named and never published."""

from collections.abc import Callable
from decimal import Decimal
from functools import lru_cache
from typing import Any

from ...schemas.outcomes import Reason
from ..interface import AnyMethod, Valuation


class PluginFault(Exception):
    """A plug-in's method raised an exception, or returned what it must not."""


def guard(method: AnyMethod) -> AnyMethod:
    place, value, is_period = method.place, method.value, lru_cache(256)(method.is_period)
    who = f"index {method.definition.id!r} (the plug-in {method.definition.method})"

    def checked_place(event: Any, at: int) -> Any:
        placement = _call(f"{who}, in place() for the event at {event.time.isoformat()}", place, event, at)
        match placement:
            case (tuple(periods), Reason() | None) if all(isinstance(period, str) for period in periods):
                for period in (period for period in periods if not is_period(period)):
                    raise PluginFault(f"{who}: place() gave the period {period!r}, which is_period() denies")
                return placement
        raise PluginFault(f"{who}: place() must return counts_in(period) or left_out(reason), not {placement!r:.80}")

    def checked_value(period: str, accumulator: Any, inputs: Any) -> Valuation:
        valuation = _call(f"{who}, in value() for {period}", value, period, accumulator, inputs)
        if problem := _fault_in(valuation, method.definition.decimals):
            raise PluginFault(f"{who}, in value() for {period}: {problem}")
        return valuation

    vars(method).update(place=checked_place, value=checked_value)
    return method


def _call(where: str, function: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return function(*arguments)
    except PluginFault:
        raise  # from an index that it reads
    except Exception as error:
        frame = error.__traceback__
        while frame and frame.tb_next and not frame.tb_next.tb_frame.f_globals["__name__"].startswith("indexfeed."):
            frame = frame.tb_next
        line = f" ({frame.tb_frame.f_code.co_filename}, line {frame.tb_lineno})" if frame else ""
        raise PluginFault(f"{where}{line}: {type(error).__name__}: {error}") from error


def _fault_in(valuation: object, decimals: int) -> str | None:
    if not isinstance(valuation, Valuation):
        return f"it must return a Valuation, not {type(valuation).__name__}"
    for name in ("value", "volume", "high", "low", "differential"):
        figure = getattr(valuation, name)
        if not (figure.is_finite() if isinstance(figure, Decimal) else figure is None and name != "volume"):
            return f"its {name} must be a finite Decimal, not {figure!r}"
    if valuation.value is not None and valuation.value.as_tuple().exponent != -decimals:
        return f"its value, {valuation.value}, must have {decimals} decimals; pass it through self.publishable()"
    if type(valuation.trades) is not int or not isinstance(valuation.basis or valuation.waiting_for or "", str):
        return "its trades must be a whole number, and its basis and waiting_for must be text"
    if not _is_plain(valuation.details):
        return "its details may hold only text, whole numbers, lists and dicts; write each figure with text()"
    return None


def _is_plain(item: object) -> bool:
    if isinstance(item, dict):
        return all(isinstance(key, str) and _is_plain(each) for key, each in item.items())
    return all(map(_is_plain, item)) if isinstance(item, list) else isinstance(item, str | int | None)
