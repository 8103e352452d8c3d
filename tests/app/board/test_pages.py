"""The contributor's and the subscriber's pages in a real browser, by keyboard and at a phone's width. All simulated."""

import csv
import re

import pytest
from browsing import PHONE, assert_accessible, sign_in, tab_to
from keyed import Keyed
from market import GOLD, amend, catalogue, clock, nos, tick, trade
from playwright.sync_api import expect

from indexfeed.schemas.outcomes import Fault, Reason

MARKUP = "<img src=x>"
# Gold's minutes on either side of midnight in Alberta, which is 06:00 UTC.
TICKS = [tick(str(2000 + n), "1", f"2024-04-02T{5 + n // 60:02}:{n % 60:02}:10Z") for n in range(55, 115)]


@pytest.fixture(scope="module")
def feed(tmp_path_factory):
    with Keyed(tmp_path_factory.mktemp("feed"), catalogue(f'{GOLD}name = "Gold {MARKUP}"')) as found:
        correction = amend(TICKS[-2], "2024-04-02T08:00:00Z", price="1999.5")
        events = [nos(), *TICKS, clock("2024-04-02T07:30:00Z"), correction, clock("2024-04-02T18:00:00Z")]
        assert found.client("ann").submit(events).rejected == 0
        yield found


@pytest.fixture
def page(page):
    page.set_viewport_size(PHONE)
    page.context.new_cdp_session(page).send("Emulation.setTimezoneOverride", {"timezoneId": "Asia/Tokyo"})
    return page


def press(page, name, role="button"):
    tab_to(page, page.get_by_role(role, name=name).first)
    page.keyboard.press("Enter")


def type_in(page, label, text):
    tab_to(page, page.get_by_label(label))
    page.keyboard.press("Control+a")
    page.keyboard.insert_text(text)


def check(page):
    assert_accessible(page)
    assert page.locator("body img").count() == 0


def test_a_contributor_learns_why_a_trade_did_not_count_and_amends_and_cancels_it(page, feed):
    # Crude counts from 07:00 in Alberta. This id would break an address or a page that took it for anything but text.
    early = trade("-15", time="2024-04-02T06:15:00.25-06:00", id=f"a/b?c#%{MARKUP}", buyer=MARKUP, version=7)
    calrock = feed.client("calrock")
    calrock.submit([trade("-13"), early, trade(MARKUP)])
    feed.client("ann").submit([trade(contributor="one-exchange", product="SW", location="Nowhere")])

    sign_in(page, feed.url, feed.secrets["calrock"])
    expect(page.locator("#pages a")).to_have_text(["Values", "Indices", "Submissions", "Upload"])
    press(page, "Submissions", "link")
    expect(page.locator("#submissions tbody tr")).to_have_text([re.compile("1 counted 1 kept but not counted 1 rej")])
    check(page)
    press(page, re.compile(r"^\d{4}-"), "link")
    tab_to(page, page.get_by_label("Only rows that did not count"))
    page.keyboard.press("Space")
    why = ["06:15:00 MDT.*outside the index's trading hours", f"A figure is not a number.*{MARKUP}"]
    expect(page.locator("#rows tbody tr")).to_have_text(list(map(re.compile, why)))
    check(page)

    press(page, early["id"], "link")
    press(page, "Amend")
    expect(page.get_by_label("Time (with")).to_have_value("2024-04-02T06:15:00-06:00")
    type_in(page, "Volume", "0")
    page.keyboard.press("Enter")
    expect(page.get_by_role("alert")).to_contain_text("Its volume must be above zero")
    check(page)
    type_in(page, "Volume", "3000")
    type_in(page, "Time (with", "2024-04-02T08:15:00-06:00")
    page.keyboard.press("Enter")
    expect(page.locator(".panel")).to_contain_text("qualifies for ice-wcs-1a/2024-05")
    check(page)
    assert calrock.value("ice-wcs-1a", "2024-05").trades == 1
    press(page, "Send the amendment")
    expect(page.locator("#totals")).to_have_text("1 row: 1 counted")
    sent = calrock.get("/v1/trade", dict, id=early["id"], product="WCS")["terms"]
    changes = {"type": "amend", "volume": "3000", "time": "2024-04-02T08:15:00-06:00", "version": 8}
    assert sent == early | changes | {"received": sent["received"]}
    page.keyboard.press("Escape")
    # (-13 * 1,000 - 15 * 3,000) / 4,000
    expect(price := page.locator('tr[data-index="ice-wcs-1a"] .price')).to_have_text("-14.5000")

    press(page, "Submissions", "link")
    type_in(page, "Trade id", early["id"])
    type_in(page, "Product", "wcs")
    page.keyboard.press("Enter")
    press(page, "Cancel this trade")
    page.keyboard.insert_text(MARKUP)
    calrock.submit([sent | {"version": 9, "price": "-16"}])
    page.keyboard.press("Enter")
    expect(page.get_by_role("alert")).to_contain_text("has changed since the page was opened")
    page.reload()
    press(page, "Cancel this trade")
    page.keyboard.type(f"{MARKUP}\n")
    expect(price).to_have_text("-13.0000")
    press(page, early["id"], "link")
    expect(page.locator("#versions tbody tr").last).to_contain_text(f"Cancelled, version 10{MARKUP}")
    check(page)

    worded = page.evaluate("import('./reasons.js').then(({ REASONS }) => [...REASONS.keys()])")
    assert {*Reason, *Fault} <= set(worded)


def test_a_subscriber_reads_a_history_in_either_zone_with_its_corrections_and_methodology(page, feed):
    page.goto(f"{feed.url}/#/submissions")
    page.get_by_label("API key").wait_for()
    check(page)
    sign_in(page, page.url, feed.secrets["bank"])
    expect(page.locator("#page h2")).to_have_text("There is no such page for this key")
    expect(page.locator("#pages a")).to_have_text(["Values", "Indices"])
    press(page, "Indices", "link")
    type_in(page, "Search the indices", "gold")
    check(page)
    press(page, f"Gold {MARKUP}", "link")

    status, rows = page.locator("#page [role=status]"), page.locator(".history .scrolls tbody tr")
    expect(status).to_contain_text("60 periods, 1 corrected")
    expect(rows.nth(1)).to_contain_text(re.compile(r"2024-04-02 00:53 MDT.*was 2113\.0.*1999\.5corrected"))
    tab_to(page, page.locator(".chart"))
    page.keyboard.press("ArrowLeft")
    expect(page.locator(".u-legend")).to_contain_text(re.compile(r"00:53 MDT.*1999\.5.*was 2113\.0"))
    press(page, "Show more")
    expect(rows).to_have_count(60)

    page.get_by_label("To", exact=True).fill("2024-04-01")
    press(page, "Show")
    expect(rows).to_have_count(5)
    check(page)
    with page.expect_download() as saved:
        press(page, "Download as CSV")
    lines = csv.DictReader(saved.value.path().read_text("utf-8-sig").splitlines())
    assert [line["value"] for line in lines] == ["2055.0", "2056.0", "2057.0", "2058.0", "2059.0"]

    # In Tokyo it was already the afternoon of the 2nd.
    page.get_by_label("Show times in").press("ArrowDown")
    expect(status).to_have_text("There is no official value between these dates.")
    page.get_by_label("To", exact=True).fill("2024-04-02")
    press(page, "Show")
    expect(rows.first).to_contain_text("2024-04-02 15:54 GMT+9")
    feed.client("ann").submit([amend(TICKS[-1], "2024-04-02T18:00:01Z", price="7"), clock("2024-04-02T18:30:00Z")])
    expect(status).to_contain_text("60 periods, 2 corrected")

    press(page, "15:54", "link")
    expect(page.locator(".headline")).to_contain_text("7.0")
    expect(page.get_by_role("button", name="Download every input")).to_have_count(0)
    check(page)
    press(page, "Its methodology", "link")
    expect(page.locator(".prose")).to_contain_text("Deadlines and corrections")
    check(page)
    page.keyboard.press("Escape")
    page.get_by_label("Search", exact=True).fill("gold")
    check(page)

    # Alberta's clocks went forward on 10 March 2024, and back on 3 November.
    page.get_by_label("Show times in").select_option("market")
    days = "['2024-03-10', '2024-03-11', '2024-11-03', '2024-11-04']"
    hours = f"import('./times.js').then((times) => {days}.map((day) => new Date(times.startOfDay(day)).getUTCHours()))"
    assert page.evaluate(hours) == [7, 6, 6, 7]
