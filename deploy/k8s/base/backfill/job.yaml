# An overlay adds the range of days, and copies completions to the end of --shard.
apiVersion: batch/v1
kind: Job
metadata:
  name: rpkispool-backfill
spec:
  completionMode: Indexed
  backoffLimitPerIndex: 3
  podReplacementPolicy: Failed
  podFailurePolicy:
    rules:
      - action: Ignore
        onPodConditions:
          - type: DisruptionTarget
            status: "True"
      # Not FailJob: one shard's damaged day must not stop the other shards.
      - action: FailIndex
        onExitCodes:
          containerName: main
          operator: In
          values: [2, 3]
  template:
    spec:
      serviceAccountName: rpkispool-build
      restartPolicy: Never
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: main
          image: rpkispool
          command: [compactor]
          args: [backfill, "--shard=$(JOB_COMPLETION_INDEX)/COMPLETIONS"]
          envFrom:
            - configMapRef:
                name: rpkispool
          env:
            - name: RPKISPOOL_FROM
              valueFrom:
                configMapKeyRef: {name: rpkispool, key: INTAKE}
            - name: RPKISPOOL_TO
              valueFrom:
                configMapKeyRef: {name: rpkispool, key: ARCHIVE}
            - name: RPKISPOOL_MEMORY
              valueFrom:
                resourceFieldRef: {resource: limits.memory}
            - name: RPKISPOOL_SCRATCH_SIZE
              valueFrom:
                resourceFieldRef: {resource: limits.ephemeral-storage}
          resources:
            requests: {cpu: "1", memory: 2Gi, ephemeral-storage: 8Gi}
            limits: {cpu: "2", memory: 2Gi, ephemeral-storage: 8Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          terminationMessagePolicy: FallbackToLogsOnError
          volumeMounts:
            - name: scratch
              mountPath: /tmp
            - name: secrets
              mountPath: /etc/rpkispool
              readOnly: true
      volumes:
        - name: scratch
          emptyDir: {}
        - name: secrets
          secret: {secretName: rpkispool-build, optional: true, defaultMode: 0440}
