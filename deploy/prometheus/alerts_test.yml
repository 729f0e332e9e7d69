# promtool test rules alerts_test.yml
#
# The tests' clock starts at 0, which is midnight: yesterday began at -86400.
rule_files: [alerts.yml]
evaluation_interval: 5m

tests:
  - name: a healthy archive and vantage point raise nothing
    interval: 5m
    input_series:
      # Each day is published at 01:40.
      - series: rpkispool_last_published_day_timestamp_seconds{task="build"}
        values: -172800x19 -86400x287 1x287 # 0 would stand for none
      - series: rpkispool_last_run_timestamp_seconds{task="build"}
        values: 0x71 21600x71 43200x71 64800x71 86400x71 108000x71 129600x71 151200x72
      - series: rpkispool_last_success_timestamp_seconds{task="build"}
        values: 0x71 21600x71 43200x71 64800x71 86400x71 108000x71 129600x71 151200x72
      - series: rpkispool_day_missing{task="build",day="1969-12-31"}
        values: 0x576
      - series: rpkispool_day_omissions{task="build",day="1969-12-31"}
        values: 0x576
      - series: rpkispool_day_late_inputs{task="build",day="1969-12-31"}
        values: 0x576
      - series: rpkispool_node_coverage_ratio{task="build",node="ams1"}
        values: 0.9x576
      - series: rpkispool_last_run_timestamp_seconds{task="gather"}
        values: 0+300x576
      - series: rpkispool_last_success_timestamp_seconds{task="gather"}
        values: 0+300x576
      - series: rpkispool_last_capture_timestamp_seconds{task="capture",node="ams1"}
        values: 0+300x576
      - series: rpkispool_oldest_waiting_timestamp_seconds{task="capture",node="ams1"}
        values: 0x576
    promql_expr_test:
      - expr: count_over_time(ALERTS[2d])
        eval_time: 2d
        exp_samples: []

  - name: the job stops running, and the Pushgateway keeps its last values
    interval: 5m
    input_series:
      - series: rpkispool_last_published_day_timestamp_seconds{task="build"}
        values: -86400x400
      - series: rpkispool_last_success_timestamp_seconds{task="build"}
        values: 0x400
      - series: rpkispool_last_run_timestamp_seconds{task="build"}
        values: 0x400
    alert_rule_test:
      - {alertname: RpkispoolBuildUnseen, eval_time: 7h}
      - alertname: RpkispoolBuildUnseen
        eval_time: 33h
        exp_alerts:
          - exp_labels: {severity: critical, task: build}
            exp_annotations: {summary: No build has reported what is published.}
      - {alertname: RpkispoolDayOverdue, eval_time: 30h}
      - alertname: RpkispoolDayOverdue
        eval_time: 31h
        exp_alerts:
          - exp_labels: {severity: critical, task: build}
            exp_annotations: {summary: "Yesterday is not published, six hours after its end and the wait."}
      - {alertname: RpkispoolTaskFailing, eval_time: 13h}
      - alertname: RpkispoolTaskFailing
        eval_time: 14h
        exp_alerts:
          - exp_labels: {severity: warning, task: build}
            exp_annotations: {summary: "build keeps failing, or no longer runs."}

  - name: the job never runs, or never gets its metrics out
    interval: 5m
    alert_rule_test:
      - {alertname: RpkispoolBuildUnseen, eval_time: 6h}
      - alertname: RpkispoolBuildUnseen
        eval_time: 8h
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: No build has reported what is published.}

  - name: a gap behind the newest day, beside one that the next build fills
    interval: 5m
    input_series:
      - series: rpkispool_day_missing{task="build",day="1969-12-29"}
        values: 1x100
      - series: rpkispool_day_missing{task="build",day="1969-12-30"}
        values: 1x74 0x25
    alert_rule_test:
      - {alertname: RpkispoolDayMissing, eval_time: 6h}
      - alertname: RpkispoolDayMissing
        eval_time: 8h
        exp_alerts:
          - exp_labels: {severity: critical, task: build, day: "1969-12-29"}
            exp_annotations: {summary: 1969-12-29 is due and not published.}

  - name: damage and late input, until a rebuild
    interval: 5m
    input_series:
      - series: rpkispool_day_omissions{task="build",day="1969-12-31"}
        values: 2x12 0x12
      - series: rpkispool_day_late_inputs{task="build",day="1969-12-31"}
        values: 1x12 0x12
    alert_rule_test:
      - alertname: RpkispoolDayDamaged
        eval_time: 1h
        exp_alerts:
          - exp_labels: {severity: warning, task: build, day: "1969-12-31"}
            exp_annotations: {summary: 1969-12-31 is published with omissions (2).}
      - alertname: RpkispoolInputLate
        eval_time: 1h
        exp_alerts:
          - exp_labels: {severity: warning, task: build, day: "1969-12-31"}
            exp_annotations: {summary: 1969-12-31 has input that came after its build (1).}
      - {alertname: RpkispoolDayDamaged, eval_time: 2h}
      - {alertname: RpkispoolInputLate, eval_time: 2h}

  - name: a node is absent from the newest day
    interval: 5m
    input_series:
      - series: rpkispool_node_coverage_ratio{task="build",node="ams1"}
        values: 1x12
      - series: rpkispool_node_coverage_ratio{task="build",node="syd1"}
        values: 0x12
    alert_rule_test:
      - alertname: RpkispoolNodeSilent
        eval_time: 1h
        exp_alerts:
          - exp_labels: {severity: warning, task: build, node: syd1}
            exp_annotations: {summary: syd1 has runs in 0% of the newest day's hours.}

  - name: gather stops succeeding, and publish never has
    interval: 5m
    input_series:
      - series: rpkispool_last_success_timestamp_seconds{task="gather"}
        values: 0x24
      - series: rpkispool_last_run_timestamp_seconds{task="gather"}
        values: 0+300x24
      - series: rpkispool_last_run_timestamp_seconds{task="publish"}
        values: 0+300x24
    alert_rule_test:
      - alertname: RpkispoolTaskFailing
        eval_time: 2h
        exp_alerts:
          - exp_labels: {severity: warning, task: gather}
            exp_annotations: {summary: "gather keeps failing, or no longer runs."}
          - exp_labels: {severity: warning, task: publish}
            exp_annotations: {summary: "publish keeps failing, or no longer runs."}

  - name: tabulate goes on running, and no longer succeeds
    interval: 5m
    input_series:
      - series: rpkispool_last_success_timestamp_seconds{task="tabulate"}
        values: 0x180
      - series: rpkispool_last_run_timestamp_seconds{task="tabulate"}
        values: 0+300x180
    alert_rule_test:
      - {alertname: RpkispoolTaskFailing, eval_time: 13h}
      - alertname: RpkispoolTaskFailing
        eval_time: 14h
        exp_alerts:
          - exp_labels: {severity: warning, task: tabulate}
            exp_annotations: {summary: "tabulate keeps failing, or no longer runs."}

  - name: a vantage point stops capturing, and cannot upload
    interval: 5m
    input_series:
      - series: rpkispool_last_capture_timestamp_seconds{task="capture",node="ams1"}
        values: 60x36
      - series: rpkispool_oldest_waiting_timestamp_seconds{task="capture",node="ams1"}
        values: 60x36
    alert_rule_test:
      - {alertname: RpkispoolCaptureStale, eval_time: 1h}
      - alertname: RpkispoolCaptureStale
        eval_time: 2h
        exp_alerts:
          - exp_labels: {severity: warning, task: capture, node: ams1}
            exp_annotations: {summary: ams1 has captured no validator run for over an hour.}
      - {alertname: RpkispoolUploadStuck, eval_time: 2h}
      - alertname: RpkispoolUploadStuck
        eval_time: 3h
        exp_alerts:
          - exp_labels: {severity: warning, task: capture, node: ams1}
            exp_annotations: {summary: ams1 holds runs that are over two hours old.}

  - name: a new installation has two days for its first day
    interval: 5m
    input_series:
      - series: rpkispool_last_published_day_timestamp_seconds{task="build"}
        values: 0x900
    alert_rule_test:
      - {alertname: RpkispoolDayOverdue, eval_time: 3d}
      - {alertname: RpkispoolNothingPublished, eval_time: 47h}
      - alertname: RpkispoolNothingPublished
        eval_time: 49h
        exp_alerts:
          - exp_labels: {severity: critical, task: build}
            exp_annotations: {summary: "The archive has no day, two days after the first build."}

  - name: a day that waits is not overdue until the wait is over
    interval: 5m
    input_series:
      - series: rpkispool_last_published_day_timestamp_seconds{task="build"}
        values: -172800x240
      - series: rpkispool_wait_seconds{task="build"}
        values: 43200x240
      - series: rpkispool_day_waiting{task="build",day="1969-12-31"}
        values: 1x240
    alert_rule_test:
      - alertname: RpkispoolDayWaiting
        eval_time: 2h
        exp_alerts:
          - exp_labels: {severity: warning, task: build, day: "1969-12-31"}
            exp_annotations: {summary: "1969-12-31 is not whole, and waits for its input."}
      - {alertname: RpkispoolDayOverdue, eval_time: 18h}
      - alertname: RpkispoolDayOverdue
        eval_time: 19h
        exp_alerts:
          - exp_labels: {severity: critical, task: build}
            exp_annotations: {summary: "Yesterday is not published, six hours after its end and the wait."}

  - name: a suspended gather is forgotten, whether or not it ever succeeded
    interval: 5m
    input_series:
      - series: rpkispool_last_run_timestamp_seconds{task="gather",job="worked"}
        values: 0x600
      - series: rpkispool_last_success_timestamp_seconds{task="gather",job="worked"}
        values: 0x600
      - series: rpkispool_last_run_timestamp_seconds{task="gather",job="failed"}
        values: 0x600
    alert_rule_test:
      - {alertname: RpkispoolTaskFailing, eval_time: 25h}

  - name: a day lacks objects, and a validator fails
    interval: 5m
    input_series:
      - series: rpkispool_day_missing_objects{task="build",day="1969-12-31"}
        values: 40x12
      - series: rpkispool_validator_consecutive_failures{task="capture",node="ams1"}
        values: 0 1 2 3 0
    alert_rule_test:
      - alertname: RpkispoolObjectsMissing
        eval_time: 1h
        exp_alerts:
          - exp_labels: {severity: critical, task: build, day: "1969-12-31"}
            exp_annotations: {summary: 1969-12-31 lacks objects that its runs need (40).}
      - {alertname: RpkispoolValidatorFailing, eval_time: 10m}
      - alertname: RpkispoolValidatorFailing
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, task: capture, node: ams1}
            exp_annotations: {summary: The validator of ams1 has failed 3 times in a row.}
      - {alertname: RpkispoolValidatorFailing, eval_time: 20m}

  - name: one validator reaches nothing, and another loses half
    interval: 5m
    input_series:
      - series: rpkispool_last_capture_manifests{task="capture",node="ams1"}
        values: 0x12 54000x12
      - series: rpkispool_last_capture_vrps{task="capture",node="ams1"}
        values: 0x12 1000000x12
      - series: rpkispool_last_capture_manifests{task="capture",node="zur1"}
        values: 54000x12 53000x12
      - series: rpkispool_last_capture_vrps{task="capture",node="zur1"}
        values: 1000000x12 500000x12
    alert_rule_test:
      - alertname: RpkispoolValidatorEmpty
        eval_time: 45m
        exp_alerts:
          - exp_labels: {severity: warning, task: capture, node: ams1}
            exp_annotations: {summary: The runs of ams1 have no manifests or no VRPs.}
      - {alertname: RpkispoolValidatorShrunk, eval_time: 45m}
      - {alertname: RpkispoolValidatorEmpty, eval_time: 2h}
      - alertname: RpkispoolValidatorShrunk
        eval_time: 2h
        exp_alerts:
          - exp_labels: {severity: warning, task: capture, node: zur1}
            exp_annotations: {summary: The runs of zur1 have 50% of what they had.}

  - name: a node refuses one run, and another refuses them all
    interval: 5m
    input_series:
      - series: rpkispool_last_refusal_timestamp_seconds{task="capture",node="ams1"}
        values: 0x36
      - series: rpkispool_last_refusal_timestamp_seconds{task="capture",node="zur1"}
        values: _x12 3600+300x24
    alert_rule_test:
      - alertname: RpkispoolRunRefused
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning, task: capture, node: ams1}
            exp_annotations: {summary: ams1 has refused a run of its validator.}
      - alertname: RpkispoolRunRefused
        eval_time: 3h
        exp_alerts:
          - exp_labels: {severity: warning, task: capture, node: zur1}
            exp_annotations: {summary: zur1 has refused a run of its validator.}

  - name: one run is a day ahead, beside a clock that is a minute fast
    interval: 5m
    input_series:
      - series: rpkispool_last_capture_timestamp_seconds{task="capture",node="ams1"}
        values: 0 0 87000 87000 1200
      - series: rpkispool_last_capture_timestamp_seconds{task="capture",node="zur1"}
        values: 60+300x4
    alert_rule_test:
      - alertname: RpkispoolClockAhead
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning, task: capture, node: ams1}
            exp_annotations: {summary: The last run of ams1 lies in the future.}
      - {alertname: RpkispoolClockAhead, eval_time: 20m}

  - name: a scrub finds damage, which is mended two days later
    interval: 5m
    input_series:
      - series: rpkispool_scrub_damaged{task="scrub"}
        values: 0x11 2x576 0x12
      - series: rpkispool_scrub_doubtful{task="scrub"}
        values: 1x287 0x11 1x400
    alert_rule_test:
      - alertname: RpkispoolScrubFoundDamage
        eval_time: 48h
        exp_alerts:
          - exp_labels: {severity: critical, task: scrub}
            exp_annotations: {summary: Some published days have lost or damaged files (2).}
      - {alertname: RpkispoolScrubFoundDamage, eval_time: 49h30m}
      - {alertname: RpkispoolScrubInDoubt, eval_time: 54h}
      - alertname: RpkispoolScrubInDoubt
        eval_time: 56h
        exp_alerts:
          - exp_labels: {severity: warning, task: scrub}
            exp_annotations: {summary: Scrub cannot tell whether some days are sound (1).}

  - name: scrub stops running, with its oldest day read 92 days ago
    interval: 5m
    input_series:
      - series: rpkispool_scrub_oldest_read_timestamp_seconds{task="scrub"}
        values: -7948800x300
      - series: rpkispool_scrub_cycle_seconds{task="scrub"}
        values: 7776000x300
    alert_rule_test:
      - {alertname: RpkispoolDayUnread, eval_time: 23h}
      - alertname: RpkispoolDayUnread
        eval_time: 25h
        exp_alerts:
          - exp_labels: {severity: warning, task: scrub}
            exp_annotations: {summary: Some day has gone unread for three days longer than the scrub's cycle.}
