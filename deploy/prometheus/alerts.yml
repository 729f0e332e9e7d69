# Alerts for rpkispool. docs/monitoring.md says what to do about each.
groups:
  - name: rpkispool-archive
    rules:
      # The newest day ended 24 hours after its timestamp, and the next one 48.
      # Only the clock is needed, so this fires even if the job never runs again.
      # The build's --wait is added, where it has reported one.
      - alert: RpkispoolDayOverdue
        expr: |
          time() - (rpkispool_last_published_day_timestamp_seconds != 0)
            - (rpkispool_wait_seconds or 0 * rpkispool_last_published_day_timestamp_seconds) > (48 + 6) * 3600
        for: 15m
        labels:
          severity: critical
        annotations:
          summary: Yesterday is not published, six hours after its end and the wait.

      # A new installation gets two days for its first day to end and be built.
      - alert: RpkispoolNothingPublished
        expr: rpkispool_last_published_day_timestamp_seconds == 0
        for: 2d
        labels:
          severity: critical
        annotations:
          summary: The archive has no day, two days after the first build.

      # The first build has held it. There is still time to mend the input.
      - alert: RpkispoolDayWaiting
        expr: rpkispool_day_waiting == 1
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.day }} is not whole, and waits for its input."

      # Longer than from one build to the next, which refills an emptied Pushgateway.
      - alert: RpkispoolBuildUnseen
        expr: absent(rpkispool_last_published_day_timestamp_seconds)
        for: 7h
        labels:
          severity: critical
        annotations:
          summary: No build has reported what is published.

      # A Pushgateway that is not emptied keeps the last push for ever.
      - alert: RpkispoolBuildUnseen
        expr: time() - rpkispool_last_run_timestamp_seconds{task="build"} > 7 * 3600
        for: 15m
        labels:
          severity: critical
          task: build
        annotations:
          summary: No build has reported what is published.

      # Long enough for the next build to try again.
      - alert: RpkispoolDayMissing
        expr: rpkispool_day_missing == 1
        for: 7h
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.day }} is due and not published."

      - alert: RpkispoolDayDamaged
        expr: rpkispool_day_omissions > 0
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.day }} is published with omissions ({{ $value }})."

      - alert: RpkispoolObjectsMissing
        expr: rpkispool_day_missing_objects > 0
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.day }} lacks objects that its runs need ({{ $value }})."

      - alert: RpkispoolInputLate
        expr: rpkispool_day_late_inputs > 0
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.day }} has input that came after its build ({{ $value }})."

      - alert: RpkispoolNodeSilent
        expr: rpkispool_node_coverage_ratio < 0.5
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.node }} has runs in {{ $value | humanizePercentage }} of the newest day's hours."

      # The journal keeps a finding until a scrub has read the day and found it sound.
      - alert: RpkispoolScrubFoundDamage
        expr: rpkispool_scrub_damaged > 0
        labels:
          severity: critical
        annotations:
          summary: "Some published days have lost or damaged files ({{ $value }})."

      # Over two daily runs, since one may meet a day that is being published.
      - alert: RpkispoolScrubInDoubt
        expr: rpkispool_scrub_doubtful > 0
        for: 30h
        labels:
          severity: warning
        annotations:
          summary: "Scrub cannot tell whether some days are sound ({{ $value }})."

      # Only the clock is needed, so this fires even if the job never runs again.
      - alert: RpkispoolDayUnread
        expr: time() - rpkispool_scrub_oldest_read_timestamp_seconds > rpkispool_scrub_cycle_seconds + 3 * 86400
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: Some day has gone unread for three days longer than the scrub's cycle.

      # The fourth line is for a task that has never succeeded. One that has not run
      # for a day is taken to be suspended; if it is the build, BuildUnseen stays on.
      - alert: RpkispoolTaskFailing
        expr: |
          (
            time() - rpkispool_last_success_timestamp_seconds{task="gather"} > 3600
            or time() - rpkispool_last_success_timestamp_seconds{task=~"build|tabulate|publish"} > 13 * 3600
            or time() - rpkispool_last_success_timestamp_seconds{task="scrub"} > 54 * 3600
            or (rpkispool_last_run_timestamp_seconds{task!="capture"} unless rpkispool_last_success_timestamp_seconds)
          )
          unless time() - rpkispool_last_run_timestamp_seconds > 24 * 3600
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.task }} keeps failing, or no longer runs."

  # This group stays last, since node-alerts.yml is made of it.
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
