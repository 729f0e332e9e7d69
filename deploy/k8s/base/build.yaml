apiVersion: v1
kind: ServiceAccount
metadata:
  name: rpkispool-build
---
apiVersion: batch/v1
kind: CronJob
metadata:
  name: rpkispool-build
spec:
  # The first start builds yesterday, if that is whole. The others retry, and
  # refresh the metrics. The third is past the wait, and publishes what there is.
  schedule: "45 1,7,13,19 * * *"
  jobTemplate:
    spec:
      # A job that hung would block all later ones.
      activeDeadlineSeconds: 18000
      template:
        spec:
          serviceAccountName: rpkispool-build
          containers:
            - name: main
              command: [compactor]
              args: [run]
              env:
                - name: RPKISPOOL_FROM
                  valueFrom:
                    configMapKeyRef: {name: rpkispool, key: INTAKE}
                - name: RPKISPOOL_TO
                  valueFrom:
                    configMapKeyRef: {name: rpkispool, key: ARCHIVE}
                - name: RPKISPOOL_WAIT
                  value: 12h
                - name: RPKISPOOL_MEMORY
                  valueFrom:
                    resourceFieldRef: {resource: limits.memory}
                - name: RPKISPOOL_SCRATCH_SIZE
                  valueFrom:
                    resourceFieldRef: {resource: limits.ephemeral-storage}
              resources:
                requests: {cpu: "1", memory: 2Gi, ephemeral-storage: 8Gi}
                limits: {cpu: "2", memory: 2Gi, ephemeral-storage: 8Gi}
          volumes:
            - name: scratch
              emptyDir: {}
            - name: secrets
              secret: {secretName: rpkispool-build, optional: true, defaultMode: 0440}
