# Each alert's runbook entry is in docs/operations.md. They assume one feed to a Prometheus, scraped as the job indexfeed.
groups:
  - name: indexfeed
    rules:
      - alert: FinalOverdue
        expr: max by (index) (indexfeed_late_seconds{status="indicative"}) > 15
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.index }} is past its deadline, and is neither final nor pending."
      - alert: ValuePending
        expr: count(max by (index) (indexfeed_late_seconds{status="pending"}) > 60) > 0
        labels: {severity: warning}
        annotations:
          summary: "Indices waiting for an input or an approval: {{ $value }}."
      - alert: ClockStalled
        # A quiet partition's clock moves once a minute.
        expr: >
          (max by (partition) (indexfeed_journal_clock_age_seconds) > 90 or absent(indexfeed_journal_clock_age_seconds))
          and on () indexfeed_info{clock="wall"}
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "The journal's clock has stopped, so nothing can become final."
      - alert: NoSequencer
        expr: absent(indexfeed_sequencer_active == 1)
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "No worker is sequencing."
      - alert: LagGrowing
        expr: >
          max by (stage) (indexfeed_lag_seconds) > 10
          and max by (stage) (indexfeed_lag_seconds) > max by (stage) (indexfeed_lag_seconds offset 1m)
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.stage }} is falling behind."
      - alert: PartitionHalted
        expr: max by (partition) (indexfeed_partition_halted) == 1
        labels: {severity: critical}
        annotations:
          summary: "Partition {{ $labels.partition }} has stopped rather than risk a wrong value."
      - alert: TopicUnsafe
        expr: max(indexfeed_unsafe_topic_settings) > 0
        labels: {severity: warning}
        annotations:
          summary: "Topic settings that could lose records or stop the feed: {{ $value }}."
      - alert: SnapshotsFailing
        expr: sum(increase(indexfeed_snapshot_failures_total{step="write"}[15m])) > 5
        labels: {severity: warning}
        annotations:
          summary: "Calculators cannot write snapshots, so finals would wait longer if Redis were lost."
      - alert: ContributorSilent
        expr: max by (contributor) (indexfeed_contributor_silent_seconds) > 7200
        labels: {severity: warning}
        annotations:
          summary: "Nothing has come from {{ $labels.contributor }} in two index hours."
      - alert: NosDateMissing
        # The 20th is assumed, but real periods have ended as early as the 12th.
        expr: min by (delivery) (indexfeed_nos_missing_seconds) < 12 * 86400
        labels: {severity: critical}
        annotations:
          summary: "There is no NOS date for {{ $labels.delivery }} delivery."
      - alert: WorkerDown
        expr: up{job="indexfeed"} == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped."
