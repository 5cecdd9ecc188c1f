global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  # The alerts and the dashboard look for this job name. /metrics needs no token.
  - job_name: linmon
    static_configs:
      - targets: ["worker-0:9464", "worker-1:9464", "producer:9464"]
