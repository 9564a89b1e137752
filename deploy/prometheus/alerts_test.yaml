rule_files: [alerts.yaml]
tests:
  - name: each rule fires on its fault, and on nothing else
    interval: 1m
    input_series:
      - { series: 'up{job="tidemark", service="ingest"}', values: 1x30 }
      - { series: 'up{job="tidemark", service="process"}', values: 1x30 }
      - { series: 'tidemark_lag_records{pipeline="p", stage="sink", name="stuck"}', values: 5x30 }
      - { series: 'tidemark_commit_seconds_count{pipeline="p", stage="sink", name="stuck"}', values: 9x30 }
      - { series: 'tidemark_lag_records{pipeline="p", stage="source", name="busy"}', values: 2000000x30 }
      - { series: 'tidemark_commit_seconds_count{pipeline="p", stage="source", name="busy"}', values: 0+60x30 }
      - { series: 'tidemark_events_in_total{pipeline="p", stage="source", name="busy"}', values: 0+100x30 }
      - { series: 'tidemark_dead_total{pipeline="p", stage="source", name="busy"}', values: 0+2x30 }
      - { series: 'tidemark_watermark_delay_seconds{pipeline="p", stage="source", name="busy"}', values: 9000x30 }
      - { series: 'tidemark_watermark_delay_seconds{pipeline="p", stage="source", name="idle"}', values: 9000x30 }
      - { series: 'tidemark_late_total{pipeline="p", stage="source", name="busy"}', values: 0+40x30 }
      - { series: 'tidemark_events_in_total{pipeline="p", stage="source", name="slow"}', values: 0+100x30 }
      - { series: 'tidemark_late_total{pipeline="p", stage="source", name="slow"}', values: 0+60x30 }
      - { series: 'tidemark_events_in_total{stage="ingest", name="wrong"}', values: 0+100x30 }
      - { series: 'tidemark_dead_total{stage="ingest", name="wrong"}', values: 0+60x30 }
      - { series: 'tidemark_failing_tasks{pipeline="p", stage="sink", name="broken"}', values: 1x30 }
      - { series: 'tidemark_failing_tasks{pipeline="p", stage="source", name="busy"}', values: 0x30 }
    promql_expr_test:
      - expr: count by (alertname, name, service) (ALERTS{alertstate="firing"})
        eval_time: 25m
        exp_samples:
          - { labels: '{alertname="TidemarkStageDown", service="sink"}', value: 1 }
          - { labels: '{alertname="TidemarkStageStuck", name="stuck"}', value: 1 }
          - { labels: '{alertname="TidemarkFallingBehind", name="busy"}', value: 1 }
          - { labels: '{alertname="TidemarkWatermarkHeld", name="busy"}', value: 1 }
          - { labels: '{alertname="TidemarkDeadLetters", name="busy"}', value: 1 }
          - { labels: '{alertname="TidemarkDeadLetters", name="wrong"}', value: 1 }
          - { labels: '{alertname="TidemarkMostlyRejected", name="wrong"}', value: 1 }
          - { labels: '{alertname="TidemarkMostlyLate", name="slow"}', value: 1 }
          - { labels: '{alertname="TidemarkTaskFailing", name="broken"}', value: 1 }
