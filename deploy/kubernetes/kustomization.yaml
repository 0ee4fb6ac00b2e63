apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - deployment.yaml
  - service.yaml
  - disruption-budget.yaml
  - autoscaler.yaml
images:
  # Build the Dockerfile, push it, and set newName to where it is.
  - name: dca-scheduler
    newTag: 0.1.0
