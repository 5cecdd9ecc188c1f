# The dumps and the journals.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: linmon
  labels:
    app.kubernetes.io/name: linmon
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests:
      storage: 1Gi
