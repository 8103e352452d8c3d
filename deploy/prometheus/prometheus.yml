global:
  scrape_interval: 5s
  evaluation_interval: 5s
rule_files: [alerts.yml]
scrape_configs:
  - job_name: indexfeed
    authorization:
      credentials_file: /keys/monitor
    static_configs:
      - targets: ["indexfeed:8400"]
