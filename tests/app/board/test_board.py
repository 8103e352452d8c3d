"""The board and the demo, in a real browser."""

import re

from market import CLOSE, GOLD, amend, clock, nos, tick, trade
from playwright.sync_api import expect
from running import command

from indexfeed import Client


def test_the_board_follows_a_value_and_says_when_it_is_cut_off(page, launch, tmp_path, gold):
    gold.write_text(GOLD + 'name = "<img src=x>"')
    service = launch("serve", "--data", tmp_path / "data", "--clock", "replay", "--catalogue", gold)
    page.goto(service.url)
    expect(page.locator("#connection")).to_have_text("Live")
    expect(page.locator("#empty")).to_be_visible()
    expect(page.locator("#simulated")).to_be_hidden()
    row, first = page.locator('tr[data-index="ice-wcs-1a"][data-period="2024-05"]'), trade("-13")
    for events, status, price in [
        ([first, tick("1", "1", CLOSE)], "indicative", "-13.0000"),
        ([trade("-15"), clock("2024-04-20T00:00:00Z")], "pending", "-14.0000"),
        ([nos(date="2024-04-22"), clock("2024-04-20T01:00:00Z")], "final", "-14.0000"),
        ([amend(first, None, price="-11"), clock("2024-04-20T02:00:00Z")], "corrected", "-13.0000"),
    ]:
        service.post(*events)
        expect(row.locator(".status")).to_have_text(status)
        expect(row.locator(".price")).to_have_text(price)
    expect(row).to_contain_text("was -14.0000: amendment")
    expect(page.locator('tr[data-index="gold-minute"]')).to_contain_text("<img src=x>")

    service.kill()
    expect(page.locator("#connection")).to_contain_text("Disconnected")
    service.start()
    expect(page.locator("#connection")).to_have_text("Live")
    page.fill("#filter", "wcs 1a")
    expect(page.locator("tbody tr")).to_have_count(1)
    page.set_viewport_size({"width": 375, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 375


def test_a_trade_from_upload_to_live_value_final_correction_and_explanation(page, launch, tmp_path):
    data = tmp_path / "data"
    names = {"contributor": "calrock", "operator": "ann"}
    keys = {
        role: command("keys", "add", name, "--role", role, "--data", data).stdout.strip()
        for role, name in names.items()
    }
    service = launch("serve", "--data", data, "--clock", "replay")
    operator = Client(service.url, keys["operator"])
    operator.submit([nos(), trade("-15", contributor="one-exchange"), clock("2024-04-14T20:00:00Z")])

    def upload(*rows):
        (tmp_path / "deals.csv").write_text("\n".join(["Type;Deal ID;Date;Time;Price;Qty;Grade;Hub", *rows]))
        page.get_by_role("link", name="Upload").click()
        page.get_by_label("File", exact=True).set_input_files(tmp_path / "deals.csv")
        page.get_by_role("button", name="Send").click()

    page.goto(service.url)
    for key in ("ixf_wrong", keys["contributor"]):
        page.get_by_label("API key").fill(key)
        page.keyboard.press("Enter")
        expect(page.get_by_text("not known" if "wrong" in key else "Sign out calrock")).to_be_visible()
    upload(
        "trade;<b>A</b>;02-Apr-24;9:15 AM;(13,50);1.000;WCS;Hardisty", "trade;B;02-Apr-24;6:15 AM;-9,5;1;WCS;Hardisty"
    )
    expect(page.locator("#totals")).to_have_text("2 rows: 1 counted, 1 kept but not counted")
    page.keyboard.press("Escape")
    row = page.locator('tr[data-index="ice-wcs-1a"]')
    expect(row).to_contain_text("-14.2500")
    expect(row).to_contain_text("Final in 1 d 01:05:00")
    operator.submit([clock(CLOSE)])
    expect(row.locator(".status")).to_have_text("final")

    upload("amend;<b>A</b>;02-Apr-24;9:15 AM;(12,50);1.000;WCS;Hardisty")
    expect(page.locator("#totals")).to_have_text("1 row: 1 counted")
    operator.submit([clock("2024-04-16T00:00:00Z")])
    page.keyboard.press("Escape")
    expect(page.locator("#corrections")).to_contain_text("Revision 2, was -14.2500: amendment")
    expect(page.locator("#official")).not_to_contain_text("ICE WCS 1a")

    page.keyboard.press("/")
    page.keyboard.type("wcs 1a")
    for key in ("ArrowDown", "Enter"):
        page.keyboard.press(key)
    expect(page.locator(".headline")).to_contain_text("-13.7500 USD/bbl corrected")
    expect(page.locator(".chart canvas")).to_be_visible()
    expect(page.locator(".u-legend")).to_contain_text("2,000")
    expect(page.locator("#counted tbody tr")).to_have_text([re.compile(r"amend.*-12\.50.*<b>A</b>")])
    expect(page.locator("#left-out")).to_contain_text("outside-index-hours")
    page.get_by_role("link", name="ice-wcs-1a/2024-05/1").click()
    expect(page.get_by_text("This revision has been superseded")).to_be_visible()
    page.set_viewport_size({"width": 375, "height": 700})
    page.wait_for_function("() => document.documentElement.scrollWidth <= 375")


def test_the_demo_is_labelled_and_shows_a_close_and_a_correction(page, launch):
    demo = launch("demo", "--speed", 6)
    page.goto(demo.url)
    expect(page.locator("#simulated")).to_be_visible()
    expect(page.locator('tr.indicative[data-index="ice-wcs-1a"]')).to_be_visible()
    expect(page.locator("#official .final").first).to_be_visible()
    expect(page.locator('tr.corrected[data-index="ice-wcs-1a"]').first).to_be_visible()
    assert demo.metric("events_total", outcome="rejected") == 0
    assert demo.stop() == 0
    assert demo.log.read_text().startswith("SIMULATED")
