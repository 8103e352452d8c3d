"""A value says when the feed may not have had all of its period's events."""

from datetime import UTC, datetime

import msgspec
import pytest
from market import GOLD, Desk, RestartedDesk, at, catalogue, clock, has, nos, tick, trade


def minutes(desk, *times):
    desk.send(*(tick("1", "1", f"2024-04-15T16:0{time}Z") for time in times))
    return [value.get("partial_reason") for value in desk.close().official]


@pytest.mark.parametrize(
    ("began", "first"),
    [("0:00", None), ("0:20", "the feed began at 2024-04-15T16:00:20Z, after the window had opened")],
)
def test_only_the_window_in_which_the_feed_began_is_partial(began, first):
    desk = RestartedDesk(replay=False)
    desk.engine.begin(at(f"2024-04-15T16:0{began}Z"))
    desk.restart()
    assert minutes(desk, "0:30", "1:30") == [first, None]


@pytest.mark.parametrize(
    ("began", "partial"), [("2024-04-01T06:59:00-06:00", None), ("2024-04-01T07:01:00-06:00", True)]
)
def test_a_crude_month_opens_with_its_first_session(began, partial):
    desk = Desk()
    desk.engine.begin(at(began))
    desk.send(nos(), trade())
    has(desk.latest(), status="indicative", partial=partial)
    has(desk.close().latest(), status="final", partial=partial)


def test_a_product_that_is_added_in_mid_window():
    change = {"type": "catalogue", "time": "2024-04-15T16:00:20Z", "catalogue": msgspec.to_builtins(catalogue(GOLD))}
    desk = Desk(msgspec.json.encode(change), toml="")
    assert minutes(desk, "0:30", "1:30") == [
        "its product was added at 2024-04-15T16:00:20Z, after the window had opened",
        None,
    ]


def test_a_gap_marks_the_periods_that_could_have_taken_what_was_lost():
    gap = {"type": "gap", "time": "2024-04-15T16:00:40Z", "lost_input": "ticks/0", "reason": "the topic was remade"}
    assert minutes(Desk(gap), "0:50", "1:30") == ["input was lost from ticks/0: the topic was remade", None]


def test_a_new_service_on_the_wall_clock(launch, tmp_path):
    (tmp_path / "day.toml").write_text(GOLD.replace('"1m"', '"1d"'))
    service = launch("serve", "--data", tmp_path / "data", "--catalogue", tmp_path / "day.toml")
    began = datetime.fromisoformat(service.get("/v1/status")["time"] or datetime.now(UTC).isoformat())
    service.post(tick("1", "1", began.isoformat()))
    service.await_value("gold-minute", f"{began.date()}T00:00:00Z", partial=True)


@pytest.mark.parametrize("first", [clock("2024-04-02T00:00:00Z"), nos()], ids=["a clock", "history"])
def test_a_replay_begins_only_with_a_clock(embedded, first):
    embedded.post(first, nos(), trade(), clock("2024-04-16T00:00:00Z"))
    has(embedded.get("/v1/values/ice-wcs-1a/2024-05"), status="final", partial=first["type"] == "clock" or None)


def test_a_gap_does_not_mark_other_publishers_prices_for_ever():
    gap = {"type": "gap", "time": "2024-04-15T20:00:00Z", "lost_input": "reference/0", "reason": "expired"}
    figures = [
        {"type": "reference", "series": "settlement.wti", "date": day, "value": "80", "time": f"{day}T21:00:00Z"}
        for day in ("2024-04-15", "2024-04-16")
    ]
    assert [value.get("partial") for value in Desk(gap, *figures).close().official] == [True, None]
