"""A file's one VWAP, in floats, with no check of any row."""

import sys

import pandas

trades = pandas.read_csv(sys.argv[1], parse_dates=["time"])
print(f"{(trades.price * trades.volume).sum() / trades.volume.sum():.4f}")
