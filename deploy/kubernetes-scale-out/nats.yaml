# One node without TLS, to begin with. docs/deployment.md says how to use a real cluster instead.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: linmon-nats
  labels:
    app.kubernetes.io/name: linmon-nats
spec:
  # More would be separate brokers, and not a cluster.
  replicas: 1
  serviceName: linmon-nats
  selector:
    matchLabels:
      app.kubernetes.io/name: linmon-nats
  template:
    metadata:
      labels:
        app.kubernetes.io/name: linmon-nats
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: nats
          image: nats:2.9.10-alpine
          args: [--jetstream, --store_dir, /data, --http_port, "8222", --auth, $(NATS_TOKEN)]
          env:
            - name: NATS_TOKEN
              valueFrom:
                secretKeyRef:
                  name: linmon-nats
                  key: token
            # Go's collector does not know of the memory limit.
            - name: GOMEMLIMIT
              value: 800MiB
          ports:
            - name: client
              containerPort: 4222
            - name: monitor
              containerPort: 8222
          # It reads its streams back first.
          startupProbe:
            httpGet:
              path: /healthz
              port: monitor
            periodSeconds: 2
            failureThreshold: 150
          livenessProbe:
            httpGet:
              path: /varz
              port: monitor
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet:
              path: /healthz
              port: monitor
            periodSeconds: 5
            timeoutSeconds: 3
          resources:
            requests:
              cpu: 250m
              memory: 256Mi
            limits:
              cpu: "1"
              memory: 1Gi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - name: streams
              mountPath: /data
  volumeClaimTemplates:
    - metadata:
        name: streams
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests:
            # Two streams of 1 GiB, and room to spare.
            storage: 4Gi
