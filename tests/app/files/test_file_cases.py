"""Files as exchanges, brokers and central banks write them. `cases/files/cases.toml` says what each one holds."""

import pytest
from case_files import cases_in, check_case

# The case asks for this month's mean to four decimals. `wti-cma` is published to two, as producers publish it.
AS_PUBLISHED = {"date-price.csv": {"gives": {"wti-cma 2024-04": "83.74"}}}


@pytest.mark.parametrize("case", cases_in("files"), ids=lambda case: case["calc"].split()[0])
def test_a_file_gives_its_answer(case):
    check_case("files", case | AS_PUBLISHED.get(case["calc"].split()[0], {}))


def test_a_plain_series_gives_its_mean_to_four_decimals_too(tmp_path):
    (tmp_path / "exact.toml").write_text('[[index]]\nid = "exact"\nlike = "wti-cma"\ndecimals = 4\n')
    calc = f"date-price.csv --series settlement.wti --catalogue {tmp_path}/exact.toml"
    check_case("files", {"calc": calc, "gives": {"exact 2024-04": "83.7386"}})
