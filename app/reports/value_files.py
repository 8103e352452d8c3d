"""Values as a CSV file, a workbook or a data frame, with their figures exact."""

import io
import re
import secrets
from collections.abc import Sequence
from datetime import datetime
from decimal import Decimal
from os import PathLike
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any, Literal

from ...schemas.times import instant, stamp
from ...schemas.values import Value
from .tables import VALUE_COLUMNS, values_csv

if TYPE_CHECKING:
    from pandas import DataFrame

FileStyle = Literal["csv", "xlsx"]
# What Excel keeps of a number, and how many rows a sheet has below its headings.
_EXCEL_DIGITS, EXCEL_ROWS = 15, 2**20 - 1
# What XML cannot hold, and the underscore of what Excel would take for its escape of such a character.
_NEEDS_ESCAPE = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")
_TIMES, _COUNTS = ("as_of", "final_at", "correctable_until"), ("revision", "trades", "position")
_WIDTHS = {"index": 24, "period": 22, "id": 44, "methodology": 22} | dict.fromkeys(_TIMES, 22)


def style_of(path: str | PathLike[str]) -> FileStyle:
    suffix = Path(path).suffix.lower()
    if suffix not in (".csv", ".xlsx"):
        raise ValueError(f"the name of {Path(path).name!r} must end in .csv or .xlsx")
    return "csv" if suffix == ".csv" else "xlsx"


def encoded(values: Sequence[Value], style: FileStyle, bom: bool = True) -> bytes:
    """Without a byte order mark, Excel reads a CSV file in the machine's own code page, and garbles `€/MWh`."""
    if style == "xlsx":
        return _workbook(values)
    return f"{values_csv(values)}\n".encode("utf-8-sig" if bom else "utf-8")


def save(path: str | PathLike[str], data: bytes) -> None:
    """A failure leaves any earlier file as it was."""
    target = Path(path)
    if target.exists() and not target.is_file():
        target.write_bytes(data)  # a pipe or a device, which must not be replaced
        return
    target = target.resolve()
    draft = target.with_name(f".{secrets.token_hex(8)}.part")
    try:
        draft.write_bytes(data)
        if target.exists():
            draft.chmod(target.stat().st_mode)
        draft.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        draft.unlink(missing_ok=True)


def load_pandas() -> ModuleType:
    try:
        import pandas
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError("a data frame needs pandas: pip install pandas", name="pandas") from error
    return pandas


def data_frame(values: Sequence[Value]) -> "DataFrame":
    """Each column's type is stated, so that it is the same when there are no values and pandas guesses no floats."""
    pandas = load_pandas()
    types = dict.fromkeys(_TIMES, "datetime64[us, UTC]") | dict.fromkeys(_COUNTS, "int64")
    types |= {name: "bool" for name, kind in Value.__annotations__.items() if kind is bool}
    columns = {name: [getattr(value, name) for value in values] for name in VALUE_COLUMNS}
    return pandas.DataFrame(
        {name: pandas.Series(each, dtype=types.get(name, object)) for name, each in columns.items()}
    )


def _workbook(values: Sequence[Value]) -> bytes:
    # Imported here, so that a program which writes no workbook does not wait for it.
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.utils import get_column_letter

    if len(values) > EXCEL_ROWS:
        raise ValueError(f"a sheet holds {EXCEL_ROWS:,} values, and there are {len(values):,}; ask for fewer, or CSV")
    book, file = Workbook(write_only=True), io.BytesIO()
    sheet = book.create_sheet("values")
    sheet.freeze_panes = "C2"
    for number, name in enumerate(VALUE_COLUMNS, 1):
        sheet.column_dimensions[get_column_letter(number)].width = _WIDTHS.get(name, 15)

    def cell(field: Any) -> Any:
        if field is None or isinstance(field, int):
            return field
        content, number_format = _cell_content(field)
        made = WriteOnlyCell(sheet, content)
        made.number_format = number_format
        if isinstance(content, str):
            made.data_type = "s"  # or else text that begins with = is a formula
        return made

    sheet.append(VALUE_COLUMNS)
    for value in values:
        sheet.append([cell(getattr(value, name)) for name in VALUE_COLUMNS])
    book.save(file)
    return file.getvalue()


def _cell_content(field: Decimal | datetime | str) -> tuple[Any, str]:
    """With its number format. A figure that Excel would round is text, as is a time, since Excel has no zones."""
    if isinstance(field, Decimal):
        text = f"{field:f}"
        whole, _, decimals = text.lstrip("-").partition(".")
        if len((whole + decimals).strip("0")) <= _EXCEL_DIGITS:
            return field, f"0.{'0' * len(decimals)}".rstrip(".")
        return text, "@"
    if isinstance(field, datetime):
        return stamp(instant(field)), "@"
    return _NEEDS_ESCAPE.sub(lambda found: f"_x{ord(found[0]):04X}_", field), "@"
