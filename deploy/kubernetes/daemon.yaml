# The daemons keep no state: they share the experiments, and replay Kafka to take each other's over.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: tailrace-daemon
spec:
  replicas: 2
  selector:
    matchLabels: { app.kubernetes.io/name: tailrace, app.kubernetes.io/component: daemon }
  template:
    metadata:
      labels: { app.kubernetes.io/name: tailrace, app.kubernetes.io/component: daemon }
    spec:
      automountServiceAccountToken: false
      # Otherwise a Service named tailrace-kafka, say, would set TAILRACE_KAFKA_* variables.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        seccompProfile: { type: RuntimeDefault }
      # Numba reads no cache that it cannot write to, so the image's kernels are copied to a volume.
      initContainers:
        - name: kernels
          image: &image tailrace:0.4.0 # built from deploy/Dockerfile; give the name you pushed it under
          command: [cp, -R, /var/cache/tailrace/., /kernels]
          securityContext: &confined
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          resources:
            requests: { cpu: 100m, memory: 64Mi }
            limits: { memory: 64Mi }
          volumeMounts:
            - { name: solver, mountPath: /kernels }
      containers:
        - name: daemon
          image: *image
          args: [serve]
          env:
            - { name: TAILRACE_LISTEN, value: "0.0.0.0:9464" }
          envFrom:
            - configMapRef: { name: tailrace }
            - secretRef: { name: tailrace-daemon, optional: true }
          securityContext: *confined
          ports:
            - { name: http, containerPort: 9464 }
          startupProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 60
          # Not /readyz: restarting the daemon does not bring a broker back.
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            timeoutSeconds: 5
          resources:
            requests: { cpu: "1", memory: 1Gi }
            limits: { memory: 4Gi }
          volumeMounts:
            - { name: solver, mountPath: /var/cache/tailrace }
            - { name: tmp, mountPath: /tmp }
      volumes:
        - { name: solver, emptyDir: {} }
        - { name: tmp, emptyDir: {} }
---
# Headless, and listing daemons that are not ready too, so that Prometheus scrapes every one.
apiVersion: v1
kind: Service
metadata:
  name: tailrace
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: { app.kubernetes.io/name: tailrace, app.kubernetes.io/component: daemon }
  ports:
    - { name: http, port: 9464, targetPort: http }
