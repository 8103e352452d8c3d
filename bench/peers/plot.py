"""Draws throughput against latency: LINES-AS-JSON FILE."""

import json
import sys

from matplotlib import pyplot, ticker

pyplot.rcParams |= {"svg.fonttype": "none", "svg.hashsalt": "indexfeed"}
figure, axes = pyplot.subplots(figsize=(7, 3.6), layout="constrained")
for (name, points), marker in zip(json.loads(sys.argv[1]).items(), "os^", strict=True):
    axes.loglog(
        *zip(*points, strict=True), marker=marker, label=name.replace("_", " ").title().replace("Index", "index")
    )
    for rate, delay in points:
        axes.annotate(
            f"{delay:,.0f}",
            (rate, delay),
            xytext=(4, -12 if marker == "o" else 6),
            textcoords="offset points",
            fontsize=8,
        )
axes.set(xlabel="Trades sent each second", ylabel="Latency, 99th percentile (ms)")
axes.margins(0.08, 0.12)
axes.set_xticks([1000, 3000, 10_000, 30_000])
for axis in (axes.xaxis, axes.yaxis):
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:,.0f}"))
    axis.set_minor_formatter(ticker.NullFormatter())
axes.grid(alpha=0.3)
axes.legend()
figure.savefig(sys.argv[2], metadata={"Date": None, "Creator": None})
