scrape_configs:
  - job_name: hearken-hub
    static_configs:
      - targets: ["10.0.0.11:9465", "10.0.0.12:9465"]
