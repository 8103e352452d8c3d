"""A month's work in a real browser, by keyboard alone and at a phone's width. Every trade is simulated."""

import re

import msgspec
import pytest
from browsing import PHONE, assert_accessible, sign_in, tab_to
from keyed import STAFF, Keyed
from market import CLOSE, GOLD, about, catalogue, clock, nos, trade
from playwright.sync_api import expect
from sequenced import needing_approval

MARKUP = "<img src=x>"
RULES = f'{GOLD}{needing_approval("ice-wcs-1a")}name = "WCS {MARKUP}"\n'
WCS = f"WCS {MARKUP}, 2024-05"
# The last has lost its minus sign.
DEALS = f"""id,time,product,location,delivery,price,volume
A,2024-04-02T09:00-06:00,WCS,Hardisty,2024-05,-13.00,1000
B,2024-04-02T09:10-06:00,WCS,Hardisty,2024-05,-13.50,2000
C,2024-04-02T09:20-06:00,WCS,Hardisty,2024-05,-14.00,1000
D{MARKUP},2024-04-02T09:30-06:00,WCS,Hardisty,2024-05,13.50,1000
"""


def two_indices(toml):
    """Each dry run builds every index, so the others would only cost time."""
    kept = (each for each in catalogue(toml).indices if each.id in ("ice-wcs-1a", "ice-wcs-1b"))
    return msgspec.structs.replace(catalogue(toml), indices=tuple(kept))


@pytest.fixture
def feed(tmp_path):
    with Keyed(tmp_path, two_indices(RULES), STAFF | {"bob": "operator"}) as found:
        yield found


class Person:
    """Has a keyboard, and no mouse."""

    def __init__(self, page):
        self.page, self.dialog, self.cards = page, page.get_by_role("dialog"), page.locator(".queue > li")
        page.set_viewport_size(PHONE)

    def press(self, name, role="button", within=None):
        tab_to(self.page, (within or self.page).get_by_role(role, name=name).first)
        self.page.keyboard.press("Enter")

    def type(self, label, text):
        tab_to(self.page, self.page.get_by_role("textbox", name=label).or_(self.page.get_by_label(label)).last)
        self.page.keyboard.press("Control+a")
        self.page.keyboard.insert_text(text)

    def check(self):
        assert_accessible(self.page)
        assert self.page.locator("body img").count() == 0
        assert self.page.evaluate(
            "[...document.querySelectorAll('dialog')].every((d) => d.scrollWidth <= d.clientWidth)"
        )

    def foresee(self, text, **fields):
        for label, typed in fields.items():
            self.type(re.compile(f"^{label.replace('_', ' ')}", re.I), typed)
        if fields:
            self.page.keyboard.press("Enter")
        expect(self.dialog.locator(".outlook, [role=status]").filter(has_text=text)).to_be_visible()
        expect(self.dialog.locator(".primary")).to_have_attribute("aria-disabled", "false")

    def confirm(self, reason, outcome="Done."):
        if reason:
            self.type("Reason", reason)
        else:
            tab_to(self.page, self.dialog.locator(".primary"))
        self.page.keyboard.press("Enter")
        expect(self.dialog.get_by_role("status")).to_contain_text(outcome)
        self.page.keyboard.press("Enter")
        expect(self.dialog).to_have_count(0)

    def move_clock(self, to, effect="What would change"):
        self.press("Move the clock")
        self.foresee(effect, to=to)
        self.confirm(None)

    def sees(self, *texts):
        expect(self.cards).to_have_text([re.compile(text) for text in texts])


def test_a_month_from_the_nos_notice_to_an_approved_correction(page, feed):
    user = Person(page)

    def become(name):
        user.press("Sign out")
        expect(page.get_by_label("API key")).to_be_focused()
        page.keyboard.insert_text(feed.secrets[name])
        page.keyboard.press("Enter")
        page.get_by_role("button", name=f"Sign out {name}").wait_for()

    sign_in(page, feed.url, feed.secrets["calrock"])
    user.press("Upload", "link")
    tab_to(page, page.get_by_label("File", exact=True))
    with page.expect_file_chooser() as chooser:
        page.keyboard.press("Space")
    chooser.value.set_files({"name": "deals.csv", "mimeType": "text/csv", "buffer": DEALS.encode()})
    expect(page.get_by_role("button", name="Send")).to_be_enabled()
    user.press("Send")
    expect(page.locator("#totals")).to_contain_text("4 counted")

    become("ann")
    user.move_clock("2024-04-02T10:00-06:00")
    user.sees(f"trade D{MARKUP}13.50 .* The market was at -13.50.*in 17 d 5 h", "No NOS date for 2024-05 delivery")
    user.check()
    user.press("Set the date")
    user.foresee("must lie in 2024-04", nos_date="2024-05-16")
    user.foresee("Final at 2024-04-15 15:05 MDT, not 2024-04-19 15:05 MDT", nos_date="2024-04-16")
    user.confirm("The pipeline's calendar")
    user.sees("Final duein 13 d 5 h2024-04-15 15:05 MDT")

    # With D, -40,500 / 5,000. Without it, -54,000 / 4,000.
    user.press(re.compile("^Exclude$"))
    user.foresee(re.compile(rf"{WCS}-8\.10005,000 in 4 trades-13\.50004,000 in 3 trades-5\.4000"))
    user.check()
    user.press("Exclude", within=user.dialog)
    expect(page.get_by_label("Reason")).to_be_focused()
    user.confirm(f"No minus sign {MARKUP}", f"Done. Excluded calrock's WCS trade D{MARKUP}.")
    expect(page.get_by_text("Nothing needs a person now.")).to_be_visible()

    user.press("Calendar", "link")
    expect(page.locator(".day", has_text="15 Apr 2024")).to_contain_text(re.compile(f"15:05 MDT.*Final.*{WCS}"))
    user.check()
    user.press("Desk", "link")
    user.move_clock(CLOSE)
    user.sees(rf"{WCS}The final waits for approval: -13\.5000")
    user.press("Approve")
    user.foresee("Another operator must approve it")
    page.keyboard.press("Escape")

    become("bob")
    user.press("Approve")
    user.foresee(f"{WCS}-13.5000At once, as the final")
    expect(user.dialog).to_contain_text(
        re.compile(f"Touched by ann.*Excluded .*ann2024-04-02 .*No minus sign {MARKUP}")
    )
    user.check()
    user.confirm("Agrees with the broker's sheet")
    user.sees()

    become("calrock")
    user.press("Submissions", "link")
    user.type("Trade id", "A")
    user.type("Product", "WCS")
    page.keyboard.press("Enter")
    user.press("Amend")
    user.type("Price", "-12.00")
    page.keyboard.press("Enter")
    user.press("Send the amendment")
    expect(page.locator("#totals")).to_contain_text("1 counted")

    # Now -53,000 / 4,000.
    become("bob")
    user.move_clock("2024-04-15T16:00-06:00")
    user.sees(r"A correction of revision 1 waits for approval: -13\.2500")
    user.press("Approve")
    user.foresee(f"{WCS}-13.2500At once, as revision 2, was -13.5000")
    expect(user.dialog).to_contain_text(re.compile(r"revision 1-13\.5000.*Waiting-13\.2500.*A to -12\.00 .*calrock"))
    user.confirm("The broker confirms it")
    user.sees()
    user.press("Log", "link")
    deeds = [r"at -13\.2500bob", r"at -13\.5000bob", f"trade D{MARKUP}ann.*sign {MARKUP}", "to 2024-04-16ann"]
    expect(page.locator(".log tbody tr")).to_have_text(list(map(re.compile, deeds)))
    user.check()

    become("bank")
    expect(page.locator("#pages a")).to_have_text(["Values", "Indices"])
    user.press("Indices", "link")
    user.type("Search the indices", "wcs img")
    user.press(f"WCS {MARKUP}", "link")
    expect(page.locator(".history .scrolls tbody tr")).to_have_text([re.compile(r"was -13\.5000.*-13\.2500corrected")])
    user.check()


def test_a_missing_input_a_refusal_and_a_change_of_the_catalogue(page, feed):
    user, only, ann = Person(page), trade("-13", id="T1"), feed.client("ann")
    proposal = {
        "type": "catalogue",
        "catalogue": msgspec.to_builtins(two_indices(GOLD)),
        "reason": MARKUP,
        "time": CLOSE,
    }
    ann.submit([nos(), only, about("exclude", only, CLOSE), clock(CLOSE), proposal])
    sign_in(page, feed.url, feed.secrets["bob"])
    user.sees(f"{WCS}It waits for", "1b, 2024-05It waits for", f"ann proposes .*{MARKUP}")

    user.press("Determine", within=user.cards.nth(1))
    user.foresee(re.compile(r"1b, 2024-05.*-13\.4000"), value="-13.4")
    user.confirm("As the day before")
    user.press("Send a reference", within=user.cards.first)
    figure = {"value": "-13.1", "date": "2024-04-15", "delivery": "2024-05"}
    user.foresee(
        "never heard of the series “settlement.ice-wsc-1a”. Did you mean", series="settlement.ice-wsc-1a", **figure
    )
    user.foresee(re.compile(rf"{WCS}.*-13\.1000"), series="settlement.ice-wcs-1a")
    user.check()
    user.confirm("From the exchange's report")

    user.sees("waits for approval", "proposes")
    user.press("Refuse", within=user.cards.first)
    user.foresee("No value would move")
    expect(user.dialog).to_contain_text("From the exchange's report")
    user.confirm("T1 was good after all")
    user.press("Approve", within=user.cards.last)
    expect(user.dialog).to_contain_text("index ice-wcs-1a: needs_approvaltruefalse")
    user.foresee("What would change")
    user.check()
    user.confirm("As announced")
    expect(page.locator("[data-kind=catalogue]")).to_have_count(0)

    user.press("Log", "link")
    user.press("Reinstate")
    user.foresee(re.compile(r"1b, 2024-05-13\.4000.*-13\.0000.*\+0\.4000A correction"))
    user.confirm("Not affiliates")
    expect(page.locator(".log tbody tr").first).to_contain_text("Reinstated calrock's WCS trade T1bob")
    expect(page.get_by_role("button", name="Reinstate")).to_have_count(0)


def test_the_readmes_story_at_the_demos_desk(page, launch):
    user, demo = Person(page), launch("demo", "--desk", "--speed", 6)
    page.goto(f"{demo.url}/#/desk")
    expect(user.cards.first).to_contain_text("SIM-TYPO")
    user.press("Exclude", within=user.cards.first)
    user.foresee("ICE WCS 1a", your_name="ann")
    trades = re.search(r"in \d+ trades.*?in (\d+) trades", user.dialog.locator("tbody tr").first.text_content())[1]
    user.confirm("no minus sign")
    expect(user.cards.first).to_contain_text(re.compile(f"ICE WCS 1a.*approval.*from {trades} trades"))
    user.press("Approve")
    user.foresee("Another operator must approve it")
    user.foresee("as the final", your_name="bob")
    user.confirm("checked")
    user.press("Values", "link")
    expect(page.locator('tr.final[data-index="ice-wcs-1a"]')).to_be_visible()
    expect(page.locator('tr.corrected[data-index="ice-wcs-1b"]')).to_be_visible()
