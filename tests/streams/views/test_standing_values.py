"""The search for standing values, against a plain filter over a list of what was published."""

import random
from datetime import UTC, date, datetime, timedelta
from itertools import count

import pytest
from history import NEW_YEAR, output

from indexfeed.schemas.period_names import PeriodRange
from indexfeed.schemas.times import instant
from indexfeed.streams.views.subscribers import Subscribers
from indexfeed.streams.views.value_view import Query, ValueView

# The names of the periods that a day lies in.
NAMES = {
    "day": lambda day: [str(day)],
    "gas": lambda day: [str(day), f"{day:%Y-%m}"],
    "hour": lambda day: [f"{day}T00:00:00Z", f"{day}T23:00:00Z"],
    "quarter": lambda day: [f"{day.year}-Q{(day.month + 2) // 3}"],
    "rro": lambda day: [f"{day + timedelta(ahead):%Y-%m}/{day}" for ahead in (31, 62)],
    "week": lambda day: [f"{day:%G-W%V}"],
    "year": lambda day: [str(day.year)],
}


def days(first, last):
    return [first + timedelta(n) for n in range((last - first).days + 1)]


def between(first, last):
    start, end = (datetime(day.year, day.month, day.day, tzinfo=UTC) for day in (first, last + timedelta(1)))
    return PeriodRange(instant(start), instant(end) - 1)


def keys(view, query):
    return [key for key, _ in view.find(query)]


@pytest.fixture
def view(tmp_path):
    opened = ValueView.open(tmp_path / "values.sqlite", "feed", Subscribers())
    yield opened
    opened.close()


def test_any_range_time_and_page_size_gives_each_period_of_every_kind_once(view):
    chance, span = random.Random(21), days(date(2020, 11, 20), date(2022, 2, 10))
    places = sorted({(index, name) for index, names in NAMES.items() for day in span for name in names(day)})
    last_revision = {place: chance.choice((0, 1, 1, 2, 3)) for place in places}
    view.add([output(*place, n) for place, last in last_revision.items() for n in range(min(1, last), last + 1)])
    # 2020-W53 ends in 2021, and 2021-W52 in 2022.
    ranges = [(date(2021, 1, 1), date(2021, 1, 2)), (date(2021, 12, 31), date(2022, 1, 1))]
    for first, last in ranges + [sorted(chance.sample(span, 2)) for _ in range(15)]:
        known, size = chance.randint(1, 3), chance.choice((7, 150, 1000))
        wanted = {(index, name) for index, names in NAMES.items() for day in days(first, last) for name in names(day)}
        expected = [(*place, min(known, last_revision[place])) for place in sorted(wanted) if last_revision[place]]
        known_at = instant(NEW_YEAR + timedelta(known))
        query, found = Query(official=True, known_at=known_at, bounds=between(first, last), limit=size), []
        while page := keys(view, query.resumed(found[-1] if found else None)):
            found += page
        assert found == expected, (first, last)


@pytest.mark.parametrize("query", [Query(official=True, limit=1), Query(latest=True, limit=1)])
def test_a_correction_between_two_pages_repeats_no_period_and_hides_none(view, query):
    view.add([output("day", f"2024-05-0{n}") for n in (1, 2, 3)])
    found = []
    while page := keys(view, query.resumed(found[-1] if found else None)):
        found += page
        view.add([output("day", f"2024-05-0{n}", min(3, len(found) + 1)) for n in (1, 2, 3)])
    assert found == [("day", "2024-05-01", 1), ("day", "2024-05-02", 2), ("day", "2024-05-03", 3)]


def test_a_plugins_own_names_are_bounded_as_names_and_never_dropped_for_a_date(view):
    view.add([output("own", name) for name in ("2024-S1", "2024-S2", "2025-S1")])
    assert keys(view, Query(bounds=PeriodRange(first_name="2024-S2", last_name="2024-S2"))) == [("own", "2024-S2", 1)]
    assert len(keys(view, Query(bounds=between(date(2024, 1, 1), date(2024, 1, 1))))) == 3


@pytest.mark.parametrize("index", ["gas", "hour", "rro"])
def test_a_month_or_a_page_of_ten_years_costs_little_more_than_of_one(view, index):
    def work(query):
        instructions = count()
        view._db.set_progress_handler(lambda: next(instructions) < 0, 10)
        assert len(view.find(query)) >= 31
        return next(instructions)

    def costs():
        month = Query([index], official=True, bounds=between(date(2024, 5, 1), date(2024, 5, 31)))
        late_page = Query([index], official=True, after=(index, "2024-03", 1), limit=100)
        return work(month), work(late_page), work(Query([index], official=True, limit=10**6))

    def publish(first, last):
        view.add([output(index, name) for name in {name for day in days(first, last) for name in NAMES[index](day)}])

    publish(date(2024, 1, 1), date(2024, 12, 31))
    month, page, everything = costs()
    publish(date(2015, 1, 1), date(2023, 12, 31))
    month_of_ten, page_of_ten, all_of_ten = costs()
    # An index of delivery months and days costs one look for each delivery month.
    assert month_of_ten < (4 if index == "rro" else 1.2) * month and month_of_ten < all_of_ten / 20
    assert page_of_ten < 1.2 * page
    # The count can see growth: all of ten years is about ten times the work, where a square would be a hundred.
    assert 5 * everything < all_of_ten < 20 * everything
