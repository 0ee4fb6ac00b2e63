apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: dca-scheduler
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: dca-scheduler}
