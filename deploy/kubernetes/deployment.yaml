# It needs the Secret `linmon`, with the key `token`. See docs/deployment.md.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: linmon
  labels:
    app.kubernetes.io/name: linmon
spec:
  # An object's whole history has to reach one process. Two would each see a part, and raise false alarms.
  replicas: 1
  strategy:
    type: Recreate
  selector:
    matchLabels:
      app.kubernetes.io/name: linmon
  template:
    metadata:
      labels:
        app.kubernetes.io/name: linmon
    spec:
      automountServiceAccountToken: false
      # Otherwise the Service would add variables of its own that begin with LINMON_.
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
            - name: LINMON_TOKEN_FILE
              value: /etc/linmon/token
            - name: LINMON_THREADS
              value: "2"
            # These fit the memory limit: 16 objects of 64M, 128 bodies of 4M, and a backlog of 64M.
            - name: LINMON_MAX_OBJECTS
              value: "16"
            - name: LINMON_MEMORY
              value: 64M
            - name: LINMON_MAX_CONNECTIONS
              value: "128"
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
        - name: witnesses
          persistentVolumeClaim:
            claimName: linmon
        - name: token
          secret:
            secretName: linmon
            defaultMode: 288 # 0440
