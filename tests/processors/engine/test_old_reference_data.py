"""Why no notice or reference is dropped for its age: a final that is years late may rest on it."""

from market import RestartedDesk, has, nos, settlement, trade

YEARS_LATER = "2029-06-01T09:00:00Z"


def years_after(*events):
    desk = RestartedDesk(replay=False)
    desk.send(*events)
    desk.until(YEARS_LATER).restart()
    assert desk.revisions() == []
    return desk


def test_a_settlement_price_still_settles_a_period_whose_nos_date_comes_years_late():
    desk = years_after(settlement("ice-wcs-1a", "-12.5"))
    desk.send(nos(time=YEARS_LATER))
    has(desk.close().latest(), status="final", value="-12.5000", basis="settlement")


def test_a_holiday_still_leaves_out_that_days_trades():
    holiday = {"type": "notice", "kind": "holiday", "calendar": "alberta", "date": "2024-04-03", "operator": "ops"}
    trades = trade("-10"), trade("-20", time="2024-04-03T09:15:00-06:00")
    desk = years_after(holiday | {"time": "2024-01-02T09:00:00Z"}, *trades)
    desk.send(nos(time=YEARS_LATER))
    has(desk.close().latest(), status="final", value="-10.0000", trades=1)
