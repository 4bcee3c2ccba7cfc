# promtool test rules metrics/alerts.test.yml
# Each test has an instance that must alert, beside some that must not.
rule_files: [alerts.yml]

tests:
  - name: stalled
    interval: 1m
    input_series:
      - { series: 'etl_backlog_oldest_file_age_seconds{instance="stuck"}', values: 0+60x30 }
      - { series: 'etl_records_total{instance="stuck",outcome="loaded"}', values: 500x30 }
      - { series: 'etl_files_total{instance="stuck",outcome="loaded"}', values: 5x30 }
      - { series: 'etl_backlog_oldest_file_age_seconds{instance="large file"}', values: 0+60x30 }
      - { series: 'etl_records_total{instance="large file",outcome="loaded"}', values: 0+500x30 }
      - { series: 'etl_files_total{instance="large file",outcome="loaded"}', values: 5x30 }
      - { series: 'etl_backlog_oldest_file_age_seconds{instance="skipping"}', values: 0+60x30 }
      - { series: 'etl_records_total{instance="skipping",outcome="loaded"}', values: 0x30 }
      - { series: 'etl_files_total{instance="skipping",outcome="skipped"}', values: 0+5x30 }
      - { series: 'etl_backlog_oldest_file_age_seconds{instance="idle"}', values: 0x30 }
      - { series: 'etl_records_total{instance="idle",outcome="loaded"}', values: 500x30 }
      - { series: 'etl_files_total{instance="idle",outcome="loaded"}', values: 5x30 }
    alert_rule_test:
      - { alertname: EtlStalled, eval_time: 14m }
      - alertname: EtlStalled
        eval_time: 17m
        exp_alerts:
          - exp_labels: { instance: stuck, severity: critical }
            exp_annotations:
              summary: Files are waiting at stuck, and nothing has been committed for 15 minutes.

  - name: backlog
    interval: 1m
    input_series:
      - { series: 'etl_backlog_files{instance="many"}', values: 2000x20 }
      - { series: 'etl_backlog_files{instance="burst"}', values: 2000-100x20 }
      - { series: 'etl_backlog_files{instance="old"}', values: 1x20 }
      - { series: 'etl_backlog_oldest_file_age_seconds{instance="old"}', values: 3700+60x20 }
    alert_rule_test:
      - alertname: EtlBacklog
        eval_time: 16m
        exp_alerts:
          - exp_labels: { instance: many, severity: warning }
            exp_annotations:
              summary: Over 1,000 files are waiting at many, or one has waited for over an hour.
          - exp_labels: { instance: old, severity: warning }
            exp_annotations:
              summary: Over 1,000 files are waiting at old, or one has waited for over an hour.

  - name: reject rate
    interval: 1m
    input_series:
      - { series: 'etl_records_total{instance="dirty",outcome="loaded"}', values: 0+90x30 }
      - { series: 'etl_records_total{instance="dirty",outcome="rejected"}', values: 0+10x30 }
      - { series: 'etl_records_total{instance="clean",outcome="loaded"}', values: 0+99x30 }
      - { series: 'etl_records_total{instance="clean",outcome="rejected"}', values: 0+1x30 }
      - { series: 'etl_records_total{instance="trickle",outcome="loaded"}', values: 0+1x30 }
      - { series: 'etl_records_total{instance="trickle",outcome="rejected"}', values: 0+1x30 }
    alert_rule_test:
      - alertname: EtlRejectRate
        eval_time: 25m
        exp_alerts:
          - exp_labels: { instance: dirty, severity: warning }
            exp_annotations: { summary: dirty rejects 10% of its records. }

  - name: failed files
    interval: 1m
    input_series:
      - { series: 'etl_files_total{instance="a",outcome="failed"}', values: 0x4 1x30 }
      - { series: 'etl_files_total{instance="a",outcome="loaded"}', values: 0+1x35 }
    alert_rule_test:
      - alertname: EtlFilesFailed
        eval_time: 6m
        exp_alerts:
          - exp_labels: { instance: a, outcome: failed, severity: warning }
            exp_annotations: { summary: Files have failed at a. Their notes are in failed/. }
      - { alertname: EtlFilesFailed, eval_time: 25m }

  - name: down
    interval: 1m
    input_series:
      - { series: 'etl_target_up{instance="a",target="gone"}', values: 1 0x9 }
      - { series: 'etl_target_up{instance="a",target="restarted"}', values: 1x6 0 1 1 }
      - { series: 'etl_inbox_up{instance="a"}', values: 1 0x9 }
      - { series: 'etl_inbox_up{instance="b"}', values: 1x10 }
      - { series: 'up{instance="c",job="etl-stream"}', values: 0x10 }
      - { series: 'up{instance="d",job="other"}', values: 0x10 }
    alert_rule_test:
      - alertname: EtlTargetDown
        eval_time: 7m
        exp_alerts:
          - exp_labels: { instance: a, target: gone, severity: critical }
            exp_annotations: { summary: a cannot reach gone. }
      - alertname: EtlInboxDown
        eval_time: 7m
        exp_alerts:
          - exp_labels: { instance: a, severity: critical }
            exp_annotations: { summary: a cannot list its inbox. }
      - alertname: EtlDaemonDown
        eval_time: 7m
        exp_alerts:
          - exp_labels: { instance: c, job: etl-stream, severity: critical }
            exp_annotations: { summary: c does not answer Prometheus. }
