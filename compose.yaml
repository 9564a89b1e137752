# Tidemark on one machine, with its services. docs/deploying.md says what has and has not been tested.
x-stage: &stage
  build: { context: ., dockerfile: deploy/Dockerfile }
  init: true
  restart: unless-stopped
  # Every stage listens on 8080 inside its container.
  environment:
    TIDEMARK_HOST: 0.0.0.0
    TIDEMARK_TOKEN: ${TIDEMARK_TOKEN:-change-me}
    KAFKA_URL: kafka:9092
    POSTGRES_URL: postgres://postgres@postgres:5432/postgres
    POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-change-me}
    S3_ENDPOINT: http://minio:9000
    MINIO_ROOT_USER: ${MINIO_ROOT_USER:-tidemark}
    MINIO_ROOT_PASSWORD: ${MINIO_ROOT_PASSWORD:-change-me}
    TIDEMARK_BROWSER_ORIGINS: ${TIDEMARK_BROWSER_ORIGINS:-}
    TIDEMARK_BROWSER_SOURCES: ${TIDEMARK_BROWSER_SOURCES:-}
    TIDEMARK_TRUSTED_PROXIES: ${TIDEMARK_TRUSTED_PROXIES:-}
    WEB_TRAFFIC_ARCHIVE_IP: ${WEB_TRAFFIC_ARCHIVE_IP:-}
    SENSOR_MAX_TEMPERATURE_C: ${SENSOR_MAX_TEMPERATURE_C:-}
    SENSOR_MAX_VIBRATION_G: ${SENSOR_MAX_VIBRATION_G:-}
  healthcheck:
    test: [CMD, deno, eval, --no-config, "Deno.exit((await fetch('http://127.0.0.1:8080/readyz')).ok ? 0 : 1)"]
    interval: 10s
    start_period: 60s
  depends_on:
    kafka: { condition: service_healthy }
    postgres: { condition: service_healthy }

services:
  ingest:
    <<: *stage
    command: [ingest, --port, "8080"]
    ports: ["127.0.0.1:${TIDEMARK_PORT:-8080}:8080"]

  # docker compose up --scale process=3
  process:
    <<: *stage
    command: [process, --port, "8080"]

  sink:
    <<: *stage
    command: [sink, --port, "8080"]

  dashboard:
    <<: *stage
    command: [dashboard, --dashboard-port, "8080"]
    ports: ["127.0.0.1:${TIDEMARK_DASHBOARD_PORT:-8081}:8080"]

  poll:
    <<: *stage
    command:
      - poll
      - --port
      - "8080"
      - --url
      - http://ingest:8080
      - --feed
      - ${GBFS_FEED:-https://velib-metropole-opendata.smovengo.cloud/opendata/Velib_Metropole/station_status.json}
    depends_on:
      ingest: { condition: service_healthy }

  kafka:
    image: apache/kafka:4.4.0
    restart: unless-stopped
    # Setting any of these drops the image's own file, so all are set.
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: INTERNAL://:9092,HOST://:29092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: INTERNAL://kafka:9092,HOST://127.0.0.1:29092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INTERNAL:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INTERNAL
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: 0
      KAFKA_LOG_DIRS: /var/lib/kafka/data
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-broker-api-versions.sh, --bootstrap-server, "localhost:9092"]
      interval: 15s
      timeout: 15s
      start_period: 60s
    ports: ["127.0.0.1:29092:29092"]
    volumes: ["kafka:/var/lib/kafka/data"]

  postgres:
    image: postgres:18.1
    restart: unless-stopped
    # Parallel queries need more than Docker's 64 MB.
    shm_size: 256m
    environment:
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-change-me}
      GRAFANA_PASSWORD: ${GRAFANA_PASSWORD:-change-me}
    healthcheck:
      # Over TCP, as the server that runs the first scripts listens on its socket alone.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, postgres]
      interval: 5s
      start_period: 30s
    ports: ["127.0.0.1:${TIDEMARK_POSTGRES_PORT:-5433}:5432"]
    volumes:
      - postgres:/var/lib/postgresql
      - ./deploy/grafana/postgres_user.sql:/docker-entrypoint-initdb.d/grafana.sql:ro

  # A fork of MinIO, whose own images have been withdrawn.
  minio:
    image: pgsty/silo:RELEASE.2026-09-16T00-00-00Z
    restart: unless-stopped
    command: [server, /data, --console-address, ":9001"]
    environment:
      MINIO_ROOT_USER: ${MINIO_ROOT_USER:-tidemark}
      MINIO_ROOT_PASSWORD: ${MINIO_ROOT_PASSWORD:-change-me}
    healthcheck:
      test: [CMD, curl, --fail, --silent, "http://127.0.0.1:9000/minio/health/live"]
      interval: 10s
    ports: ["127.0.0.1:9000:9000", "127.0.0.1:9001:9001"]
    volumes: ["minio:/data"]

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    environment:
      TIDEMARK_TOKEN: ${TIDEMARK_TOKEN:-change-me}
    # Its configuration cannot read a variable, so the first token goes through a file.
    entrypoint: [sh, -c]
    command:
      - >-
          printf %s "$${TIDEMARK_TOKEN%%,*}" > /tmp/tidemark_token &&
          exec prometheus --config.file=/etc/prometheus/prometheus.yaml --storage.tsdb.path=/prometheus
    healthcheck:
      test: [CMD, wget, -q, --spider, "http://127.0.0.1:9090/-/ready"]
      interval: 10s
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["prometheus:/prometheus", "./deploy/prometheus:/etc/prometheus:ro"]

  grafana:
    image: grafana/grafana:12.2.0
    restart: unless-stopped
    environment:
      GRAFANA_PASSWORD: ${GRAFANA_PASSWORD:-change-me}
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:-change-me}
      GF_ANALYTICS_REPORTING_ENABLED: "false"
    healthcheck:
      test: [CMD, wget, -q, --spider, "http://127.0.0.1:3000/api/health"]
      interval: 10s
      start_period: 30s
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - grafana:/var/lib/grafana
      - ./deploy/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro

volumes:
  kafka:
  postgres:
  minio:
  prometheus:
  grafana:
