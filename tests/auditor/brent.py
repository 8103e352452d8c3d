"""The Brent minute markers and the ICE Brent Index. Numbers are the sections of The ICE Brent Index."""

from .arithmetic import mean, total, volume, vwap
from .calendars import MINUTE, month_of
from .catalogue import INDICES, duration, indices, name
from .futures import brent_expiry, brent_front_month
from .lifecycle import Figure, Period, average_of

FUTURES, EFP, SPREAD, CASH = (name("product", f"brent-{kind}") for kind in ("futures", "efp", "spread", "cash"))


def _marker(index, history, day):
    """1."""
    london = history.calendar(index.calendar)
    end, second_month = london.sampling_time(day, index.at), month_of(brent_front_month(london, day), 1)
    start = end - duration(index.window)

    def counts(tick):
        return (tick.product, tick.month) == (FUTURES, second_month) and start <= tick.time < end

    def figure(known, at):
        return average_of(list(filter(counts, known.deals())))

    deadline = london.end(london.after(day))
    return Period(index, str(day), history.concerning(index, counts), end + index.final_after, deadline, figure)


def _days(history, products):
    london = history.calendar("london")
    traded = {london.day_of(event.time) for event in history.events if event.product in products}
    return sorted(filter(london.is_business_day, traded))


def markers(history, record):
    return [_marker(index, history, day) for index in indices("brent-marker") for day in _days(history, [FUTURES])]


def _cargo_size(index, month):
    changes = [size for since, size in sorted(index.cargo_barrels_from.items()) if since <= f"{month:%Y-%m}"]
    return changes[-1] if changes else 600_000


def _point(index, month, known, moment, marker, stand_ins):
    """A sampling point's value, and the cash cargoes in it."""

    def cargoes(product, delivery, minutes):
        return [
            deal
            for deal in known.deals()
            if (deal.product, deal.month) == (product, delivery)
            and moment - minutes * MINUTE <= deal.time < moment
            and deal.volume % _cargo_size(index, delivery) == 0
        ]

    traded, assessed = [], []
    for product, delivery, stand_in in zip((EFP, SPREAD), (month_of(month, 1), month), stand_ins, strict=True):
        traded.append(cargoes(product, delivery, 30))  # 2
        views = {
            view.contributor: view.price  # 3
            for view in known.assessments()
            if (view.product, view.month) == (product, delivery) and moment <= view.time < moment + MINUTE
        }
        assessed.append(mean(views.values()) if views else stand_in)
    cash = cargoes(CASH, month, 5)  # 4

    legs = [vwap(deals) if deals else view for deals, view in zip(traded, assessed, strict=True)]
    a = total(marker, *legs) if any(traded) else None
    b = total(marker, *assessed)
    value = mean(part for part in (a, b, vwap(cash)) if part is not None)
    return None if marker is None else value, [*traded[0], *traded[1], *cash]


def _expiry(index, history, record, month):
    london = history.calendar(index.calendar)
    day = brent_expiry(london, month)
    moments = [london.sampling_time(day, INDICES[marker].at) for marker in index.markers]

    def figure(known, at):
        values, cargoes = [], []
        for moment, marker, stand_ins in zip(moments, index.markers, index.stand_ins, strict=True):
            marked, *standing_in = (record.value(other, str(day), at) for other in (marker, *stand_ins))
            value, used = _point(index, month, known, moment, marked, standing_in)
            values.append(value)
            cargoes += used
        return Figure(None if None in values else mean(values), volume(cargoes), len(cargoes))

    others = [*index.markers, *(other for pair in index.stand_ins for other in pair)]
    reads = tuple(revision for other in others for revision in record.revisions(other, str(day)))
    history = history.concerning(index, lambda event: event.product in (EFP, SPREAD, CASH))
    final_at, deadline = max(moments) + index.final_after, london.end(london.after(day))
    return Period(index, f"{month:%Y-%m}", history, final_at, deadline, figure, lambda known: True, reads=reads)


def expiries(history, record):
    london = history.calendar("london")
    months = {brent_front_month(london, day) for day in _days(history, [FUTURES, EFP, SPREAD, CASH])}
    return [_expiry(index, history, record, month) for index in indices("brent-index") for month in sorted(months)]
