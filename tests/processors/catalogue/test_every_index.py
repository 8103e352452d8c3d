"""Every built-in index reaches a final from its own inputs, with no determination."""

from datetime import date, timedelta

from gas_tables import gas, rate
from icis_week import Week
from market import Desk, at, catalogue, deal, nos, trade
from running import real_rows

from indexfeed.schemas.definitions import (
    CrudeDefinition,
    GasDefinition,
    IcisDefinition,
    ReferenceAverageDefinition,
    RroDefinition,
)

INDICES = catalogue("").indices
DAYS = [date(2024, 3, 26) + timedelta(n) for n in range(67)]


def inputs_of(index):
    if isinstance(index, CrudeDefinition):
        point = index.points[0]
        terms = {
            "product": index.products[0],
            "location": point.location,
            "pipeline": next(iter(point.pipelines), None),
        }
        for day in DAYS[6:21] if index.min_daily_volume else DAYS[20:21]:
            yield trade("1", 2500, f"{day}T16:00:00Z", **terms, basis=index.basis, contributor=index.contributors[0])
    elif isinstance(index, GasDefinition):
        delivery = {"same-day": "2024-05-29", "yesterday": "2024-05-28", "day-ahead": "2024-05-30"}.get(
            index.term, "2024-06"
        )
        yield gas("2024-05-29", delivery, location=index.location)
    elif isinstance(index, RroDefinition):
        yield deal(index.product, "2024-06", "2024-05-01T16:00:00Z", "70", 5)
    elif isinstance(index, ReferenceAverageDefinition):
        for series in index.series or [index.id]:
            for day in DAYS[:1] if index.over == "month" else DAYS:
                which = {"delivery": "2024-05"} if index.over == "month" else {"date": str(day)}
                yield {"type": "reference", "series": series, "value": "2", "time": f"{day}T18:40:00Z"} | which
    elif isinstance(index, IcisDefinition) and index.kind in ("grade", "osp-grade"):
        yield deal(index.product, None, "2024-05-31T07:00:00Z", "1", 1000)
        yield {
            "type": "reference",
            "series": f"osp.{index.id}",
            "delivery": "2024-04",
            "value": "1",
            "time": "2024-05-03T00:00:00Z",
        }


def brent_expiry():
    for hour in (10, 12, 14, 16, 19):
        time = f"2024-05-31T{hour}:29:10+01:00"
        yield deal("brent-futures", "2024-08", time, "80", 1, type="tick", contributor="ice")
        yield from (
            deal(product, month, time, "0.2", 700_000)
            for product, month in (("brent-efp", "2024-08"), ("brent-spread", "2024-07"))
        )


def test_every_index_reaches_a_final():
    events = [nos(), rate("2024-05-29", "0.73"), rate("2024-06-03", "0.73"), *Week().events, *brent_expiry()]
    events += [event for index in INDICES for event in inputs_of(index)]
    desk = Desk(*sorted(events, key=lambda event: at(event["time"])), toml="").close()
    assert {index.id for index in INDICES} - {value["index"] for value in desk.official} == set()
    assert len(INDICES) == 252


def test_the_catalogue_has_the_agreed_ids_and_families():
    assert {index.id: index.family for index in INDICES} == {
        row["id"]: row["family"] for row in real_rows("indices.csv")
    }
