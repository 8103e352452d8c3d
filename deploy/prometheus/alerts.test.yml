# promtool test rules alerts.test.yml. Each alert is shown quiet just short of its cause, and then firing.
rule_files: [alerts.yml]
evaluation_interval: 10s
tests:
  - interval: 10s
    input_series:
      - {series: 'indexfeed_late_seconds{index="a",status="indicative",instance="1"}', values: "0+10x20"}
      - {series: 'indexfeed_late_seconds{index="a",status="indicative",instance="2"}', values: "0+10x20"}
      - {series: 'indexfeed_late_seconds{index="b",status="pending"}', values: "0+10x20"}
    alert_rule_test:
      - {eval_time: 10s, alertname: FinalOverdue}
      - eval_time: 20s
        alertname: FinalOverdue
        exp_alerts:
          - exp_labels: {severity: critical, index: a}
            exp_annotations: {summary: "a is past its deadline, and is neither final nor pending."}
      - {eval_time: 1m, alertname: ValuePending}
      - eval_time: 70s
        alertname: ValuePending
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "Indices waiting for an input or an approval: 1."}

  - interval: 10s
    input_series:
      - {series: 'indexfeed_info{clock="wall"}', values: "1x40"}
      - {series: 'indexfeed_journal_clock_age_seconds{partition="0"}', values: "0+10x5 0+10x5 0+10x14 stale"}
    alert_rule_test:
      - {eval_time: 230s, alertname: ClockStalled}
      - eval_time: 250s
        alertname: ClockStalled
        exp_alerts:
          - exp_labels: {severity: critical, partition: "0"}
            exp_annotations: &stalled {summary: "The journal's clock has stopped, so nothing can become final."}
      - eval_time: 6m
        alertname: ClockStalled
        exp_alerts: [{exp_labels: {severity: critical}, exp_annotations: *stalled}]

  - interval: 10s
    input_series:
      - {series: 'indexfeed_info{clock="replay"}', values: "1x30"}
      - {series: 'indexfeed_journal_clock_age_seconds{partition="0"}', values: "0+10x30"}
    alert_rule_test:
      - {eval_time: 5m, alertname: ClockStalled}

  - interval: 10s
    input_series:
      - {series: 'indexfeed_sequencer_active{instance="1"}', values: "1x3 0x20"}
      - {series: 'indexfeed_sequencer_active{instance="2"}', values: "0x4 1x5 stale"}
      - {series: 'up{job="indexfeed",instance="2"}', values: "1x10 0x20"}
    alert_rule_test:
      - {eval_time: 80s, alertname: NoSequencer}
      - eval_time: 150s
        alertname: NoSequencer
        exp_alerts: [{exp_labels: {severity: critical}, exp_annotations: {summary: "No worker is sequencing."}}]
      - {eval_time: 150s, alertname: WorkerDown}
      - eval_time: 3m
        alertname: WorkerDown
        exp_alerts:
          - exp_labels: {severity: warning, job: indexfeed, instance: "2"}
            exp_annotations: {summary: "2 cannot be scraped."}

  - interval: 10s
    input_series:
      - {series: 'indexfeed_lag_seconds{stage="calculator"}', values: "0+2x30"}
      - {series: 'indexfeed_lag_seconds{stage="api"}', values: "300-5x30"}
    alert_rule_test:
      - {eval_time: 100s, alertname: LagGrowing}
      - eval_time: 3m
        alertname: LagGrowing
        exp_alerts:
          - exp_labels: {severity: warning, stage: calculator}
            exp_annotations: {summary: "The calculator is falling behind."}

  - interval: 1m
    input_series:
      - {series: 'indexfeed_partition_halted{partition="3"}', values: "0 1 1"}
      - {series: 'indexfeed_contributor_silent_seconds{contributor="calrock"}', values: "7140+60x2"}
      - {series: 'indexfeed_nos_missing_seconds{delivery="2024-05"}', values: "1036860-60x2"}
    alert_rule_test:
      - {eval_time: 0s, alertname: PartitionHalted}
      - {eval_time: 1m, alertname: ContributorSilent}
      - {eval_time: 1m, alertname: NosDateMissing}
      - eval_time: 2m
        alertname: PartitionHalted
        exp_alerts:
          - exp_labels: {severity: critical, partition: "3"}
            exp_annotations: {summary: "Partition 3 has stopped rather than risk a wrong value."}
      - eval_time: 2m
        alertname: ContributorSilent
        exp_alerts:
          - exp_labels: {severity: warning, contributor: calrock}
            exp_annotations: {summary: "Nothing has come from calrock in two index hours."}
      - eval_time: 2m
        alertname: NosDateMissing
        exp_alerts:
          - exp_labels: {severity: critical, delivery: "2024-05"}
            exp_annotations: {summary: "There is no NOS date for 2024-05 delivery."}

  - interval: 1m
    input_series:
      - {series: 'indexfeed_unsafe_topic_settings{instance="1"}', values: "0 2"}
    alert_rule_test:
      - {eval_time: 0s, alertname: TopicUnsafe}
      - eval_time: 1m
        alertname: TopicUnsafe
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "Topic settings that could lose records or stop the feed: 2."}

  - interval: 1m
    input_series:
      - {series: 'indexfeed_snapshot_failures_total{step="write"}', values: "0 1x20 2+1x10"}
    alert_rule_test:
      - {eval_time: 15m, alertname: SnapshotsFailing}
      - eval_time: 30m
        alertname: SnapshotsFailing
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "Calculators cannot write snapshots, so finals would wait longer if Redis were lost."}
