# The alerts for a site that has only nodes. docs/monitoring.md says what to do about each.
# Code generated from alerts.yml by "go test ./internal/cli/metrics -update". DO NOT EDIT.
groups:
  - name: rpkispool-vantage-point
    rules:
      # A refused run is lost for good, so one is enough. The node's clock may be wrong.
      - alert: RpkispoolRunRefused
        expr: abs(time() - rpkispool_last_refusal_timestamp_seconds) < 2 * 3600
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.node }} has refused a run of its validator."

      # It does not wait, since the node's next run may end it.
      - alert: RpkispoolClockAhead
        expr: rpkispool_last_capture_timestamp_seconds - time() > 300
        labels:
          severity: warning
        annotations:
          summary: "The last run of {{ $labels.node }} lies in the future."

      - alert: RpkispoolCaptureStale
        expr: time() - rpkispool_last_capture_timestamp_seconds > 3600
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.node }} has captured no validator run for over an hour."

      - alert: RpkispoolValidatorFailing
        expr: rpkispool_validator_consecutive_failures >= 3
        labels:
          severity: warning
        annotations:
          summary: "The validator of {{ $labels.node }} has failed {{ $value }} times in a row."

      # rpki-client exits 0 even if it has reached nothing.
      - alert: RpkispoolValidatorEmpty
        expr: rpkispool_last_capture_manifests == 0 or rpkispool_last_capture_vrps == 0
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: "The runs of {{ $labels.node }} have no manifests or no VRPs."

      - alert: RpkispoolValidatorShrunk
        expr: |
          0 < rpkispool_last_capture_manifests / max_over_time(rpkispool_last_capture_manifests[3d]) < 0.8
          or 0 < rpkispool_last_capture_vrps / max_over_time(rpkispool_last_capture_vrps[3d]) < 0.8
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: "The runs of {{ $labels.node }} have {{ $value | humanizePercentage }} of what they had."

      # A run waits for up to an hour in the ordinary way.
      - alert: RpkispoolUploadStuck
        expr: time() - (rpkispool_oldest_waiting_timestamp_seconds > 0) > 2 * 3600
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.node }} holds runs that are over two hours old."
