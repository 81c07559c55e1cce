global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

# Each worker is scraped twice, and each series is kept from one of the two.
scrape_configs:
  - job_name: tickvar
    dns_sd_configs: &workers  # one record for each worker
      - {names: [tickvar], type: A, port: 9464, refresh_interval: 2s}
    metric_relabel_configs:
      - action: drop
        source_labels: [__name__]
        regex: &health "tickvar_(worker_ready|stalled_seconds|dead_letters_total|latency_seconds_.+|\
          latest_bar_end_seconds|next_bar_due_seconds)"

  # The few series that show within 15 s that forecasts have stopped. /metrics costs too much to read this often.
  - job_name: tickvar-health
    metrics_path: /metrics/health
    scrape_interval: 1s
    dns_sd_configs: *workers
    metric_relabel_configs:
      - {action: keep, source_labels: [__name__], regex: *health}
      - {target_label: job, replacement: tickvar}
