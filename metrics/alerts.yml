groups:
  - name: etl-stream
    rules:
      - alert: EtlStalled
        # A large file may take hours, so progress is counted in records as well as in files.
        expr: |
          etl_backlog_oldest_file_age_seconds > 600
          and on (job, instance) sum by (job, instance) (increase(etl_records_total[10m])) == 0
          and on (job, instance) sum by (job, instance) (increase(etl_files_total[10m])) == 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: Files are waiting at {{ $labels.instance }}, and nothing has been committed for 15 minutes.

      - alert: EtlBacklog
        expr: etl_backlog_files > 1000 or etl_backlog_oldest_file_age_seconds > 3600
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: Over 1,000 files are waiting at {{ $labels.instance }}, or one has waited for over an hour.

      - alert: EtlRejectRate
        expr: |
          sum by (job, instance) (increase(etl_records_total{outcome="rejected"}[15m]))
            / (sum by (job, instance) (increase(etl_records_total[15m])) >= 100) > 0.05
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: '{{ $labels.instance }} rejects {{ $value | humanizePercentage }} of its records.'

      - alert: EtlFilesFailed
        expr: increase(etl_files_total{outcome="failed"}[15m]) > 0
        labels:
          severity: warning
        annotations:
          summary: Files have failed at {{ $labels.instance }}. Their notes are in failed/.

      - alert: EtlTargetDown
        expr: etl_target_up == 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: '{{ $labels.instance }} cannot reach {{ $labels.target }}.'

      - alert: EtlInboxDown
        expr: etl_inbox_up == 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: '{{ $labels.instance }} cannot list its inbox.'

      - alert: EtlDaemonDown
        expr: up{job="etl-stream"} == 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: '{{ $labels.instance }} does not answer Prometheus.'
