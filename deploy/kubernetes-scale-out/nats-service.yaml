apiVersion: v1
kind: Service
metadata:
  name: linmon-nats
  labels:
    app.kubernetes.io/name: linmon-nats
spec:
  clusterIP: None
  selector:
    app.kubernetes.io/name: linmon-nats
  ports:
    - name: client
      port: 4222
      targetPort: client
