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
      - SOURCES=s3://your-spool-ams1,s3://your-spool-syd1
      - INTAKE=s3://your-intake
      - ARCHIVE=s3://your-archive
      - MIRRORS=s3://your-mirror
      - RPKISPOOL_LOG_FORMAT=json
      # - RPKISPOOL_METRICS_PUSH=http://pushgateway.monitoring:9091
      # - RPKISPOOL_SIGN_KEY=/etc/rpkispool/rpkispool.sec
      - AWS_REGION=us-east-1
      # - AWS_ENDPOINT_URL=https://s3.example.net
      # From each job's Secret. Without one, the pod's own identity is used.
      - AWS_SHARED_CREDENTIALS_FILE=/etc/rpkispool/credentials

# For IAM roles for service accounts; likewise for gather, publish and scrub.
# patches:
#   - target: {kind: ServiceAccount, name: rpkispool-build}
#     patch: |
#       apiVersion: v1
#       kind: ServiceAccount
#       metadata:
#         name: rpkispool-build
#         annotations:
#           eks.amazonaws.com/role-arn: arn:aws:iam::ACCOUNT:role/rpkispool-build
