global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: tickvar
    dns_sd_configs:  # one record for each worker
      - {names: [tickvar], type: A, port: 9464}
