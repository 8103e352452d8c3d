"""Every spelling that a guide uses is understood."""

import pytest
from market import Desk, catalogue, nos, trade

from indexfeed.processors.catalogue.rulebook import Rulebook

NAMES = Rulebook(catalogue()).names
SPELLINGS = {
    "contributor": {
        "calrock": ["CalRock Brokers Inc."],
        "one-exchange": ["One Exchange Corp."],
        "ngx": ["Natural Gas Exchange Inc.", "ICE NGX"],
        "shorcan": ["Shorcan Energy Brokers Inc."],
        "ice": ["ICE Futures", "Intercontinental Exchange, Inc."],
    },
    "pipeline": {
        "Enbridge Transfer": ["Transfer at Source- ENB", "Enbridge (Transfer at Source-ENB)"],
        "Enbridge North Dakota": ["North Dakota-ND"],
        "Enbridge In-Line": ["Enbridge (In-Line-EIL)", "In-Line-EIL", "EIL"],
        "Alberta Oil Sands": ["Alberta Oilsands"],
        "Central Alberta": ["Central AB", "Central AB pipelines"],
        "Husky": ["Husky pipeline"],
        "exTank": ["exTank transfer"],
    },
    "basis": {"WCS 1a": ["ICE WCS 1a Index", "WCS ICE 1a Index"], "Posting": ["Post."]},
    "location": {
        "AB-NIT": ["AECO C & Nova Inventory Transfer", "Intra-Alberta"],
        "Union-Dawn": ["Union Dawn"],
        "Union-Dawn/Parkway": ["Parkway Transport"],
        "TCPL-St. Clair/Union-Dawn": ["St. Clair Dawn Transport"],
        "TCPL-Emerson Great Lakes": ["Emerson/Great Lakes"],
        "Cushing": ["Cushing, Oklahoma"],
    },
    "product": {
        "AHS": ["Albian Heavy Synthetic"],
        "KDB": ["Kearl Lake", "Kearl Lake Dilbit (KDB)"],
        "CLK (Edm)": ["Cold Lake @ Edm"],
        "power-flat": ["Alberta Flat", "Baseload (FLAT)"],
        "power-super-peak": ["Super Peak"],
        "LLS": ["Light Louisiana Sweet (LLS)"],
        "Urals Med 80": ["URALS MED (80)"],
        "brent-futures": ["ICE Brent Futures"],
    },
}


@pytest.mark.parametrize("kind", SPELLINGS)
def test_the_guides_spellings(kind):
    for name, spellings in SPELLINGS[kind].items():
        assert NAMES.all(kind, tuple(spellings)) == {NAMES.canonical(kind, name)}, name


def test_every_product_alias_leads_to_an_index():
    rulebook = Rulebook(catalogue())
    assert NAMES.all("product", tuple(catalogue().aliases["product"])) <= rulebook.market_of_product.keys()


def test_a_poster_may_be_spelled_as_the_guide_does():
    """NGX Appendix B, c: A3 (ISuSh)."""
    sent = {"type": "reference", "delivery": "2024-04", "time": "2024-05-01T12:00:00Z"}
    posted = [sent | {"series": f"posting.SW.{who}", "value": n} for n, who in enumerate(["IOL", "Suncor Inc.", "Sh"])]
    assert Desk(*posted).close().prices("posting-sw-a3", "2024-04") == ["1.0000"]


@pytest.mark.parametrize(
    ("fields", "indices"),
    [
        ({"product": "CLK (Edm)"}, {"wap-clk-edm", "ice-clk-1a", "ice-clk-1b"}),
        ({"product": "CLK (Edm)", "location": "Hardisty"}, {"wap-clk-edm"}),
        ({"product": "SHD (Gib)"}, {"wap-shd-gib"}),
        ({"product": "KDB (Edm)", "basis": "WCS 1a"}, {"ice-hitan-edm-1a"}),
    ],
)
def test_a_short_name_is_its_grade_at_its_place(fields, indices):
    desk = Desk(nos(), trade(), trade(**{"location": None, "pipeline": None} | fields)).close()
    assert {value["index"] for value in desk.official} - {"ice-wcs-1a", "ice-wcs-1b"} == indices
