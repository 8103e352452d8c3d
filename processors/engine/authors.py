"""Finds everyone who has had a hand in a period's value: in the period itself, or in any that it reads."""

from datetime import timedelta
from typing import TYPE_CHECKING, Any

from ...schemas.events import Notice, author_of
from ...schemas.times import delivery_days, delivery_month
from ..interface import Inputs, Valuation, ask
from .links import Links
from .period import Period, PeriodKey

if TYPE_CHECKING:
    from .lifecycle import Lifecycle

# A holiday can move a period's ends, or the product that stands for a weekend, from a few days outside the period.
_NEAR = timedelta(days=7)


def authors_of(period: Period, lifecycle: "Lifecycle", links: Links) -> set[str]:
    """Their folded names. What reached a published period directly counts only if it came after the last revision."""
    state, (read, references) = period.state, _consulted(period, lifecycle, links)
    direct = (state.approval.authors if state.approval else []) if state.revision else lifecycle.touches.of(period.key)
    found = {*direct, *_standing_authors(period), *map(author_of, references)}
    for key in read - {period.key}:
        if source := links.source(lifecycle.market, key[0]):
            found.update(source.lifecycle.touches.of(key))
            if other := source.lifecycle.periods.get(key):
                found |= _standing_authors(other)
    return found - {""}


def _consulted(period: Period, lifecycle: "Lifecycle", links: Links) -> tuple[set[PeriodKey], list[Any]]:
    """The periods and references that the method looks up. It is watched, so a plug-in need declare nothing."""
    read, references, usual = set[PeriodKey](), list[Any](), lifecycle.official.inputs(period)

    def valuation(key: str, label: str) -> Valuation | None:
        read.add((key, label))
        return usual.valuation(key, label)

    def previous(key: str, label: str) -> Valuation | None:
        # Otherwise one act would follow an index from each day to the next for ever.
        if key != period.method.key or not (period.entries or period.method.definition.needs_approval):
            read.add((key, lifecycle.archive.label_before(key, label)))
        return usual.previous(key, label)

    def preview(key: str, label: str, inputs: Inputs) -> Valuation | None:
        read.add((key, label))
        return usual.preview and usual.preview(key, label, inputs)

    figures = period.method.reference_data.figures
    figures.used = references
    try:
        lifecycle.official.before_approval(
            period, usual._replace(valuation=valuation, previous=previous, preview=preview)
        )
    finally:
        figures.used = None
    return read, references


def _standing_authors(period: Period) -> set[str]:
    """Of the notices and gaps that bear on it, which may have come long before it opened."""
    data = period.method.reference_data
    notices = {author_of(notice) for notice in data.notices() if notice.operator and _bears_on(notice, period)}
    return notices | data.coverage.gap_authors(period.opens, max(period.schedule.correctable_until, period.state.as_of))


def _bears_on(notice: Notice, period: Period) -> bool:
    if notice.kind in ("nos", "bid-week") and (month := delivery_month(period.label[:7])):
        is_near = month == delivery_month(notice.delivery)
    else:
        day_of = period.method.calendar.day_of
        named = delivery_days(period.label.partition("/")[0]) or ()
        days = [day_of(period.opens), day_of(period.schedule.correctable_until), *named]
        is_near = min(days) - _NEAR <= notice.date <= max(days) + _NEAR
    return is_near and ask.is_affected_by(period.method, notice)
