apiVersion: v1
kind: Service
metadata:
  name: dca-scheduler
  labels: {app: dca-scheduler}
spec:
  clusterIP: None  # the name resolves to every ready pod, and the client picks among them
  selector: {app: dca-scheduler}
  ports:
    - {name: grpc, port: 50051, appProtocol: grpc}
    - {name: metrics, port: 9464}
