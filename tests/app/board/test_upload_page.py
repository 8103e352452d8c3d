"""Looking at a file, mapping its columns, keeping a profile and correcting the file, in a real browser."""

import tomllib

import pytest
from browsing import assert_accessible, tab_to
from market import nos
from playwright.sync_api import expect
from sender import senders

HEAD = "Trade Date,Trade Time,Grade,Hub,Level,Qty,<img src=x>\n"
ROW = "{day}/04/2024,{time},WCS,Hardisty,{price},1000,<b>east</b>\n"


def deals(day, *prices):
    return HEAD + "".join(ROW.format(day=day, time=f"{10 + n}:15", price=price) for n, price in enumerate(prices))


@pytest.fixture
def feed(tmp_path, page):
    with senders(tmp_path) as found:
        found.send([nos()], "ann")
        page.goto(f"http://127.0.0.1:{found.hosted.port}/#/upload")
        page.get_by_label("API key").fill(found.hosted.secrets["calrock"])
        page.keyboard.press("Enter")
        yield found


def choose(page, name, text, label="File"):
    page.get_by_label(label, exact=True).set_input_files(
        {"name": name, "mimeType": "text/plain", "buffer": text.encode()}
    )


def test_by_keyboard_on_a_phone_a_file_is_mapped_sent_and_tomorrows_needs_no_choices(page, feed, tmp_path):
    page.set_viewport_size({"width": 360, "height": 700})
    send = page.get_by_role("button", name="Send")
    choose(page, "tuesday.csv", deals("02", "-13", "-15") + ROW.format(day="02", time="05:00", price="-1"))
    expect(page.get_by_role("alert").filter(visible=True)).to_contain_text("'price'")
    expect(send).to_be_disabled()
    expect(page.locator(".columns li").last).to_contain_text("<img src=x>")

    tab_to(page, level := page.get_by_role("combobox", name="Level"))
    page.keyboard.type("price")
    expect(page.locator("#page")).to_contain_text("--date-order")
    expect(level).to_be_focused()
    page.get_by_text("Reading options", exact=True).press("Enter")
    tab_to(page, page.get_by_label("Date order"))
    page.keyboard.type("dmy")
    expect(page.locator(".sendbar")).to_contain_text("2 of 3 rows would count")
    expect(page.locator("#first-rows tbody tr").first).to_contain_text("2024-04-02T16:15:00Z")
    expect(page.locator("#counting tbody tr").first.locator("td")).to_contain_text(["ice-wcs-1a", "2024-05", "2"])
    expect(page.locator("#not-counting")).to_contain_text("outside-index-hours")
    assert list(feed.operator.values("ice-wcs-1a")) == []

    tab_to(page, page.get_by_text("Save or load a profile"))
    page.keyboard.press("Enter")
    tab_to(page, page.get_by_label("Profile name"))
    page.keyboard.type("<i>desk\n")
    expect(page.locator("#profile-news")).to_contain_text("Saved “<i>desk”")
    with page.expect_download() as saved:
        page.get_by_role("button", name="Download").press("Enter")
    profile = tomllib.loads(saved.value.path().read_text())
    assert (profile["date_order"], profile["columns"]) == ("dmy", {"Level": "price"})
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    assert_accessible(page)
    assert page.locator("#page :is(img, i)").count() == 0
    tab_to(page, send)
    page.keyboard.press("Enter")
    expect(page.locator("#totals")).to_have_text("3 rows: 2 counted, 1 kept but not counted")

    page.get_by_role("link", name="Upload").click()
    page.reload()
    choose(page, "wednesday.csv", deals("03", "-17"))
    expect(page.locator(".sendbar")).to_contain_text("1 of 1 row would count")
    expect(page.locator("#profile-news")).to_contain_text("Read with the profile “<i>desk”")
    # The command line reads the same profile, and the page does not apply it to another kind of file.
    assert feed.submit(deals("03", "-17"), "--profile", saved.value.path()).exit_code == 0
    assert str(feed.operator.value("ice-wcs-1a", "2024-05").value) == "-15.0000"
    choose(page, "other.csv", "time,product,price,volume\n2024-04-02 09:15,Gravel,1,1")
    expect(page.locator("#rejections")).to_contain_text("unknown-product")
    expect(page.get_by_label("Date order")).to_have_value("")


def test_a_profile_is_loaded_and_a_corrected_file_replaces_the_one_that_it_repeats(page, feed, tmp_path):
    options = ("--column", "Level=price", "--date-order", "dmy", "--save-profile", tmp_path / "desk.toml")
    feed.submit(deals("02", "-13", "-15", "-15.1"), *options)
    page.get_by_text("Save or load a profile").click()
    choose(page, "bad.toml", "colour = 1", "Load a profile")
    expect(page.locator("#profile-news")).to_contain_text("no setting 'colour'")
    choose(page, "desk.toml", (tmp_path / "desk.toml").read_text(), "Load a profile")
    expect(page.locator("#profile-news")).to_contain_text("Loaded")
    choose(page, "deals.csv", deals("02", "-13", "-15", "-14"))
    page.get_by_role("button", name="Yes, it corrects that file").click()
    expect(page.locator("#differences")).to_contain_text("2 unchanged, 1 changed, 0 added, 0 removed")
    page.get_by_role("button", name="Send the correction").click()
    expect(page.locator("#totals")).to_have_text("3 rows: 1 counted, 2 duplicate")
    assert str(feed.operator.value("ice-wcs-1a", "2024-05").value) == "-14.0000"

    page.get_by_role("link", name="Correct this file").click()
    page.get_by_role("combobox", name="Profile").select_option("desk")
    choose(page, "deals.csv", deals("02", "-13", "n/a"))
    expect(page.locator("#verdict")).to_contain_text("still stands: row 3")
    expect(page.get_by_role("button", name="Send")).to_be_disabled()
