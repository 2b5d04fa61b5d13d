# The service judges each run itself, since only it knows loading from failure. These rules pass its verdicts on, and
# add what a service cannot say of itself.
groups:
  - name: pepstream
    rules:
      - alert: PepstreamDown
        expr: up{job="pepstream"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer. Its instruments run plain DDA and spool their scans."

      - alert: PepstreamNotReady
        expr: pepstream_ready == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} still cannot search. Check its log for the index build."

      - alert: PepstreamStoreFailing
        expr: pepstream_store_healthy == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot write its store. Check the disk."

      - alert: PepstreamSampleAtRisk
        expr: pepstream_alert_active{kind=~"spray_lost|empty_injection|acquisition_stopped|calibration_lost|qc_failing"} == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instrument }}: {{ $labels.kind }}. The live page says what to check."

      - alert: PepstreamRunPoor
        expr: pepstream_alert_active{kind!~"spray_lost|empty_injection|acquisition_stopped|calibration_lost|qc_failing"} == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instrument }}: {{ $labels.kind }}. The live page says what to check."

      - alert: PepstreamRepliesSlow
        expr: histogram_quantile(0.5, rate(pepstream_reply_duration_seconds_bucket[2m])) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} takes over 50 ms for half its answers. Check the computer's load."

      - alert: PepstreamRefusingMessages
        expr: rate(pepstream_errors_total[5m]) > 0.1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps refusing messages as {{ $labels.code }}. Its log has the cause."

      - alert: PepstreamRunFailed
        expr: pepstream_unacknowledged_failures > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instrument }} has a failed run. Read its reasons on the page, and acknowledge it there."

      - alert: PepstreamQueueHeld
        expr: pepstream_queue_held == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instrument }} waits after a failed run. Release its queue on the page."
