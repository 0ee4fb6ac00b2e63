global:
  scrape_interval: 5s

scrape_configs:
  - job_name: dca-scheduler
    static_configs:
      - targets: ["scheduler:9464"]
