apiVersion: v1
kind: Service
metadata:
  name: linmon
  labels:
    app.kubernetes.io/name: linmon
spec:
  selector:
    app.kubernetes.io/name: linmon
  ports:
    - name: http
      port: 9464
      targetPort: http
