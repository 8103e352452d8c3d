"""The published indices of the NGX guide's Appendix B."""

from collections import defaultdict
from datetime import date, timedelta
from decimal import ROUND_HALF_UP, Decimal

from market import Desk, RestartedDesk, determination, has
from running import real_rows


def reference(series, value, time, **fields):
    return {"type": "reference", "series": series, "value": str(value), "time": time} | fields


def daily(series, day, value, **fields):
    return reference(series, value, f"{day}T20:00:00Z", date=str(day)) | fields


def days(first, count):
    return [date.fromisoformat(first) + timedelta(n) for n in range(count)]


def test_wti_cma_from_real_settlements():
    rows, months = (
        [row for row in real_rows("data/futures-settlements.csv") if row["CL01"] not in ("", "NA")],
        defaultdict(list),
    )
    for row in rows:
        months[row["date"][:7]].append(Decimal(row["CL01"]))
    desk = Desk(*(daily("settlement.wti", row["date"], row["CL01"]) for row in rows)).close()
    finals = {value["period"]: value for value in desk.official if value["index"] == "wti-cma"}
    assert round(Decimal(finals["2024-07"]["value"]), 2) == Decimal("80.48")
    has(finals["2020-04"], low="-37.63")
    assert desk.prices("wti-dns", "2020-04-20") == ["-37.63"]
    for month in sorted(months)[:-1]:
        expected = (sum(months[month]) / len(months[month])).quantize(Decimal("0.0001"), ROUND_HALF_UP)
        assert finals[month]["value"] == str(expected), month


def test_dns_on_a_us_holiday_is_the_day_befores_and_a_later_month_has_its_own():
    desk = Desk(
        daily("settlement.wti", "2024-07-03", "83.88"), daily("settlement.wti", "2024-07-03", "82", delivery="2024-10")
    )
    assert {value["period"]: value["value"] for value in desk.close().official} == {
        "2024-07-03": "83.88",
        "2024-07-04": "83.88",
        "2024-10/2024-07-03": "82.00",
        "2024-10/2024-07-04": "82.00",
    }
    has(desk.latest("wti-cma", "2024-07"), status="pending", value="83.8800")


def test_a_missing_flow_day_is_named_and_the_month_is_final_when_it_comes():
    desk = RestartedDesk(replay=False)
    weekend = reference("henry-daily", 3, "2024-02-02T20:00:00Z", delivery="2024-02-03/2024-02-05")
    desk.send(
        weekend, *(daily("henry-daily", day, 2) for day in days("2024-02-01", 29) if day.day not in (3, 4, 5, 20))
    )
    desk.until("2024-06-01T00:00:00Z").restart()
    has(desk.latest("henry-daily", "2024-02"), status="pending", waiting_for="henry-daily for 2024-02-20")
    desk.send(daily("henry-daily", "2024-02-20", 9, time="2024-06-02T00:00:00Z"))
    # (25 x 2 + 3 x 3 + 9) / 29
    has(desk.close().latest("henry-daily", "2024-02"), status="final", value="2.3448", as_of="2024-06-02T00:00:00Z")


def test_the_argus_average_rounds_each_half_cent_up_over_the_trade_month():
    # May 2024 is prompt from 26 March to 25 April: 22 days, without Good Friday.
    quoted = [day for day in days("2024-03-25", 33) if day.weekday() < 5]
    desk = Desk(*(daily("argus-average", day, "1.005" if day.day % 2 else "-2.005") for day in quoted)).close()
    odd = sum(day.day % 2 for day in quoted[1:-1] if day != date(2024, 3, 29))
    assert desk.prices("argus-average") == [f"{(odd * Decimal('1.01') + (22 - odd) * Decimal('-2.00')) / 22:.4f}"]


def test_a_posting_average_takes_monthly_figures_or_every_days():
    monthly = [
        reference(f"posting.sw.{poster}", price, "2024-05-01T00:00:00Z", delivery="2024-04")
        for poster, price in (("imperial", 600), ("suncor", 610))
    ]
    shell = [daily("posting.sw.shell", day, 620 if day.day <= 10 else 635) for day in days("2024-04-01", 30)]
    assert (
        Desk(*monthly)
        .close()
        .latest("posting-sw-a3", "2024-04")["waiting_for"]
        .startswith("posting.sw.shell for 2024-04-01, ")
    )
    assert Desk(*shell, *monthly).close().prices("posting-sw-a3", "2024-04") == ["613.3333"]


def test_a_monthly_figure_is_passed_through_restated_or_determined():
    def bidweek(value, time):
        return reference("chicago-bidweek", value, time, delivery="2024-05")

    desk = Desk(bidweek("1.5", "2024-05-01T14:00:00Z"), bidweek("1.55", "2024-05-01T16:00:00Z"))
    assert desk.send(bidweek("9", "2024-05-03T00:00:00Z")) == "after-correction-deadline"
    assert desk.until("2024-06-10T00:00:00Z").prices("chicago-bidweek") == ["1.5000", "1.5500"]
    has(desk.latest("chicago-bidweek", "2024-06"), status="pending", waiting_for="chicago-bidweek for 2024-06")
    desk.send(
        {
            "type": "determination",
            "index": "chicago-bidweek",
            "period": "2024-06",
            "value": "2",
            "time": "2024-06-11T00:00:00Z",
        }
    )
    has(desk.close().latest("chicago-bidweek", "2024-06"), value="2.0000", basis="determination")


def test_henry_futures_need_the_settlement_of_the_last_trading_day():
    """The May 2024 contract expired on Friday 26 April."""
    sent = {"type": "reference", "series": "henry-futures-settlement", "delivery": "2024-05"}
    desk = Desk(sent | {"date": "2024-04-25", "value": "1.638", "time": "2024-04-25T20:00:00Z"}).close()
    has(
        desk.latest("henry-futures-settlement"),
        status="pending",
        waiting_for="henry-futures-settlement for 2024-05, dated 2024-04-26",
    )
    desk.send(sent | {"date": "2024-04-26", "value": "1.614", "time": "2024-05-02T20:00:00Z"})
    desk.send(sent | {"date": "2024-04-29", "value": "2", "time": "2024-05-02T20:00:00Z"})
    assert desk.close().prices("henry-futures-settlement") == ["1.6140"]


def test_a_determined_settlement_counts_in_the_months_average_and_on_the_holiday_after():
    """June 2024 had 19 trading days, since the 19th was a holiday: (18 x 80 + 99) / 19."""
    days = [f"2024-06-{n:02}" for n in range(3, 29) if n % 7 not in (1, 2) and n not in (18, 19)]
    events = [
        {"type": "reference", "series": "settlement.wti", "date": day, "value": "80", "time": f"{day}T19:00:00Z"}
        for day in days
    ]
    events.append(determination("wti-dns", "2024-06-18", "99", "2024-06-18T20:00:00Z"))
    desk = Desk(*sorted(events, key=lambda event: event["time"])).close()
    assert [desk.prices("wti-cma", "2024-06"), desk.prices("wti-dns", "2024-06-19")] == [["81.0000"], ["99.00"]]
