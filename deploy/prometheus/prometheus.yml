global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files:
  - rules.yml

scrape_configs:
  # Each target in this file names its own job: dca-scheduler or dca-sim.
  - job_name: dca-scheduler
    file_sd_configs:
      - files: [targets.yml]
