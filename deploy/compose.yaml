# The queue example on one machine: docker compose -f deploy/compose.yaml up --build
# Nothing here asks for a password, so every port is published on loopback only.
name: tailrace

x-tailrace: &tailrace
  build:
    context: ..
    dockerfile: deploy/Dockerfile
    args:
      EXTRAS: "[examples]"
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  restart: unless-stopped

services:
  kafka:
    image: apache/kafka:4.1.0
    restart: unless-stopped
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      # FARM is for the other containers, and HOST for commands typed on this machine.
      KAFKA_LISTENERS: FARM://:9094,HOST://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: FARM://kafka:9094,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: FARM:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: FARM
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:9093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:9094", --list]
      interval: 15s
      timeout: 15s
      start_period: 60s

  daemon:
    <<: *tailrace
    command: [serve, queues.toml]
    depends_on:
      kafka: { condition: service_healthy }
    ports: ["127.0.0.1:9464:9464"]
    # Numba reads no cache that it cannot write to. Docker fills a new volume from the image.
    volumes: ["../examples:/app:ro", "solver:/var/cache/tailrace"]
    environment:
      TAILRACE_KAFKA: kafka:9094
      TAILRACE_LISTEN: 0.0.0.0:9464
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as u; u.urlopen('http://127.0.0.1:9464/readyz')"]
      interval: 15s
      start_period: 120s

  worker:
    <<: *tailrace
    command: [worker]
    depends_on:
      daemon: { condition: service_healthy } # it creates the topics
    volumes: ["../examples:/app:ro"]
    stop_grace_period: 1m
    deploy:
      replicas: 2
      resources:
        limits: { cpus: "1" } # a worker starts one process for each core of its quota
    environment:
      TAILRACE_KAFKA: kafka:9094
      TAILRACE_SIMULATOR: queues:simulate
      TAILRACE_WORKER_LISTEN: 0.0.0.0:9465
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as u; u.urlopen('http://127.0.0.1:9465/readyz')"]
      interval: 15s
      start_period: 60s

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]

  grafana:
    image: grafana/grafana:12.1.0
    restart: unless-stopped
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/tailrace.json:/etc/grafana/dashboards/tailrace.json:ro
      - ./grafana/monitors.json:/etc/grafana/dashboards/monitors.json:ro
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/tailrace.json

volumes:
  kafka:
  solver:
  prometheus:
