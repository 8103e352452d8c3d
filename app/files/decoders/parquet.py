"""A Parquet file, read by Arrow a batch at a time."""

from collections.abc import Iterator
from decimal import Decimal
from importlib import import_module
from typing import Any, BinaryIO

from .messages import MAX_UNPACKED_BYTES, MOST_COLUMNS, ROWS, CannotDecode, Message, too_large

DAMAGED = "it is a damaged Parquet file, or one that is cut short"
# A cell of CSV takes about this much, so that the limit means the same in both.
_BYTES_FOR_A_CELL = 4


def decode(file: BinaryIO) -> Iterator[Message]:
    try:
        arrow, parquet = import_module("pyarrow"), import_module("pyarrow.parquet")
    except ModuleNotFoundError:
        raise CannotDecode("reading Parquet needs Arrow; install it with: pip install 'indexfeed[parquet]'") from None
    source = parquet.ParquetFile(file, buffer_size=2**20, pre_buffer=False)
    about, names = source.metadata, source.schema_arrow.names[:MOST_COLUMNS]
    stated = sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups))
    if max(stated, about.num_rows * len(names) * _BYTES_FOR_A_CELL) > MAX_UNPACKED_BYTES:
        raise too_large()
    yield ROWS, ([1], [names])
    number, size = 2, 0
    for batch in source.iter_batches(1000, use_threads=False):
        columns = [each.dictionary_decode() if hasattr(each, "indices") else each for each in batch.columns]
        if (size := size + sum(column.nbytes for column in columns)) > MAX_UNPACKED_BYTES:
            raise too_large()
        cells = (_cells(arrow, column) for column in columns[:MOST_COLUMNS])
        yield ROWS, (range(number, number + len(batch)), list(map(list, zip(*cells, strict=True))))
        number += len(batch)


def _cells(arrow: Any, column: Any) -> list[str | float | Decimal]:
    kinds, kind = arrow.types, column.type
    if kinds.is_float32(kind):
        # Its shortest spelling is what was meant: 85.1, and not 85.09999847.
        column = column.cast(arrow.string()).cast(arrow.float64())
    if kinds.is_floating(kind) or kinds.is_decimal(kind):
        # pandas writes a missing number as NaN.
        return ["" if cell is None or cell != cell else cell for cell in column.to_pylist()]
    if kinds.is_timestamp(kind) and kind.tz:
        # It is stored in UTC, whichever zone it is shown in.
        texts = column.cast(arrow.timestamp(kind.unit)).cast(arrow.string()).to_pylist()
        return [f"{cell}Z" if cell else "" for cell in texts]
    if kinds.is_nested(kind):
        return [" ".join(map(str, cell or ())) for cell in column.to_pylist()]
    if kinds.is_binary(kind) or kinds.is_large_binary(kind) or kinds.is_fixed_size_binary(kind):
        return [(cell or b"").decode(errors="backslashreplace") for cell in column.to_pylist()]
    return [cell or "" for cell in column.cast(arrow.string()).to_pylist()]
