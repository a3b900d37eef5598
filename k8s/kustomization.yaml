apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - service-account.yaml
  - config-map.yaml
  - deployment.yaml
  - service.yaml
images:
  # Where you pushed the image that the Dockerfile builds.
  - name: secrets-proxy
    newName: your-registry/secrets-proxy
    newTag: 0.1.0
