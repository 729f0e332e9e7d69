apiVersion: v1
kind: ServiceAccount
metadata:
  name: rpkispool-publish
---
apiVersion: batch/v1
kind: CronJob
metadata:
  name: rpkispool-publish
spec:
  # Hourly, so that the mirrors also follow rebuilds and backfills.
  schedule: "15 * * * *"
  jobTemplate:
    spec:
      # A job that hung would block all later ones.
      activeDeadlineSeconds: 18000
      template:
        spec:
          serviceAccountName: rpkispool-publish
          containers:
            - name: main
              command: [compactor]
              args: [publish]
              env:
                - name: RPKISPOOL_FROM
                  valueFrom:
                    configMapKeyRef: {name: rpkispool, key: ARCHIVE}
                - name: RPKISPOOL_TO
                  valueFrom:
                    configMapKeyRef: {name: rpkispool, key: MIRRORS}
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
              secret: {secretName: rpkispool-publish, optional: true, defaultMode: 0440}
