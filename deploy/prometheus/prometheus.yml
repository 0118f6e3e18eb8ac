global:
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: tailrace # TailraceDaemonDown looks for this name
    static_configs:
      - targets: ["daemon:9464"]
  - job_name: tailrace-worker
    dns_sd_configs:
      - { names: [worker], type: A, port: 9465 }
