# Your settings, for the scheduled jobs and the backfill. See docs/kubernetes.md.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component

namespace: rpkispool

images:
  - name: rpkispool
    newName: your-registry/rpkispool
    newTag: your-tag

# Every line becomes a variable of every job. Put no secret here.
configMapGenerator:
  - name: rpkispool
    literals:
      # SOURCES, the vantage points' stores, and MIRRORS are separated by commas.
      - SOURCES=gs://your-spool-ams1,gs://your-spool-syd1
      - INTAKE=gs://your-intake
      - ARCHIVE=gs://your-archive
      - MIRRORS=gs://your-mirror
      - RPKISPOOL_LOG_FORMAT=json
      # - RPKISPOOL_METRICS_PUSH=http://pushgateway.monitoring:9091
      # - RPKISPOOL_SIGN_KEY=/etc/rpkispool/rpkispool.sec
      # For a key in each job's Secret. Without this line, workload identity is used.
      # - GOOGLE_APPLICATION_CREDENTIALS=/etc/rpkispool/key.json

# Only if the buckets' roles go to Google service accounts, and not straight to
# the Kubernetes ones; likewise for gather, publish and scrub.
# patches:
#   - target: {kind: ServiceAccount, name: rpkispool-build}
#     patch: |
#       apiVersion: v1
#       kind: ServiceAccount
#       metadata:
#         name: rpkispool-build
#         annotations:
#           iam.gke.io/gcp-service-account: rpkispool-build@PROJECT.iam.gserviceaccount.com
