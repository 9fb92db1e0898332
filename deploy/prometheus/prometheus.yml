global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

# The alerts look for jobs whose names begin with "sattorrent". A daemon's metrics are on its --rpc port.
scrape_configs:
  - job_name: sattorrent-tracker
    static_configs:
      - targets: ["127.0.0.1:6969"]
