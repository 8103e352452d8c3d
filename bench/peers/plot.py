"""Draws throughput against latency: LINES-AS-JSON FILE."""

import json
import sys

from matplotlib import pyplot, ticker

pyplot.rcParams |= {"svg.fonttype": "none", "svg.hashsalt": "indexfeed"}
figure, axes = pyplot.subplots(figsize=(7, 3.6), layout="constrained")
lines = json.loads(sys.argv[1])
everyones = [point for points in lines.values() for point in points]
for (name, points), marker in zip(lines.items(), "os^", strict=True):
    label = name.replace("_", " ").title().replace("Index", "index")
    (line,) = axes.loglog(*zip(*points, strict=True), marker=marker, label=label)
    for rate, delay in points:
        is_lowest = [rate, delay] == min(point for point in everyones if point[0] == rate)
        place = {"xytext": (0, -13 if is_lowest else 7), "textcoords": "offset points", "ha": "center"}
        axes.annotate(f"{delay:,.0f}", (rate, delay), color=line.get_color(), fontsize=8, **place)
axes.set(xlabel="Trades sent each second", ylabel="Latency, 99th percentile (ms)")
axes.margins(0.08, 0.12)
axes.set_xticks([1000, 3000, 10_000, 30_000])
for axis in (axes.xaxis, axes.yaxis):
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:,.0f}"))
    axis.set_minor_formatter(ticker.NullFormatter())
axes.grid(alpha=0.3)
axes.legend()
figure.savefig(sys.argv[2], metadata={"Date": None, "Creator": None})
