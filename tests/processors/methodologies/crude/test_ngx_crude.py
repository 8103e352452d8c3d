"""The older NGX crude indices (Appendix A, section 5). May 2024's last three days are 11, 12 and 15 April."""

import pytest
from market import Desk, RestartedDesk, assessment, has, nos, trade

ET, EIL = "Enbridge (Transfer at Source-ENB)", "Enbridge (In-Line-EIL)"
SWEET = f"Bonnie Glen|{ET}|Federated|Peace|Pembina|Rainbow"


def ngx(price, day, volume=1000, **fields):
    return trade(price, volume, f"2024-04-{day:02}T10:00:00-06:00", **{"contributor": "ngx"} | fields)


@pytest.mark.parametrize(
    ("name", "location", "pipelines"),
    [
        ("c5-wti", "Edmonton", "Federated|Fort Sask|Peace|Pembina|Rimbey"),
        ("lsb-a4", "Cromer", f"{ET}|Westspur"),
        ("lsb-wti", "Cromer", f"{ET}|Westspur|{EIL}"),
        ("m-a4", "Cromer", "Westspur"),
        ("m-wti", "Cromer", f"Westspur|{EIL}"),
        ("sw-a3", "Edmonton", SWEET),
        ("sw-wti", "Edmonton", f"{SWEET}|{EIL}"),
        ("syn-wti", "Edmonton", f"Alberta Oilsands|{EIL}|{ET}"),
        ("wcs-a3", "Hardisty", "Husky"),
        ("wcs-wti", "Hardisty", f"Husky|{EIL}"),
    ],
)
def test_each_index_over_its_full_period_and_its_last_three_days(name, location, pipelines):
    grade, basis = name.split("-")
    terms = {"product": grade, "location": location, "basis": "WTI" if basis == "wti" else "Posting"}
    desk = Desk(nos(), ngx("99", 10, **terms, pipeline="Tundra"))
    for price, day, contributor in (("1", 10, "ngx"), ("2", 11, "shorcan"), ("6", 15, "ngx"), ("99", 16, "ngx")):
        desk.send(*(ngx(price, day, **terms, pipeline=each, contributor=contributor) for each in pipelines.split("|")))
    finals = {value["index"]: (value["value"], value["trades"]) for value in desk.close().official}
    count = len(pipelines.split("|"))
    assert finals == {f"ngx-{name}": ("3.0000", 3 * count), f"ngx-{name}-3day": ("4.0000", 2 * count)}


def test_bilateral_and_evening_trades_count_and_the_final_comes_after_midnight():
    desk = Desk(nos(), ngx("-13", 15, flags=["bilateral"]) | {"time": "2024-04-15T23:59:59-06:00"})
    assert desk.send(ngx("-99", 15, flags=["linked"])) == "flagged-linked"
    has(
        desk.close().latest("ngx-wcs-wti"),
        value="-13.0000",
        as_of="2024-04-16T06:05:00Z",
        correctable_until="2024-04-17T06:00:00Z",
    )
    assert desk.latest("ice-wcs-1a") is None


def test_a_thin_day_needs_an_assessment_however_late():
    def assessed(day, price, received=None):
        time = f"2024-04-{day}T16:00:00-06:00"
        return assessment("WCS", "2024-05", time, price, contributor="ngx", location="Hardisty", received=received)

    index, desk = "ngx-wcs-wti-daily-weighted-3day", RestartedDesk(replay=False)
    desk.send(nos(), ngx("-10", 11, 2500), assessed(11, "-99"), ngx("-50", 12, 2499))
    has(
        desk.until("2024-04-17T00:00:00Z").latest(index),
        status="pending",
        waiting_for="an assessment for 2024-04-12, 2024-04-15",
    )
    desk.send(assessed(12, "-11", "2024-07-01T00:00:00Z"))
    desk.until("2024-08-01T00:00:00Z").restart()
    desk.send(assessed(15, "-15", "2024-08-02T00:00:00Z"))
    has(desk.close().latest(index), status="final", value="-12.0000")
    desk.send(assessed(15, "-99", "2024-08-03T00:00:00Z"))
    assert desk.close().prices(index) == ["-12.0000"]


@pytest.mark.parametrize(("setting", "trades"), [("false", 1), ("true", 2)])
def test_the_period_ends_the_day_before_nos_or_by_a_setting_on_it(setting, trades):
    """4.1, against Appendix A's section 5."""
    desk = Desk(nos(), toml=f'[[index]]\nid = "ngx-wcs-wti"\nreplaces = true\nends_on_nos = {setting}')
    desk.send(*(trade(time=f"2024-04-{day}T16:00:00Z", contributor="ngx") for day in (15, 16, 17)))
    has(desk.close().latest("ngx-wcs-wti"), status="final", trades=trades)
