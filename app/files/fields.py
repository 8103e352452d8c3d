"""The fields that a column may hold, and how each column of a file was read."""

from typing import NamedTuple

from ...schemas.parsing import TABLE_FIELDS

# No event has these. They are parts of a field, or say how other cells of the row are to be read.
PARTS = (
    *("delivery_start", "delivery_end", "status", "cancelled"),
    *("currency", "price_unit", "volume_unit", "unit", "timezone"),
)
_USUAL = (
    *("time", "date", "product", "price", "volume", "id", "delivery", "location", "pipeline", "contributor"),
    *("basis", "flags", "buyer", "seller", "type", "bid", "bid_volume", "offer", "offer_volume", "series", "value"),
)
# What `--column` may name, the most usual first.
COLUMN_FIELDS = (*_USUAL, *PARTS, *sorted(TABLE_FIELDS - {*_USUAL}))


class ColumnUse(NamedTuple):
    # From 1.
    number: int
    # Empty in a file without a header.
    heading: str
    # Empty if the column is not used.
    field: str
    # What else the reader took from it, or why it is not used.
    note: str = ""
