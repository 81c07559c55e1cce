# A demo, with no passwords: docker compose -f deploy/compose.yaml up --build
# The dashboard is then at http://127.0.0.1:8080, and its token is $TICKVAR_TOKEN, or else "demo".
# Grafana is at http://127.0.0.1:3000, and Prometheus at http://127.0.0.1:9090.
name: tickvar

services:
  kafka:
    image: apache/kafka:4.1.0
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: PLAINTEXT://:9092,CONTROLLER://:9093,HOST://:29092
      KAFKA_ADVERTISED_LISTENERS: PLAINTEXT://kafka:9092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,HOST:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: PLAINTEXT
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
    ports: ["127.0.0.1:9092:29092"]
    healthcheck:
      test: ["CMD", "/opt/kafka/bin/kafka-topics.sh", "--bootstrap-server", "localhost:9092", "--list"]
      interval: 10s
      timeout: 30s
      retries: 12

  tickvar:
    build: &image
      context: ..
      dockerfile: deploy/Dockerfile
    environment:
      TICKVAR_BROKERS: kafka:9092
      TICKVAR_CONFIG: tickvar.toml
    volumes: &demo ["./demo:/demo:ro"]
    working_dir: /demo
    depends_on: &broker
      kafka:
        condition: service_healthy
    restart: unless-stopped
    stop_grace_period: 30s

  dashboard:
    build: *image
    command: ["dashboard", "--host", "0.0.0.0", "--port", "8080"]
    environment:
      TICKVAR_BROKERS: kafka:9092
      TICKVAR_CONFIG: /demo/tickvar.toml
      TICKVAR_TOKEN: ${TICKVAR_TOKEN:-demo}
    volumes: *demo
    ports: ["127.0.0.1:8080:8080"]
    healthcheck:
      test: ["CMD", "python", "-c", "import urllib.request as u; u.urlopen('http://127.0.0.1:8080/healthz')"]
    depends_on: *broker
    restart: unless-stopped

  feed:
    build: *image
    entrypoint: ["python", "/opt/feed.py", "kafka:9092"]
    healthcheck:
      disable: true
    depends_on: *broker
    init: true

  prometheus:
    image: prom/prometheus:v3.5.0
    volumes: ["./prometheus:/etc/prometheus:ro"]
    ports: ["127.0.0.1:9090:9090"]

  grafana:
    image: grafana/grafana:12.1.0
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_BASIC_ENABLED: "false"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /var/lib/grafana/dashboards/tickvar.json
    volumes:
      - ./grafana/datasource.yaml:/etc/grafana/provisioning/datasources/tickvar.yaml:ro
      - ./grafana/provider.yaml:/etc/grafana/provisioning/dashboards/tickvar.yaml:ro
      - ./grafana/dashboard.json:/var/lib/grafana/dashboards/tickvar.json:ro
    ports: ["127.0.0.1:3000:3000"]
