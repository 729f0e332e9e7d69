apiVersion: v1
kind: ServiceAccount
metadata:
  name: rpkispool-gather
---
apiVersion: batch/v1
kind: CronJob
metadata:
  name: rpkispool-gather
spec:
  # Often, so that a day's last hour is in before the build even if some starts are skipped.
  schedule: "5,20,35,50 * * * *"
  jobTemplate:
    spec:
      # A job that hung would block all later ones. The next resumes file by file,
      # and even after two that hang, one starts before the night's build.
      activeDeadlineSeconds: 2400
      template:
        spec:
          serviceAccountName: rpkispool-gather
          containers:
            - name: main
              command: [collector]
              args: [gather]
              env:
                - name: RPKISPOOL_FROM
                  valueFrom:
                    configMapKeyRef: {name: rpkispool, key: SOURCES}
                - name: RPKISPOOL_TO
                  valueFrom:
                    configMapKeyRef: {name: rpkispool, key: INTAKE}
                - name: GOMEMLIMIT
                  valueFrom:
                    resourceFieldRef: {resource: limits.memory}
              resources:
                requests: {cpu: 250m, memory: 256Mi, ephemeral-storage: 6Gi}
                limits: {cpu: "1", memory: 256Mi, ephemeral-storage: 6Gi}
          volumes:
            - name: scratch
              emptyDir: {}
            - name: secrets
              secret: {secretName: rpkispool-gather, optional: true, defaultMode: 0440}
