# Shared by daemons and workers. Each has a Kafka user of its own, in the Secret tailrace-daemon or
# tailrace-worker, under the names of the variables.
apiVersion: v1
kind: ConfigMap
metadata:
  name: tailrace
data:
  TAILRACE_KAFKA: kafka:9092
  TAILRACE_PREFIX: tailrace
