# Workers replace a simulator that crashes or hangs, so their probes are about the worker itself.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: tailrace-worker
spec:
  replicas: 4
  selector:
    matchLabels: { app.kubernetes.io/name: tailrace, app.kubernetes.io/component: worker }
  template:
    metadata:
      labels: { app.kubernetes.io/name: tailrace, app.kubernetes.io/component: worker }
    spec:
      terminationGracePeriodSeconds: 300 # to finish running blocks; any cut off are asked for again
      automountServiceAccountToken: false
      # Otherwise a Service named tailrace-kafka, say, would set TAILRACE_KAFKA_* variables.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: worker
          image: tailrace:0.4.0 # give an image built on that one, with your simulator in /app
          args: [worker]
          env:
            - { name: TAILRACE_SIMULATOR, value: "tailrace.instances:simulate" }
            - { name: TAILRACE_WORKER_LISTEN, value: "0.0.0.0:9465" }
          envFrom:
            - configMapRef: { name: tailrace }
            - secretRef: { name: tailrace-worker, optional: true }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          ports:
            - { name: http, containerPort: 9465 }
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            timeoutSeconds: 5
          # A worker starts one process for each core of its limit.
          resources:
            requests: { cpu: "1", memory: 512Mi }
            limits: { cpu: "1", memory: 2Gi }
          volumeMounts:
            - { name: tmp, mountPath: /tmp }
      volumes:
        - { name: tmp, emptyDir: {} }
---
# Headless, so that Prometheus scrapes every worker.
apiVersion: v1
kind: Service
metadata:
  name: tailrace-worker
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: { app.kubernetes.io/name: tailrace, app.kubernetes.io/component: worker }
  ports:
    - { name: http, port: 9465, targetPort: http }
