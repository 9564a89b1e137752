global:
  scrape_interval: 15s
rule_files: [alerts.yaml]
scrape_configs:
  - job_name: tidemark
    authorization: { credentials_file: /tmp/tidemark_token }
    # A service's name resolves to each of its copies.
    dns_sd_configs:
      - { names: [ingest, process, sink, poll, dashboard], type: A, port: 8080, refresh_interval: 15s }
    relabel_configs:
      - { source_labels: [__meta_dns_name], target_label: service }
