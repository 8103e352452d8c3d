"""A simulated broker's blotter, as such files come: with columns that no index needs, and local dates."""

import csv
import random
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path

import openpyxl

CATALOGUE = '[[index]]\nid = "p0-day"\nmethod = "interval-vwap"\nproduct = "P0"\ninterval = "1d"\nunit = "USD/bbl"\n'
_HEADER = ["Deal ID", "Trade Time", "Broker", "Product", "B/S", "Price", "Qty", "Status", "Trader", "Account", "Memo"]


def _rows(count: int) -> Iterator[list[object]]:
    """Eight hours of one day in Alberta, which lie in one day of UTC."""
    draw, start = random.Random(1), datetime(2024, 5, 14, 7)  # noqa: DTZ001
    for n in range(count):
        time, price = start + timedelta(seconds=8 * 3600 * n // count), draw.randrange(7800, 8200) / 100
        deal = [f"D{n}", time, "calrock", "P0", draw.choice("BS"), price, 100 * draw.randint(1, 64), "Confirmed"]
        yield [*deal, f"Trader {draw.randrange(40)}", f"ACC-{draw.randrange(500)}", draw.choice(["", "", "by phone"])]


def write_csv(path: Path, count: int, with_ids: bool = True) -> None:
    with path.open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(_HEADER[not with_ids :])
        writer.writerows([id, f"{time:%m/%d/%Y %H:%M:%S}", *rest][not with_ids :] for id, time, *rest in _rows(count))


def write_workbook(path: Path, count: int) -> None:
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    sheet.append(_HEADER)
    for row in _rows(count):
        sheet.append(row)
    book.save(path)
