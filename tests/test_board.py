"""The board and the demo, in a real browser."""

import shutil

import pytest
from market import CLOSE, GOLD, amend, clock, nos, tick, trade
from playwright.sync_api import expect, sync_playwright

expect.set_options(timeout=60_000)


@pytest.fixture
def page():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    assert chromium, "these tests need chromium on PATH"
    with sync_playwright() as playwright:
        page, errors = playwright.chromium.launch(executable_path=chromium).new_page(), []
        page.on("pageerror", lambda error: errors.append(error))
        yield page
        assert errors == []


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
