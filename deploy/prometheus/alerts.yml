groups:
  - name: linmon
    rules:
      # The value and not its increase, which is 0 for a counter that is first scraped at 1. The range
      # keeps the alert up through a failed scrape, a restart or the deletion of the object.
      - alert: LinmonViolation
        expr: max_over_time(linmon_violations_total[15m]) > 0
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.object }} is not linearizable"
          runbook: docs/runbook.md#linmonviolation

      # The second half is for a counter that is first scraped above 0, whose increase is 0.
      - alert: LinmonUndecidedWindow
        expr: |
          increase(linmon_undecided_windows_total[15m]) > 0
            or (linmon_undecided_windows_total > 0 unless linmon_undecided_windows_total offset 15m)
        labels:
          severity: warning
        annotations:
          summary: "A part of the history of {{ $labels.object }} was too hard to decide"
          runbook: docs/runbook.md#linmonundecidedwindow

      # Operations that still wait are on neither side, so an idle object or a stalled verifier gives
      # NaN, which is not below anything. A producer verifies nothing: what it ships, the workers answer for.
      - alert: LinmonCoverageLow
        expr: |
          (rate(linmon_operations_verified_total[5m]) + rate(linmon_operations_shipped_total[5m]))
            / (
              rate(linmon_operations_verified_total[5m]) + rate(linmon_operations_shipped_total[5m])
                + rate(linmon_operations_unchecked_total[5m])
            )
            < 0.9
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "Only {{ $value | humanizePercentage }} of the operations on {{ $labels.object }} are checked"
          runbook: docs/runbook.md#linmoncoveragelow

      - alert: LinmonVerifierStalled
        expr: linmon_verifier_lag_seconds > 60
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "The checking of {{ $labels.object }} is {{ $value | humanizeDuration }} behind"
          runbook: docs/runbook.md#linmonverifierstalled

      - alert: LinmonHostMissing
        expr: linmon_hosts{state!="reporting"} > 0
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.object }} is not checked, since a host is {{ $labels.state }}"
          runbook: docs/runbook.md#linmonhostmissing

      # A worker that has read nothing has no object, and so no lag. The average also catches one that
      # succeeds now and then.
      - alert: LinmonWorkerFailing
        expr: avg_over_time(linmon_worker_failing[2m]) > 0.5
        for: 3m
        labels:
          severity: critical
        annotations:
          summary: "The worker {{ $labels.instance }} cannot read batches or keep checkpoints"
          runbook: docs/runbook.md#linmonworkerfailing

      # A target that service discovery has dropped has no `up` at all.
      - alert: LinmonTargetMissing
        expr: up{job="linmon"} == 0 or absent(up{job="linmon"})
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: 'Prometheus cannot scrape {{ or $labels.instance "any monitor" }}'
          runbook: docs/runbook.md#linmontargetmissing
