"""The ICIS closing assessments: which indices are valued on which days, and in what order."""

from datetime import date
from graphlib import TopologicalSorter

from .calendars import DAY
from .catalogue import INDICES, fold, indices, names, products
from .icis_close import Close, cut_off, grades_on, month_after
from .icis_evidence import is_of_grade, other_grade
from .lifecycle import Period

PAPER = {
    "cash-bfoe": ["brent-futures", "brent-efp"],
    "asian-dated": ["brent-futures", "brent-efp"],
    "expiry-leg": ["brent-efp", "brent-spread"],
    "expiry-cash": ["brent-futures"],
    "pool-grade": ["brent-cfd", "brent-spread"],
    "dubai": ["brent-futures", "brent-dubai-efs", "dubai-spread"],
}


def _history_of(index, history):
    wanted = products(index) | names("product", PAPER.get(index.kind, []))
    series = {fold(index.settlement), fold(f"osp.{index.id}")}
    if index.kind == "wti":
        wanted = wanted.union(*map(products, grades_on(index)))
    return history.concerning(index, lambda event: event.product in wanted or event.series in series)


def _days(index, history):
    calendar = history.calendar(index.calendar)
    dates = {event.date or calendar.day_of(event.time) for event in history.events if not event.index}
    return dates | {date.fromisoformat(event.period) for event in history.of_type("determination")}


def _reads(index, history, day):
    """The indices whose values this one may need on a day."""
    reads = [index.base, index.related, index.settlement_marker, *index.inputs]
    if index.kind == "dubai":
        reads.append(month_after(index))
    elif index.kind.endswith("grade"):
        calendar = history.calendar(index.calendar)
        spreads = [e for e in history.events if e.basis and calendar.day_of(e.time) == day and is_of_grade(index, e)]
        reads += [other.id for event in spreads if (other := other_grade(index, event))]
    return list(filter(None, reads))


def _period(index, day, history, record, reads):
    final_at = cut_off(index, history.calendar(index.calendar), day)

    def figure(known, at):
        return Close(index, day, record, known, at).figure()

    def waits(known):
        # A base that was itself pending at the cut-off may still come.
        return Close(index, day, record, known.unbusted(), record.until).is_touched()

    read_on = history.calendar("london").before(day) if index.kind == "asian-dated" else day
    revisions = tuple(revision for other in reads for revision in record.revisions(other, str(read_on)))
    period = Period(index, str(day), history, final_at, final_at, figure, waits)
    return period._replace(given_up_at=final_at + 31 * DAY, reads=revisions)


def periods(history, record):
    """Day by day, because one index may carry what another published the day before."""
    histories = {index.id: _history_of(index, history) for index in indices("icis")}
    dates = {index_id: _days(INDICES[index_id], own) for index_id, own in histories.items()}
    for day in sorted(set().union(*dates.values())):
        reads = {index_id: _reads(INDICES[index_id], own, day) for index_id, own in histories.items()}
        for index_id in filter(histories.get, TopologicalSorter(reads).static_order()):
            index, own = INDICES[index_id], histories[index_id]
            touched = day in dates[index_id] or any(record.revisions(other, str(day)) for other in reads[index_id])
            if touched and own.calendar(index.calendar).is_business_day(day):
                yield _period(index, day, own, record, reads[index_id])
