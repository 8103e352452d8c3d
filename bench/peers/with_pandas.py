"""A blotter's one VWAP, in floats, with no check of any row."""

import sys

import pandas

trades = pandas.read_csv(sys.argv[1])
times = pandas.to_datetime(trades["Trade Time"], format="%m/%d/%Y %H:%M:%S").dt.tz_localize("America/Edmonton")
days = trades.assign(notional=trades.Price * trades.Qty).groupby(times.dt.tz_convert("UTC").dt.floor("D"))
for average in days.notional.sum() / days.Qty.sum():
    print(f"{average:.4f}")
