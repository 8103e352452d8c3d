"""The test kit passes sound methods, built in or not, and catches each fault that it is meant to."""

import pytest
from market import nos, trade
from own_indices import fixing, index, ny
from plugins import CATALOGUE, EVENTS, FINAL, methodology

from indexfeed.testing import MethodError, check_method

RULES = "class TrimmedMean("
OWN_ACCUMULATOR = ("    def window(", "    def new_accumulator(self, period):\n        return Own()\n\n    def window(")
PRICES = "sorted(deal.price for deal in accumulator)"


def with_accumulator(body):
    return (RULES, f"class Own(EventList):\n{body}\n\n{RULES}"), OWN_ACCUMULATOR


def test_the_example_passes_and_gives_its_final():
    (value,) = check_method(EVENTS, CATALOGUE, methodology=methodology(), tries=2)
    # Without 58.00 and 66.00: (61.50 + 61.75 + 62.25) / 3.
    assert (value.id, str(value.value), str(value.volume), value.trades) == (FINAL, "61.83", "12000", 5)


FAULTS = {
    "another order": [
        (PRICES, "[deal.price for deal in accumulator]"),
        *with_accumulator("    def _sorted(self):\n        return self._events"),
    ],
    "corrections: cancelling": with_accumulator("    def remove(self, event, at):\n        pass"),
    "restarts": [
        (PRICES, "sorted(deal.price + accumulator.reads() for deal in accumulator)"),
        *with_accumulator("    n = 0\n    def reads(self):\n        self.n += 1\n        return self.n"),
    ],
    "repeating": [
        (PRICES, "sorted(deal.price + next(CALLS) for deal in accumulator)"),
        (RULES, f"CALLS = iter(range(9999))\n{RULES}"),
    ],
    "must be a finite Decimal": [("self.traded(accumulator.vwap, ", "Valuation(float("), ("- trim]))", "- trim])))")],
    "line \\d+.*must be a Fraction or a Decimal": [
        ("methods.mean(", "float(methods.mean("),
        ("- trim]))", "- trim])))"),
    ],
    "must have 2 decimals": [
        ("self.traded(accumulator.vwap, ", "Valuation(prices[0] // 1, basis=str("),
        ("- trim]))", "- trim])))"),
    ],
    "must return a Valuation": [("return self.traded(", "return prices[0] or self.traded(")],
    "place.. must return": [("methods.counts_in(period)", "period")],
    "which is_period.. denies": [("methods.counts_in(period)", "methods.counts_in(period[:7])")],
    "'propane-edmonton' .* for 2024-04-02 .*KeyError": [(PRICES, "{}['x']")],
    "periods: is_period": [("methods.is_day(period) and ", "")],
    "nothing to check": [("<= 2 * trim", "<= 99")],
}


@pytest.mark.parametrize("check", FAULTS)
def test_a_fault_is_caught_by_its_check(check):
    with pytest.raises(MethodError, match=check):
        check_method(EVENTS, CATALOGUE, methodology=methodology(*FAULTS[check]), tries=2)


def test_a_built_in_method_passes_it():
    events = [nos(), trade("-13"), trade("-15", "3000"), trade("-12", time="2024-04-03T09:15:00-06:00")]
    values = check_method(events, indices=["ice-wcs-1a", "ice-wcs-1b"], tries=1)
    # By volume, -70000 / 5000; and the mean of the days' -14.5 and -12.
    assert [str(value.value) for value in values] == ["-14.0000", "-13.2500"]


def test_an_index_that_outlives_the_one_it_is_built_on_passes_it(tmp_path):
    (tmp_path / "own.toml").write_text(
        fixing(average="time") + index("mean", "period-average", of="fix", period="week")
    )
    events = [ny(day, day=f"2024-05-{day:02d}", at=at) for day in range(6, 11) for at in ("13:10:00", "13:40:00")]
    (value,) = check_method(events, tmp_path / "own.toml", indices=["mean"], tries=1)
    assert str(value.value) == "8.0000"
