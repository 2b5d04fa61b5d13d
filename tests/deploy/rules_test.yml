# For `promtool test rules`. Each rule is seen silent, then firing.
rule_files:
  - ../../deploy/prometheus/rules.yml

tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="pepstream", instance="a"}', values: 1 0 1 0 0}
      - {series: 'up{job="other", instance="b"}', values: 0x4}
      - {series: 'pepstream_ready{instance="a"}', values: 0x20}
      - {series: 'pepstream_store_healthy{instance="a"}', values: 1 1 0 0}
    alert_rule_test:
      - {eval_time: 3m, alertname: PepstreamDown}
      - eval_time: 4m
        alertname: PepstreamDown
        exp_alerts:
          - exp_labels: {severity: critical, job: pepstream, instance: a}
            exp_annotations: {summary: a does not answer. Its instruments run plain DDA and spool their scans.}
      - {eval_time: 10m, alertname: PepstreamNotReady}
      - eval_time: 16m
        alertname: PepstreamNotReady
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: a still cannot search. Check its log for the index build.}
      - {eval_time: 1m, alertname: PepstreamStoreFailing}
      - eval_time: 3m
        alertname: PepstreamStoreFailing
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations: {summary: a cannot write its store. Check the disk.}

  - interval: 1m
    input_series:
      - {series: 'pepstream_alert_active{instrument="QE", kind="spray_lost"}', values: 0 1 0}
      - {series: 'pepstream_alert_active{instrument="QE", kind="contamination"}', values: 0 1 0}
    alert_rule_test:
      - eval_time: 1m
        alertname: PepstreamSampleAtRisk
        exp_alerts:
          - exp_labels: {severity: critical, instrument: QE, kind: spray_lost}
            exp_annotations: {summary: "QE: spray_lost. The live page says what to check."}
      - eval_time: 1m
        alertname: PepstreamRunPoor
        exp_alerts:
          - exp_labels: {severity: warning, instrument: QE, kind: contamination}
            exp_annotations: {summary: "QE: contamination. The live page says what to check."}
      - {eval_time: 2m, alertname: PepstreamSampleAtRisk}
      - {eval_time: 2m, alertname: PepstreamRunPoor}

  - interval: 1m
    input_series:
      - {series: 'pepstream_reply_duration_seconds_bucket{instance="slow", le="0.05"}', values: 0+10x20}
      - {series: 'pepstream_reply_duration_seconds_bucket{instance="slow", le="1"}', values: 0+100x20}
      - {series: 'pepstream_reply_duration_seconds_bucket{instance="slow", le="+Inf"}', values: 0+100x20}
      - {series: 'pepstream_reply_duration_seconds_bucket{instance="quick", le="0.05"}', values: 0+99x20}
      - {series: 'pepstream_reply_duration_seconds_bucket{instance="quick", le="1"}', values: 0+100x20}
      - {series: 'pepstream_reply_duration_seconds_bucket{instance="quick", le="+Inf"}', values: 0+100x20}
      - {series: 'pepstream_errors_total{instance="a", code="invalid"}', values: 0+60x20}
      - {series: 'pepstream_errors_total{instance="a", code="type"}', values: 0+1x20}
    alert_rule_test:
      - {eval_time: 5m, alertname: PepstreamRepliesSlow}
      - eval_time: 15m
        alertname: PepstreamRepliesSlow
        exp_alerts:
          - exp_labels: {severity: warning, instance: slow}
            exp_annotations: {summary: slow takes over 50 ms for half its answers. Check the computer's load.}
      - {eval_time: 3m, alertname: PepstreamRefusingMessages}
      - eval_time: 15m
        alertname: PepstreamRefusingMessages
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, code: invalid}
            exp_annotations: {summary: a keeps refusing messages as invalid. Its log has the cause.}

  - interval: 1m
    input_series:
      - {series: 'pepstream_unacknowledged_failures{instrument="QE"}', values: 0 0 1 1 0}
      - {series: 'pepstream_queue_held{instrument="QE"}', values: 0 0 0 1 0}
    alert_rule_test:
      - {eval_time: 1m, alertname: PepstreamRunFailed}
      - eval_time: 2m
        alertname: PepstreamRunFailed
        exp_alerts:
          - exp_labels: {severity: warning, instrument: QE}
            exp_annotations: {summary: "QE has a failed run. Read its reasons on the page, and acknowledge it there."}
      - {eval_time: 2m, alertname: PepstreamQueueHeld}
      - eval_time: 3m
        alertname: PepstreamQueueHeld
        exp_alerts:
          - exp_labels: {severity: critical, instrument: QE}
            exp_annotations: {summary: QE waits after a failed run. Release its queue on the page.}
