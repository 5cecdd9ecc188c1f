# Headless, since each worker has metrics and witnesses of its own.
apiVersion: v1
kind: Service
metadata:
  name: linmon-worker
  labels:
    app.kubernetes.io/name: linmon-worker
spec:
  clusterIP: None
  # A worker that is not ready has to stay among Prometheus's targets, or no alert would miss it.
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: linmon-worker
  ports:
    - name: http
      port: 9464
      targetPort: http
