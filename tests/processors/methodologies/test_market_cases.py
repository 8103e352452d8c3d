"""Small thin days, each with the answer that the guides give. `cases/markets/cases.toml` says what each one holds."""

import pytest
from case_files import cases_in, check_case


@pytest.mark.parametrize("case", cases_in("markets"), ids=lambda case: case["calc"].split()[0])
def test_a_case_gives_its_answer(case):
    check_case("markets", case)
