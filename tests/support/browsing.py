"""Using the board as a person does, and checking that anyone could."""

from axe_playwright_python.sync_playwright import Axe

PHONE = {"width": 360, "height": 700}


def sign_in(page, url, secret):
    """Opens the address with this key, in place of any that the tab holds."""
    page.goto(url)
    if page.evaluate("sessionStorage.getItem('key')"):
        page.evaluate("sessionStorage.clear()")
        page.reload()
    page.get_by_label("API key").fill(secret)
    page.keyboard.press("Enter")
    page.get_by_role("button", name="Sign out").wait_for()


def tab_to(page, target):
    target.wait_for()
    for _ in range(80):
        if target.evaluate("element => element === document.activeElement"):
            return
        page.keyboard.press("Tab")
    raise AssertionError("the keyboard does not reach it")


def assert_accessible(page):
    """The page as it stands breaks none of axe-core's rules, and does not scroll sideways."""
    # Loading axe-core takes longer than running it.
    axe = Axe("0") if page.evaluate("'axe' in window") else Axe()
    # Without preloading, it does not fetch the style sheets again.
    found = axe.run(page, options={"resultTypes": ["violations"], "preload": False})
    assert found.violations_count == 0, found.generate_report()
    assert page.evaluate("document.documentElement.scrollWidth") <= page.viewport_size["width"]
