version: "2"
linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - errorlint
    - gocritic
    - misspell
    - nilerr
    - nolintlint
    - revive
    - unconvert
    - unparam
  settings:
    # The direction between the groups: each may import itself and those listed.
    # internal/cli and cmd stand on all of them. Tests are exempt.
    depguard:
      rules:
        base:
          list-mode: lax
          files: ["${config-path}/internal/limits/**", "${config-path}/internal/match/**", "${config-path}/internal/meter/**", "${config-path}/internal/twosum/**", "!$test"]
          deny: &ours [{pkg: rpkispool/, desc: "see the groups in docs/architecture.md"}]
          allow: [rpkispool/internal/limits, rpkispool/internal/match, rpkispool/internal/meter]
        rpki:
          list-mode: lax
          files: ["${config-path}/internal/rpki/**", "!$test"]
          deny: *ours
          allow: [rpkispool/internal/limits, rpkispool/internal/match, rpkispool/internal/meter, rpkispool/internal/rpki, rpkispool/internal/twosum]
        format:
          list-mode: lax
          files: ["${config-path}/internal/format/**", "${config-path}/sortorder/**", "!$test"]
          deny: *ours
          allow: [rpkispool/internal/limits, rpkispool/internal/match, rpkispool/internal/meter, rpkispool/internal/format, rpkispool/sortorder, rpkispool/internal/rpki]
        scratch:
          list-mode: lax
          files: ["${config-path}/internal/scratch/**", "${config-path}/dedupe/**", "!$test"]
          deny: *ours
          allow: [rpkispool/internal/limits, rpkispool/internal/match, rpkispool/internal/meter, rpkispool/internal/scratch, rpkispool/dedupe]
        storage:
          list-mode: lax
          files: ["${config-path}/storage/**", "${config-path}/internal/buckets/**", "${config-path}/internal/storeurl/**", "!$test"]
          deny: *ours
          allow: [rpkispool/internal/limits, rpkispool/internal/match, rpkispool/internal/meter, rpkispool/storage, rpkispool/internal/buckets, rpkispool/internal/format, rpkispool/internal/scratch]
        sdks:
          list-mode: lax
          files: ["$all", "!${config-path}/storage/**", "!${config-path}/internal/storeurl/**", "!${config-path}/internal/dev/storetest/**", "!${config-path}/pipeline/crash_test.go", "!${config-path}/cmd/**", "!${config-path}/deploy/**"]
          deny:
            - {pkg: rpkispool/internal/storeurl, desc: &sdks "it links a provider's SDK, which slows every build and test; take a storage.Bucket"}
            - {pkg: rpkispool/storage/s3, desc: *sdks}
            - {pkg: rpkispool/storage/gcs, desc: *sdks}
            - {pkg: github.com/aws, desc: *sdks}
            - {pkg: cloud.google.com, desc: *sdks}
            - {pkg: google.golang.org/api, desc: *sdks}
        encoder:
          list-mode: lax
          files: ["${config-path}/internal/encoder/**", "!$test"]
          deny: *ours
          allow: [rpkispool/internal/limits, rpkispool/internal/match, rpkispool/internal/meter, rpkispool/internal/encoder, rpkispool/internal/format, rpkispool/internal/scratch]
        completeness:
          list-mode: lax
          files: ["${config-path}/internal/completeness/**", "!$test"]
          deny: *ours
          allow: [rpkispool/internal/limits, rpkispool/internal/match, rpkispool/internal/meter, rpkispool/internal/completeness, rpkispool/internal/rpki, rpkispool/internal/format]
        collector:
          list-mode: lax
          files: ["${config-path}/internal/collector/**", "!$test"]
          deny: *ours
          allow: [rpkispool/internal/limits, rpkispool/internal/match, rpkispool/internal/meter, rpkispool/internal/collector, rpkispool/internal/rpki, rpkispool/internal/format, rpkispool/internal/scratch, rpkispool/storage, rpkispool/internal/buckets]
        reading:
          list-mode: lax
          files: ["${config-path}/internal/reading/**", "!$test"]
          deny: *ours
          allow: [rpkispool/internal/limits, rpkispool/internal/match, rpkispool/internal/meter, rpkispool/internal/reading, rpkispool/internal/rpki, rpkispool/internal/format, rpkispool/internal/scratch, rpkispool/dedupe, rpkispool/storage, rpkispool/internal/buckets, rpkispool/internal/completeness]
        tables:
          list-mode: lax
          files: ["${config-path}/internal/tables/**", "!$test"]
          deny: *ours
          allow: [rpkispool/internal/limits, rpkispool/internal/match, rpkispool/internal/meter, rpkispool/internal/tables, rpkispool/internal/rpki, rpkispool/internal/format, rpkispool/internal/scratch, rpkispool/dedupe, rpkispool/storage, rpkispool/internal/buckets, rpkispool/internal/reading]
        questions:
          list-mode: lax
          files: ["${config-path}/internal/questions/**", "!$test"]
          deny: *ours
          allow: [rpkispool/internal/limits, rpkispool/internal/match, rpkispool/internal/meter, rpkispool/internal/questions, rpkispool/internal/rpki, rpkispool/internal/format, rpkispool/internal/scratch, rpkispool/dedupe, rpkispool/storage, rpkispool/internal/buckets, rpkispool/internal/reading, rpkispool/internal/tables]
        publish:
          list-mode: lax
          files: ["${config-path}/internal/publish/**", "!$test"]
          deny: *ours
          allow: [rpkispool/internal/limits, rpkispool/internal/match, rpkispool/internal/meter, rpkispool/internal/publish, rpkispool/internal/reading, rpkispool/internal/questions, rpkispool/internal/rpki, rpkispool/internal/format, rpkispool/internal/scratch, rpkispool/storage, rpkispool/internal/buckets, rpkispool/internal/tables]
        stages:
          list-mode: lax
          files: ["${config-path}/stages/**", "!$test"]
          deny: *ours
          allow: [rpkispool/internal/limits, rpkispool/internal/match, rpkispool/internal/meter, rpkispool/stages, rpkispool/internal/rpki, rpkispool/internal/format, rpkispool/sortorder, rpkispool/internal/scratch, rpkispool/dedupe, rpkispool/internal/encoder, rpkispool/internal/completeness, rpkispool/internal/reading]
        pipeline:
          list-mode: lax
          files: ["${config-path}/pipeline/**", "${config-path}/internal/daily/**", "!$test"]
          deny: *ours
          allow: [rpkispool/internal/limits, rpkispool/internal/match, rpkispool/internal/meter, rpkispool/pipeline, rpkispool/internal/daily, rpkispool/internal/rpki, rpkispool/internal/format, rpkispool/internal/scratch, rpkispool/storage, rpkispool/internal/buckets, rpkispool/internal/reading, rpkispool/internal/tables, rpkispool/internal/publish, rpkispool/stages]
        product:
          list-mode: lax
          files: ["${config-path}/internal/cli/**", "${config-path}/cmd/**", "!$test"]
          deny: [{pkg: rpkispool/internal/dev, desc: "it is for tests and tools"}]
          allow: [rpkispool/internal/dev/synth] # the demo's day
    errcheck:
      # Writes to a terminal and closing what was only read cannot be acted on.
      exclude-functions:
        - fmt.Fprint
        - fmt.Fprintf
        - fmt.Fprintln
        - (io.ReadCloser).Close
        - (io.Closer).Close
    misspell:
      ignore-rules: [originas] # It is a column's name.
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    rules:
      # A reader's end is io.EOF itself. An error that wraps it is a failure.
      - linters: [errorlint]
        source: "[=!]= io\\.EOF"
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
formatters:
  enable:
    - gofmt
