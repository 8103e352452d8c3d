from pathlib import Path

from trimmed_mean import METHODOLOGY

from indexfeed.testing import check_method

HERE = Path(__file__).parent


def test_the_trimmed_mean():
    (value,) = check_method(HERE / "events.jsonl", HERE / "catalogue.toml", methodology=METHODOLOGY)
    # The trades are simulated. Without 58.00 and 66.00: (61.50 + 61.75 + 62.25) / 3.
    assert (value.period, str(value.value), value.trades) == ("2024-04-02", "61.83", 5)
