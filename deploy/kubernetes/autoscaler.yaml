apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: dca-scheduler
spec:
  scaleTargetRef: {apiVersion: apps/v1, kind: Deployment, name: dca-scheduler}
  minReplicas: 2
  maxReplicas: 50
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: {type: Utilization, averageUtilization: 50}
