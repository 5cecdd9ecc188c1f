# promtool test rules deploy/prometheus/alerts.test.yml
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: a violation fires at once, and for its object alone
    interval: 1m
    input_series:
      - { series: 'linmon_violations_total{object="cache"}', values: 0 0 0 1x60 }
      - { series: 'linmon_violations_total{object="jobs"}', values: 0x63 }
    alert_rule_test:
      - { alertname: LinmonViolation, eval_time: 2m, exp_alerts: [] }
      - alertname: LinmonViolation
        eval_time: 3m
        exp_alerts: &violation
          - exp_labels: { object: cache, severity: critical }
            exp_annotations:
              summary: cache is not linearizable
              runbook: docs/runbook.md#linmonviolation
      - { alertname: LinmonViolation, eval_time: 60m, exp_alerts: *violation }

  - name: a violation from before the first scrape fires
    interval: 1m
    input_series:
      - { series: 'linmon_violations_total{object="cache"}', values: _ _ 1 1 }
    alert_rule_test:
      - { alertname: LinmonViolation, eval_time: 1m, exp_alerts: [] }
      - { alertname: LinmonViolation, eval_time: 2m, exp_alerts: *violation }

  - name: a violation outlasts a restart by a quarter of an hour
    interval: 1m
    input_series:
      - { series: 'linmon_violations_total{object="cache"}', values: 0 1 stale 0x20 }
    alert_rule_test:
      - { alertname: LinmonViolation, eval_time: 2m, exp_alerts: *violation }
      - { alertname: LinmonViolation, eval_time: 15m, exp_alerts: *violation }
      - { alertname: LinmonViolation, eval_time: 17m, exp_alerts: [] }

  - name: an undecided window fires for a quarter of an hour, for its object alone, and is no violation
    interval: 1m
    input_series:
      - { series: 'linmon_undecided_windows_total{object="cache"}', values: 0x20 1x30 2x5 }
      - { series: 'linmon_undecided_windows_total{object="jobs"}', values: 0x60 }
      - { series: 'linmon_violations_total{object="cache"}', values: 0x60 }
    alert_rule_test:
      - { alertname: LinmonUndecidedWindow, eval_time: 20m, exp_alerts: [] }
      - alertname: LinmonUndecidedWindow
        eval_time: 21m
        exp_alerts: &undecided
          - exp_labels: { object: cache, severity: warning }
            exp_annotations:
              summary: A part of the history of cache was too hard to decide
              runbook: docs/runbook.md#linmonundecidedwindow
      - { alertname: LinmonViolation, eval_time: 21m, exp_alerts: [] }
      - { alertname: LinmonUndecidedWindow, eval_time: 40m, exp_alerts: [] }
      - { alertname: LinmonUndecidedWindow, eval_time: 53m, exp_alerts: *undecided }

  - name: an undecided window from before the first scrape fires
    interval: 1m
    input_series:
      - { series: 'linmon_undecided_windows_total{object="cache"}', values: _ _ 1x30 }
    alert_rule_test:
      - { alertname: LinmonUndecidedWindow, eval_time: 2m, exp_alerts: *undecided }
      - { alertname: LinmonUndecidedWindow, eval_time: 20m, exp_alerts: [] }

  - name: coverage that falls and stays low fires, however good it was before
    interval: 1m
    input_series:
      - { series: 'linmon_operations_verified_total{object="cache"}', values: 0+6000x59 360000+3000x30 }
      - { series: 'linmon_operations_unchecked_total{object="cache"}', values: 0x59 0+3000x30 }
      - { series: 'linmon_operations_shipped_total{object="cache"}', values: 0x90 }
    alert_rule_test:
      - { alertname: LinmonCoverageLow, eval_time: 60m, exp_alerts: [] }
      - { alertname: LinmonCoverageLow, eval_time: 69m, exp_alerts: [] }
      - alertname: LinmonCoverageLow
        eval_time: 75m
        exp_alerts:
          - exp_labels: { object: cache, severity: warning }
            exp_annotations:
              summary: Only 50% of the operations on cache are checked
              runbook: docs/runbook.md#linmoncoveragelow

  - name: an object of which nothing is checked fires
    interval: 1m
    input_series:
      - { series: 'linmon_operations_verified_total{object="cache"}', values: 0x20 }
      - { series: 'linmon_operations_unchecked_total{object="cache"}', values: 0+600x20 }
      - { series: 'linmon_operations_shipped_total{object="cache"}', values: 0x20 }
    alert_rule_test:
      - alertname: LinmonCoverageLow
        eval_time: 15m
        exp_alerts:
          - exp_labels: { object: cache, severity: warning }
            exp_annotations:
              summary: Only 0% of the operations on cache are checked
              runbook: docs/runbook.md#linmoncoveragelow

  - name: coverage is quiet for one gap, small losses, an idle object and a restart
    interval: 1m
    input_series:
      - { series: 'linmon_operations_verified_total{object="gap"}', values: 0+600x20 }
      - { series: 'linmon_operations_unchecked_total{object="gap"}', values: 0x9 9000x10 }
      - { series: 'linmon_operations_shipped_total{object="gap"}', values: 0x20 }
      - { series: 'linmon_operations_verified_total{object="lossy"}', values: 0+570x20 }
      - { series: 'linmon_operations_unchecked_total{object="lossy"}', values: 0+30x20 }
      - { series: 'linmon_operations_shipped_total{object="lossy"}', values: 0x20 }
      - { series: 'linmon_operations_verified_total{object="idle"}', values: 10x20 }
      - { series: 'linmon_operations_unchecked_total{object="idle"}', values: 90x20 }
      - { series: 'linmon_operations_shipped_total{object="idle"}', values: 0x20 }
      - { series: 'linmon_operations_verified_total{object="restarted"}', values: 9000+600x9 0+600x10 }
      - { series: 'linmon_operations_unchecked_total{object="restarted"}', values: 0x9 20x10 }
      - { series: 'linmon_operations_shipped_total{object="restarted"}', values: 0x20 }
    alert_rule_test:
      - { alertname: LinmonCoverageLow, eval_time: 13m, exp_alerts: [] }
      - { alertname: LinmonCoverageLow, eval_time: 20m, exp_alerts: [] }

  - name: coverage is quiet for a producer that ships nearly everything, and for its worker
    interval: 1m
    input_series:
      - { series: 'linmon_operations_verified_total{object="cache", instance="producer"}', values: 0x20 }
      - { series: 'linmon_operations_unchecked_total{object="cache", instance="producer"}', values: 0+6x20 }
      - { series: 'linmon_operations_shipped_total{object="cache", instance="producer"}', values: 0+594x20 }
      - { series: 'linmon_operations_verified_total{object="cache", instance="worker"}', values: 0+594x20 }
      - { series: 'linmon_operations_unchecked_total{object="cache", instance="worker"}', values: 0x20 }
      - { series: 'linmon_operations_shipped_total{object="cache", instance="worker"}', values: 0x20 }
    alert_rule_test:
      - { alertname: LinmonCoverageLow, eval_time: 20m, exp_alerts: [] }

  - name: a producer that sheds much fires, and so does a worker that misses much of what was shipped
    interval: 1m
    input_series:
      - { series: 'linmon_operations_verified_total{object="cache", instance="producer"}', values: 0x20 }
      - { series: 'linmon_operations_unchecked_total{object="cache", instance="producer"}', values: 0+120x20 }
      - { series: 'linmon_operations_shipped_total{object="cache", instance="producer"}', values: 0+480x20 }
      - { series: 'linmon_operations_verified_total{object="cache", instance="worker"}', values: 0+240x20 }
      - { series: 'linmon_operations_unchecked_total{object="cache", instance="worker"}', values: 0+240x20 }
      - { series: 'linmon_operations_shipped_total{object="cache", instance="worker"}', values: 0x20 }
    alert_rule_test:
      - alertname: LinmonCoverageLow
        eval_time: 15m
        exp_alerts:
          - exp_labels: { object: cache, instance: producer, severity: warning }
            exp_annotations:
              summary: Only 80% of the operations on cache are checked
              runbook: docs/runbook.md#linmoncoveragelow
          - exp_labels: { object: cache, instance: worker, severity: warning }
            exp_annotations:
              summary: Only 50% of the operations on cache are checked
              runbook: docs/runbook.md#linmoncoveragelow

  - name: a lag that keeps growing fires, and a burst or a small lag does not
    interval: 1m
    input_series:
      - { series: 'linmon_verifier_lag_seconds{object="cache"}', values: 0+60x10 0 }
      - { series: 'linmon_verifier_lag_seconds{object="burst"}', values: 0x4 60 120 180 90 0x2 }
      - { series: 'linmon_verifier_lag_seconds{object="busy"}', values: 5x11 }
    alert_rule_test:
      - { alertname: LinmonVerifierStalled, eval_time: 6m, exp_alerts: [] }
      - alertname: LinmonVerifierStalled
        eval_time: 8m
        exp_alerts:
          - exp_labels: { object: cache, severity: warning }
            exp_annotations:
              summary: The checking of cache is 8m 0s behind
              runbook: docs/runbook.md#linmonverifierstalled
      - { alertname: LinmonVerifierStalled, eval_time: 11m, exp_alerts: [] }

  - name: a worker that keeps failing fires, and one that starts or reconnects does not
    interval: 30s
    input_series:
      - { series: 'linmon_worker_failing{instance="a:9464"}', values: 1x7 0 1x3 0x8 }
      - { series: 'linmon_worker_failing{instance="b:9464"}', values: 1 0x4 1x2 0x12 }
    alert_rule_test:
      - { alertname: LinmonWorkerFailing, eval_time: 2m, exp_alerts: [] }
      - alertname: LinmonWorkerFailing
        eval_time: 5m
        exp_alerts:
          - exp_labels: { instance: "a:9464", severity: critical }
            exp_annotations:
              summary: The worker a:9464 cannot read batches or keep checkpoints
              runbook: docs/runbook.md#linmonworkerfailing
      - { alertname: LinmonWorkerFailing, eval_time: 9m, exp_alerts: [] }

  - name: a target that stays down fires, and a restart or another job does not
    interval: 1m
    input_series:
      - { series: 'up{job="linmon", instance="a:9464"}', values: 1 1 0x5 }
      - { series: 'up{job="linmon", instance="b:9464"}', values: 1 1 1 1 0 1 1 1 }
      - { series: 'up{job="node", instance="c:9100"}', values: 0x7 }
    alert_rule_test:
      - { alertname: LinmonTargetMissing, eval_time: 3m, exp_alerts: [] }
      - alertname: LinmonTargetMissing
        eval_time: 4m
        exp_alerts:
          - exp_labels: { job: linmon, instance: "a:9464", severity: critical }
            exp_annotations:
              summary: Prometheus cannot scrape a:9464
              runbook: docs/runbook.md#linmontargetmissing

  - name: a job that has lost its last target fires
    interval: 1m
    input_series:
      - { series: 'up{job="linmon", instance="a:9464"}', values: 1 1 stale }
    alert_rule_test:
      - { alertname: LinmonTargetMissing, eval_time: 3m, exp_alerts: [] }
      - alertname: LinmonTargetMissing
        eval_time: 4m
        exp_alerts:
          - exp_labels: { job: linmon, severity: critical }
            exp_annotations:
              summary: Prometheus cannot scrape any monitor
              runbook: docs/runbook.md#linmontargetmissing

  - name: a host that stays silent fires, and one that is soon back does not
    interval: 1m
    input_series:
      - { series: 'linmon_hosts{object="cell", state="reporting"}', values: 3 2 3 2 2 2 3 }
      - { series: 'linmon_hosts{object="cell", state="silent"}', values: 0 1 0 1 1 1 0 }
    alert_rule_test:
      - { alertname: LinmonHostMissing, eval_time: 4m, exp_alerts: [] }
      - alertname: LinmonHostMissing
        eval_time: 5m
        exp_alerts:
          - exp_labels: { object: cell, state: silent, severity: warning }
            exp_annotations:
              summary: cell is not checked, since a host is silent
              runbook: docs/runbook.md#linmonhostmissing
      - { alertname: LinmonHostMissing, eval_time: 6m, exp_alerts: [] }
