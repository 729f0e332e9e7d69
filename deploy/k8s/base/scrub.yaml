apiVersion: v1
kind: ServiceAccount
metadata:
  name: rpkispool-scrub
---
apiVersion: batch/v1
kind: CronJob
metadata:
  name: rpkispool-scrub
spec:
  # Daily, since each run reads its share of the cycle. No build or tabulate starts then.
  schedule: "25 4 * * *"
  jobTemplate:
    spec:
      # A job that hung would block all later ones.
      activeDeadlineSeconds: 43200
      template:
        spec:
          serviceAccountName: rpkispool-scrub
          containers:
            - name: main
              command: [compactor]
              args: [scrub]
              env:
                - name: RPKISPOOL_FROM
                  valueFrom:
                    configMapKeyRef: {name: rpkispool, key: ARCHIVE}
                - name: GOMEMLIMIT
                  valueFrom:
                    resourceFieldRef: {resource: limits.memory}
              resources:
                requests: {cpu: 250m, memory: 512Mi, ephemeral-storage: 6Gi}
                limits: {cpu: "1", memory: 512Mi, ephemeral-storage: 6Gi}
          volumes:
            - name: scratch
              emptyDir: {}
            - name: secrets
              secret: {secretName: rpkispool-scrub, optional: true, defaultMode: 0440}
