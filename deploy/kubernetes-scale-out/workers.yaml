# It needs Kubernetes 1.28, and the Secrets `linmon` and `linmon-nats`, each with the key `token`. See docs/deployment.md.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: linmon-worker
  labels:
    app.kubernetes.io/name: linmon-worker
spec:
  # It has to equal the N of LINMON_SHARD. Scale to 0 before you change the two, and use no autoscaler.
  replicas: 2
  serviceName: linmon-worker
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      app.kubernetes.io/name: linmon-worker
  template:
    metadata:
      labels:
        app.kubernetes.io/name: linmon-worker
    spec:
      automountServiceAccountToken: false
      # Otherwise a Service could add variables of its own that begin with LINMON_.
      enableServiceLinks: false
      # It checks its backlog before it exits.
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        # The default would make the dumps readable by the group at each start.
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: linmon
          image: linmon:0.1.0
          env:
            - name: POD_INDEX
              valueFrom:
                fieldRef:
                  fieldPath: metadata.labels['apps.kubernetes.io/pod-index']
            - name: LINMON_SHARD
              value: $(POD_INDEX)/2
            - name: NATS_TOKEN
              valueFrom:
                secretKeyRef:
                  name: linmon-nats
                  key: token
            - name: LINMON_NATS
              value: nats://$(NATS_TOKEN)@linmon-nats:4222
            - name: LINMON_TOKEN_FILE
              value: /etc/linmon/token
            - name: LINMON_THREADS
              value: "2"
            # For each part. The memory limit fits 48: six objects with keys, at 8 of their 16 parts each.
            - name: LINMON_MEMORY
              value: 32M
            - name: LINMON_MAX_CONNECTIONS
              value: "32"
          ports:
            - name: http
              containerPort: 9464
          startupProbe:
            httpGet:
              path: /healthz
              port: http
            periodSeconds: 2
            failureThreshold: 30
          livenessProbe:
            httpGet:
              path: /healthz
              port: http
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet:
              path: /readyz
              port: http
            periodSeconds: 5
            timeoutSeconds: 3
          resources:
            requests:
              cpu: 500m
              memory: 512Mi
            limits:
              cpu: "2"
              memory: 2Gi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - name: witnesses
              mountPath: /var/lib/linmon
            - name: token
              mountPath: /etc/linmon
              readOnly: true
      volumes:
        - name: token
          secret:
            secretName: linmon
            defaultMode: 288 # 0440
  volumeClaimTemplates:
    - metadata:
        name: witnesses
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests:
            storage: 1Gi
