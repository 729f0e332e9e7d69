apiVersion: batch/v1
kind: CronJob
metadata:
  name: rpkispool-tabulate
spec:
  # Before each publish. A start that finds the tables up to date reads no archive.
  schedule: "5 * * * *"
  jobTemplate:
    spec:
      # A job that hung would block all later ones.
      activeDeadlineSeconds: 18000
      template:
        spec:
          # It writes to the build's store.
          serviceAccountName: rpkispool-build
          containers:
            - name: main
              command: [compactor]
              args: [tabulate]
              env:
                - name: RPKISPOOL_FROM
                  valueFrom:
                    configMapKeyRef: {name: rpkispool, key: ARCHIVE}
                - name: RPKISPOOL_TO
                  valueFrom:
                    configMapKeyRef: {name: rpkispool, key: ARCHIVE}
                - name: RPKISPOOL_MEMORY
                  valueFrom:
                    resourceFieldRef: {resource: limits.memory}
              resources:
                requests: {cpu: 500m, memory: 2Gi, ephemeral-storage: 64Mi}
                limits: {cpu: "2", memory: 2Gi, ephemeral-storage: 64Mi}
          volumes:
            - name: scratch
              emptyDir: {}
            - name: secrets
              secret: {secretName: rpkispool-build, optional: true, defaultMode: 0440}
