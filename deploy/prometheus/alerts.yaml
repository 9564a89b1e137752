groups:
  - name: tidemark
    rules:
      - alert: TidemarkStageDown
        # A container that has stopped leaves DNS, and so has no `up` at all.
        expr: >-
          up{job="tidemark"} == 0 or absent(up{job="tidemark", service="ingest"})
          or absent(up{job="tidemark", service="process"}) or absent(up{job="tidemark", service="sink"})
        for: 2m
        annotations: { summary: "{{ $labels.service }} does not answer." }
      - alert: TidemarkStageStuck
        expr: >-
          max by (pipeline, stage, name) (tidemark_lag_records) > 0
          unless sum by (pipeline, stage, name) (increase(tidemark_commit_seconds_count[5m])) > 0
        for: 5m
        annotations: { summary: "{{ $labels.name }} has input waiting, and commits nothing." }
      - alert: TidemarkFallingBehind
        expr: max by (pipeline, name) (tidemark_lag_records{stage="source"}) > 1e6
        for: 10m
        annotations: { summary: "{{ $labels.name }} is more than a million events behind." }
      - alert: TidemarkWatermarkHeld
        expr: >-
          max by (pipeline, name) (tidemark_watermark_delay_seconds{stage="source"}) > 1800
          and sum by (pipeline, name) (increase(tidemark_events_in_total{stage="source"}[10m])) > 0
        for: 10m
        annotations: { summary: "Events of {{ $labels.name }} are coming, but its watermark is over 30 minutes old." }
      - alert: TidemarkDeadLetters
        expr: sum by (stage, name) (rate(tidemark_dead_total[5m])) > 0.01 * sum by (stage, name) (rate(tidemark_events_in_total[5m]))
        for: 10m
        annotations: { summary: "Over 1% of the events of {{ $labels.name }} are dead letters. See status --dead." }
      - alert: TidemarkTaskFailing
        expr: max by (pipeline, stage, name) (tidemark_failing_tasks) > 0
        for: 1m
        annotations: { summary: "A task of {{ $labels.name }} is failing or has stopped. See status." }
      - alert: TidemarkMostlyLate
        expr: >-
          sum by (pipeline, name) (rate(tidemark_late_total{stage="source"}[5m]))
          > 0.5 * sum by (pipeline, name) (rate(tidemark_events_in_total{stage="source"}[5m]))
        for: 5m
        annotations: { summary: "Most events of {{ $labels.name }} are late. See status." }
      - alert: TidemarkMostlyRejected
        expr: >-
          sum by (stage, name) (rate(tidemark_dead_total{stage=~"ingest|source"}[5m]))
          > 0.5 * sum by (stage, name) (rate(tidemark_events_in_total{stage=~"ingest|source"}[5m]))
        for: 2m
        annotations: { summary: "Most events of {{ $labels.name }} are rejected. See status --dead." }
