"""`formula`, within one market and across markets."""

from fractions import Fraction
from random import Random

import pytest
from gas_tables import gas
from market import Desk, amend, catalogue, determination, has, nos, trade
from msgspec import to_builtins
from own_indices import fixing, index, ny

from indexfeed import CatalogueError, Rejected
from indexfeed.processors.methodologies.formula.expression import parse

DAY = "2024-05-07"
LEGS = fixing("gold") + fixing("silver", product="SIZ13", window=["15:00", "16:00"])


def formula(text="a - b", **fields):
    return LEGS + index("f", "formula", formula=text, **{"inputs": {"a": "gold", "b": "silver"}} | fields)


def silver(price, **fields):
    return ny(price, at="15:30:00", product="SIZ13", **fields)


def test_the_contracts_spread_of_two_built_in_indices():
    toml = index("f", "formula", formula="heavy - light", inputs={"heavy": "ice-wcs-1a", "light": "ice-sw-1a"})
    heavy, light = trade("-13.25"), trade("-3.5", product="SW", location="Edmonton", pipeline=None)
    d = Desk(nos(), heavy, light, toml=toml)
    has(d.latest("f"), status="indicative", value="-9.7500")
    d.send(amend(light, "2024-04-17T12:00:00Z", price="-3"))
    assert d.close().prices("f") == ["-9.7500", "-10.2500"]
    has(d.latest("f"), reason="ice-sw-1a corrected", as_of="2024-04-17T12:01:00Z")


def test_across_markets_it_is_live_final_with_its_last_input_and_corrected_with_either():
    gold = ny(100)
    d = Desk(gold, silver(30), toml=formula(), only="own")
    has(d.latest("f", DAY), status="indicative", value="70.0000")
    d.send(silver(32))
    has(d.latest("f", DAY), status="indicative", value="69.0000")
    has(d.until("2024-05-07T20:05:00Z").latest("f", DAY), status="final", as_of="2024-05-07T20:05:00Z")
    d.send(amend(gold, "2024-05-08T10:00:00Z", price="101"))
    assert d.close().prices("f", DAY) == ["69.0000", "70.0000"]


def test_a_missing_leg_is_pending_and_its_determination_counts():
    d = Desk(ny(100), toml=formula(), only="own").until("2024-05-07T21:00:00Z")
    has(d.latest("f", DAY), status="pending", waiting_for="silver for 2024-05-07")
    d.send(determination("silver", DAY, "40", "2024-05-07T22:00:00Z"))
    assert d.close().prices("f", DAY) == ["60.0000"]


def test_a_day_on_which_a_leg_never_trades_lapses():
    d = Desk(ny(100), toml=formula(), only="own").until("2024-05-10T00:00:00Z")
    assert (d.engine.open_periods(), d.prices("f", DAY)) == (set(), [])


def test_a_division_by_zero_is_pending():
    value = Desk(ny(100), silver(0), toml=formula("a / b"), only="own").close().latest("f", DAY)
    has(value, status="pending", value=None, waiting_for="a determination, because the formula divides by zero")


def test_a_basket_in_another_currency_takes_the_last_rate_on_a_bank_holiday():
    toml = formula("(0.75 * a + 0.25 * b) / fx", series={"fx": "fx.usd-per-cad"}, series_calendar="bank-of-canada")
    rate = {
        "type": "reference",
        "series": "fx.usd-per-cad",
        "date": "2024-05-17",
        "value": "0.8",
        "time": "2024-05-17T21:00:00Z",
    }
    victoria_day = "2024-05-20"
    d = Desk(rate, ny(100, day=victoria_day), silver(20, day=victoria_day), toml=toml, only="own")
    d.send(rate | {"value": "0.64", "time": "2024-05-21T12:00:00Z"})
    assert d.close().prices("f", victoria_day) == ["100.0000", "125.0000"]


def test_an_index_with_days_and_months_gives_a_formula_both():
    toml = index("f", "formula", formula="2 * g", inputs={"g": "ngx-abnit-same-day"})
    d = Desk(gas("2024-05-07", "2024-05-07", "1.5"), toml=toml).close()
    assert (d.prices("f", DAY), d.prices("f", "2024-05")) == (["3.0000"], ["3.0000"])


def test_an_expression_agrees_with_pythons_own_arithmetic():
    random, values = Random(3), {"a": Fraction(7, 3), "b": Fraction(-5), "c": Fraction(11, 10)}

    def made_up(depth):
        if not depth:
            return random.choice(("a", "b", "c", "-a", "+c"))
        text = f"{made_up(random.randrange(depth))} {random.choice('+-*/')} {made_up(random.randrange(depth))}"
        return random.choice((text, f"({text})", f"-({text})"))

    for text in (made_up(5) for _ in range(300)):
        try:
            expected = eval(text, {}, values)
        except ZeroDivisionError:
            with pytest.raises(ZeroDivisionError):
                parse(text).evaluate(values)
        else:
            assert parse(text).evaluate(values) == expected, text


@pytest.mark.parametrize(
    ("text", "fields", "mention"),
    [
        ("a - bb", {}, "'formula': 'bb' is not named"),
        ("a ** b", {}, "'formula': a name or a number is missing"),
        ("a b", {}, "'formula': one of"),
        ("(a - b", {}, "'formula'.*never closed"),
        ("a - b)", {}, "'formula'.*never opened"),
        ("a - b * 1e3", {}, "'formula': cannot read"),
        ("__import__('os')", {}, "'formula'"),
        ("a.real - b", {}, "'formula': cannot read"),
        ("a", {}, "'inputs': the formula does not use 'b'"),
        ("a", {"inputs": {"a": "silvre"}}, "'inputs'.*did you mean 'silver'"),
        ("a", {"inputs": {"a": "f"}}, "'inputs'.*read each other: f -> f"),
        ("a - b", {"inputs": {"a": "gold", "b": "ice-wcs-1a"}}, "'inputs'.*period-average"),
    ],
)
def test_a_mistake_is_refused_when_the_catalogue_is_loaded(text, fields, mention):
    with pytest.raises(CatalogueError, match=f"own.toml: index 'f', field {mention}"):
        catalogue(formula(text, **fields))


def test_an_indicator_cannot_be_published_through_a_formula():
    with pytest.raises(CatalogueError, match=r"'inputs'.*indicator = true"):
        catalogue(fixing(indicator=True) + index("f", "formula", formula="a", inputs={"a": "fix"}))


def test_a_new_catalogue_cannot_turn_its_days_into_months():
    monthly = index("m", "period-average", of="gold") + formula("a", inputs={"a": "m"})
    change = {"type": "catalogue", "time": "2024-05-07T00:00:00Z", "catalogue": to_builtins(catalogue(monthly))}
    with pytest.raises(Rejected, match="from the day to the month"):
        Desk(change, toml=formula())


def test_a_late_figure_gives_its_day_once_though_later_days_have_ended():
    def figure(day, value, time):
        return {"type": "reference", "series": "r", "date": day, "value": value, "time": time}

    toml = index("f", "formula", formula="2 * r", series={"r": "r"}, calendar="new-york", decimals=0)
    d = Desk(figure(DAY, "2", "2024-05-07T16:00:00Z"), toml=toml, only="own").until("2024-05-13T16:00:00Z")
    d.send(figure("2024-05-06", "4", "2024-05-13T16:00:00Z"))
    d.until("2024-05-14T16:00:00Z").send(*(figure(day, "9", "2024-05-14T16:00:00Z") for day in ("2024-05-06", DAY)))
    assert (d.close().prices("f", "2024-05-06"), d.prices("f", DAY)) == (["8"], ["4"])


def test_a_division_by_a_written_zero_is_refused():
    with pytest.raises(CatalogueError, match="divides by zero"):
        catalogue(formula("a - b / 0.0"))
