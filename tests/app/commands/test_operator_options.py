"""--accept, --reason and --operator, which `gap` and `reconcile` share."""

import pytest
from running import command


@pytest.mark.parametrize("name", ["gap", "reconcile"])
@pytest.mark.parametrize(
    ("operator", "reason", "needed"), [("ann", " ", "a --reason"), (" ", "a mistake", "an --operator")]
)
def test_nothing_is_accepted_without_a_name_and_a_reason(name, operator, reason, needed, tmp_path):
    done = command(name, "--data", tmp_path, "--accept", "--operator", operator, "--reason", reason)
    assert done.exit_code == 2 and f"--accept needs {needed}" in done.stderr
