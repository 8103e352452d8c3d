"""Writes the two Grafana dashboards in grafana/dashboards. Run `make generate` after a change."""

import json
from pathlib import Path
from typing import Any

from grafana_foundation_sdk.builders import dashboard, prometheus, stat, timeseries
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models.dashboard import DataSourceRef, Threshold, ThresholdsMode

FOLDER = Path(__file__).parent / "grafana" / "dashboards"
SOURCE = DataSourceRef(type_val="prometheus", uid="${source}")
RECENTLY = "[$__rate_interval]"


def panel(kind: Any, title: str, unit: str, *queries: tuple[str, str]) -> Any:
    made = kind.Panel().title(title).datasource(SOURCE).unit(unit)
    for name, (expression, legend) in zip("ABCDEF", queries, strict=False):
        made.with_target(prometheus.Dataquery().ref_id(name).expr(expression).legend_format(legend))
    return made


def chart(title: str, unit: str, *queries: tuple[str, str]) -> Any:
    return panel(timeseries, title, unit, *queries).span(12).height(8)


def figure(title: str, unit: str, expression: str, *steps: tuple[float | None, str]) -> Any:
    """Each step is the figure from which a colour applies."""
    thresholds = [Threshold(value=value, color=colour) for value, colour in steps or [(None, "text")]]
    colours = dashboard.ThresholdsConfig().mode(ThresholdsMode.ABSOLUTE).steps(thresholds)
    return panel(stat, title, unit, (expression, "")).thresholds(colours).span(4).height(4)


def alarm(title: str, unit: str, expression: str, limit: float = 1) -> Any:
    return figure(title, unit, expression, (None, "green"), (limit, "red"))


def percentiles(title: str, metric: str) -> Any:
    rate = f"sum by (le) (rate(indexfeed_{metric}_seconds_bucket{RECENTLY}))"
    return chart(
        title, "s", (f"histogram_quantile(0.5, {rate})", "median"), (f"histogram_quantile(0.99, {rate})", "99%")
    )


def board(name: str, *panels: Any) -> Any:
    made = dashboard.Dashboard(f"indexfeed {name}").uid(f"indexfeed-{name}").tags(["indexfeed"]).timezone("utc")
    made.refresh("10s").time("now-1h", "now")
    made.with_variable(dashboard.DatasourceVariable("source").label("Prometheus").type("prometheus"))
    for each in panels:
        made.with_panel(each)
    return made


def markets() -> Any:
    def prices(title: str, metric: str, selector: str) -> Any:
        # Every API node reports the same values.
        return chart(
            title, "none", (f"max by (index, span) (indexfeed_{metric}{{{selector}}})", "{{index}} ({{span}})")
        )

    chosen = 'index=~"$index"'
    index = dashboard.QueryVariable("index").label("Index").datasource(SOURCE).multi(True).include_all(True)
    index.query("label_values(indexfeed_live_value, index)").all_value(".+").refresh(2)
    return board(
        "markets",
        figure("Open periods", "none", "count(max by (index, span) (indexfeed_live_value))"),
        figure("Pending", "none", "max(indexfeed_pending_values)"),
        alarm("Overdue", "none", "max(indexfeed_overdue_values)"),
        figure("Finals", "short", 'sum(increase(indexfeed_values_total{status="final"}[$__range]))'),
        figure("Corrections", "short", 'sum(increase(indexfeed_values_total{status="corrected"}[$__range]))'),
        figure("Flagged trades", "short", "sum(increase(indexfeed_flagged_trades_total[$__range]))"),
        prices("Indicative value (never official)", "live_value", chosen),
        prices("Last official value", "official_value", chosen),
        prices("Volume so far", "live_volume", chosen),
        prices("Crude differentials, indicative", "live_value", 'family="ice-crude"'),
        prices("Gas months, indicative", "live_value", 'family="gas", span="month"'),
        prices("Power, indicative", "live_value", 'family="rro"'),
        prices("Brent, official", "official_value", 'family="brent"'),
        prices("Closing assessments, official", "official_value", 'family="icis"'),
    ).with_variable(index)


def operations() -> Any:
    def rate(metric: str, by: str) -> str:
        return f"sum by ({by}) (rate(indexfeed_{metric}{RECENTLY}))"

    def rises(metric: str) -> str:
        return f"sum(increase(indexfeed_{metric}_total{RECENTLY}))"

    one = ((None, "red"), (1, "green"), (2, "orange"))
    return board(
        "operations",
        figure("Sequencers", "none", "sum(indexfeed_sequencer_active)", *one),
        alarm("Halted partitions", "none", "sum(indexfeed_partition_halted)"),
        alarm("Clock's age", "s", "max(indexfeed_journal_clock_age_seconds)", 90),
        alarm("Overdue finals", "none", "max(indexfeed_overdue_values)"),
        figure("Pending values", "none", "max(indexfeed_pending_values)"),
        figure("Subscribers", "none", "sum(indexfeed_subscribers)"),
        chart("Events", "ops", (rate("events_total", "outcome, reason"), "{{outcome}} {{reason}}")),
        chart("Values published", "ops", (rate("values_total", "status"), "{{status}}")),
        chart("Lag in events", "short", ("max by (stage) (indexfeed_lag_events)", "{{stage}}")),
        chart("Lag in time", "s", ("max by (stage) (indexfeed_lag_seconds)", "{{stage}}")),
        percentiles("From receipt to live value", "live_delay"),
        percentiles("From deadline to final", "final_delay"),
        chart("Clock's age", "s", ("max by (partition) (indexfeed_journal_clock_age_seconds)", "{{partition}}")),
        chart(
            "Silence in index hours",
            "s",
            ("max by (contributor) (indexfeed_contributor_silent_seconds)", "{{contributor}}"),
        ),
        chart(
            "Changes of owner", "short", (rises("takeovers"), "partitions"), (rises("sequencer_takeovers"), "sequencer")
        ),
        chart("Partitions owned", "none", ("indexfeed_partitions_owned", "{{instance}}")),
        chart("Cores (without the sequencer)", "none", (rate("process_cpu_seconds_total", "instance"), "{{instance}}")),
        chart("Memory (without the sequencer)", "bytes", ("indexfeed_process_resident_memory_bytes", "{{instance}}")),
    )


def generated() -> dict[str, str]:
    def text(made: Any) -> str:
        return json.dumps(json.loads(JSONEncoder().encode(made.build())), indent=1, sort_keys=True) + "\n"

    return {f"{make.__name__}.json": text(make()) for make in (markets, operations)}


if __name__ == "__main__":
    for name, content in generated().items():
        (FOLDER / name).write_text(content)
