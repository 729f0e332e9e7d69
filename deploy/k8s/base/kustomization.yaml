# The scheduled jobs. An overlay adds the image and the ConfigMap "rpkispool".
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - namespace.yaml
  - gather.yaml
  - build.yaml
  - tabulate.yaml
  - publish.yaml
patches:
  - path: every-cronjob.yaml
    target:
      kind: CronJob
labels:
  - pairs:
      app.kubernetes.io/name: rpkispool
    includeTemplates: true
