"""`period-average`, on a simulated daily fixing."""

import pytest
from market import Desk, amend, catalogue, determination, has
from msgspec import to_builtins
from own_indices import fixing, index, ny

from indexfeed import CatalogueError

# 27 May 2024 was Memorial Day.
MAY = [f"2024-05-{day:02d}" for day in range(1, 32) if day % 7 not in (4, 5) and day != 27]


def average(**fields):
    return fixing(unit="USD/oz") + index("mean", "period-average", of="fix", **fields)


def days(among=MAY):
    """Each day's price is its number."""
    return [ny(int(day[-2:]), day=day) for day in among]


def test_a_month_shows_the_mean_so_far_and_is_final_with_its_last_day():
    d = Desk(*days(MAY[:3]), toml=average(), only="own")
    has(d.latest("mean", "2024-05"), status="indicative", value="2.0000", unit="USD/oz")
    d.send(*days(MAY[3:]))
    # 22 days whose numbers add up to 349.
    has(d.close().latest("mean", "2024-05"), status="final", value="15.8636", as_of="2024-05-31T18:05:00Z", high="31")


@pytest.mark.parametrize(
    ("period", "name", "status"),
    [("week", "2024-W19", "final"), ("quarter", "2024-Q2", "pending"), ("year", "2024", "pending")],
)
def test_weeks_quarters_and_years(period, name, status):
    d = Desk(*days(MAY[3:8]), toml=average(period=period), only="own").close()
    has(d.latest("mean", name), status=status, value="8.0000")


def test_it_waits_for_a_missing_day_which_can_be_determined_long_after():
    d = Desk(*days(day for day in MAY if day != "2024-05-02"), toml=average(), only="own").until("2024-07-01T00:00:00Z")
    has(d.latest("mean", "2024-05"), status="pending", value="16.5238", waiting_for="fix for 2024-05-02")  # 347 / 21
    assert d.send(determination("fix", "2024-05-03", "9", "2024-07-01T00:00:00Z")) == "after-correction-deadline"
    assert d.send(determination("fix", "2024-05-02", "24", "2024-07-01T00:00:00Z")) == "counted"
    assert d.until("2024-07-01T00:00:00Z").prices("mean", "2024-05") == ["16.8636"]  # 371 / 22


def test_a_days_correction_corrects_the_month_even_if_its_approval_comes_after_the_deadline():
    toml, ticks = fixing(needs_approval=True) + index("mean", "period-average", of="fix", period="week"), days(MAY[3:8])
    d = Desk(toml=toml, only="own")

    def approve(day, time):
        return {"type": "approve", "index": "fix", "period": day, "operator": "bo", "time": time}

    for each, day in zip(ticks, MAY[3:8], strict=True):
        d.send(each, approve(day, f"{day}T19:00:00Z"))
    d.send(amend(ticks[-1], "2024-05-13T12:00:00Z", price="15"), approve("2024-05-10", "2024-05-25T00:00:00Z"))
    assert d.until("2024-05-26T00:00:00Z").prices("mean", "2024-W19") == ["8.0000", "9.0000"]
    assert ("mean", "2024-W19") not in d.engine.open_periods()


def test_one_that_is_added_in_mid_month_has_the_days_before():
    d = Desk(*days(MAY[:15]), toml=fixing(unit="USD/oz"))
    d.send({"type": "catalogue", "time": "2024-05-21T20:00:00Z", "catalogue": to_builtins(catalogue(average()))})
    d.send(*days(MAY[15:]))
    assert d.close().prices("mean", "2024-05") == ["15.8636"]


@pytest.mark.parametrize(
    ("of", "mention"), [("fixx", "did you mean 'fix'"), ("ice-wcs-1a", "each month"), ("mean", "read each other")]
)
def test_it_must_be_of_a_daily_index(of, mention):
    with pytest.raises(CatalogueError, match=f"index 'mean', field 'of'.*{mention}"):
        catalogue(fixing() + index("mean", "period-average", of=of))
