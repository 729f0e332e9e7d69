# The backfill's Job, with the container of the tabulate CronJob.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../backfill
nameSuffix: -tables
patches:
  - patch: |
      apiVersion: batch/v1
      kind: Job
      metadata:
        name: rpkispool-backfill
      spec:
        template:
          spec:
            containers:
              - name: main
                args: [tabulate, "--shard=$(JOB_COMPLETION_INDEX)/COMPLETIONS"]
                env:
                  - name: RPKISPOOL_FROM
                    valueFrom:
                      configMapKeyRef: {name: rpkispool, key: ARCHIVE}
                  - {name: RPKISPOOL_SCRATCH_SIZE, $patch: delete}
                resources:
                  requests: {cpu: 500m, ephemeral-storage: 64Mi}
                  limits: {ephemeral-storage: 64Mi}
