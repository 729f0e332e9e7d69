apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../../../base/backfill-tables
components:
  - ../settings

patches:
  - patch: |
      apiVersion: batch/v1
      kind: Job
      metadata:
        name: rpkispool-backfill-tables
      spec:
        completions: 3 # shards
        parallelism: 3 # shards at once
        template:
          spec:
            containers:
              - name: main
                env:
                  - {name: RPKISPOOL_SINCE, value: "2026-03-01"}
                  - {name: RPKISPOOL_UNTIL, value: "2026-03-10"}

# Keeps the N of --shard I/N equal to completions. It must follow the patch.
replacements:
  - source: {kind: Job, fieldPath: spec.completions}
    targets:
      - select: {kind: Job}
        fieldPaths: ["spec.template.spec.containers.[name=main].args.1"]
        options: {delimiter: /, index: 1}
