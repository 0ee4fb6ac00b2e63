apiVersion: apps/v1
kind: Deployment
metadata:
  name: dca-scheduler
spec:
  selector:
    matchLabels: {app: dca-scheduler}
  strategy:
    rollingUpdate: {maxUnavailable: 0}
  template:
    metadata:
      labels: {app: dca-scheduler}
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9464"
    spec:
      automountServiceAccountToken: false
      # Or Kubernetes would add DCA_SCHEDULER_* variables beside the server's own DCA_* ones.
      enableServiceLinks: false
      terminationGracePeriodSeconds: 15
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app: dca-scheduler}
      containers:
        - name: scheduler
          image: dca-scheduler
          env:
            - {name: DCA_LOG_FORMAT, value: json}
            - {name: DCA_MAX_CELL_MEMORY, value: "1024"}  # MiB, well under the limit below
          ports:
            - {name: grpc, containerPort: 50051}
            - {name: metrics, containerPort: 9464}
          # Frames use one core, and so does each cell stream. A CPU limit would throttle it in the middle of a frame.
          resources:
            requests: {cpu: "1", memory: 512Mi}
            limits: {memory: 2Gi}
          # These pass only at SERVING. With TLS, use httpGet: {port: metrics, path: /ready}.
          startupProbe:
            grpc: {port: 50051}
            periodSeconds: 2
            failureThreshold: 150
          readinessProbe:
            grpc: {port: 50051}
            periodSeconds: 2
          livenessProbe:
            grpc: {port: 50051}
            timeoutSeconds: 5
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
