# A whole configuration for Prometheus. To add etl-stream to your own, take the rule file and the job.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  # The alerts and the dashboard know the daemons by this name.
  - job_name: etl-stream
    static_configs:
      - targets: ['127.0.0.1:9464']
