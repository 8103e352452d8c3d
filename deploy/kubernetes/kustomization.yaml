# These manifests are checked against Kubernetes' schemas, and have not been run.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [settings.yml, sequencer.yml, calculator.yml, api.yml]
images:
  # Where you pushed the image that deploy/Dockerfile builds.
  - {name: indexfeed, newName: indexfeed, newTag: "0.1.0"}
