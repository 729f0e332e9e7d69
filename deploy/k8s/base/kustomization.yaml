# The scheduled jobs. An overlay adds the image and the ConfigMap "rpkispool".
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - namespace.yaml
  - gather.yaml
  - build.yaml
  - tabulate.yaml
  - publish.yaml
  - scrub.yaml
patches:
  - path: every-cronjob.yaml
    target:
      kind: CronJob
  # A finding is no reason to retry, and each retry would read a further share of the archive.
  - target: {kind: CronJob, name: rpkispool-scrub}
    patch: |
      - {op: replace, path: /spec/jobTemplate/spec/backoffLimit, value: 0}
labels:
  - pairs:
      app.kubernetes.io/name: rpkispool
    includeTemplates: true
