"""Files as exchanges, brokers and central banks write them. `cases/files/cases.toml` says what each one holds."""

import pytest
from case_files import cases_in, check_case


@pytest.mark.parametrize("case", cases_in("files"), ids=lambda case: case["calc"].split()[0])
def test_a_file_gives_its_answer(case):
    check_case("files", case)
