# Kafka, PostgreSQL, two workers, the API with its console, and monthly billing, on one machine. See docs/runbook.md.
name: compledger

x-ledger: &ledger
  build:
    context: .
    dockerfile: infra/Dockerfile
  environment:
    COMPLEDGER_DB: postgresql://compledger@postgres/compledger
    PGPASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD}
    COMPLEDGER_KAFKA: kafka:19092
    # The business date changes at midnight here.
    TZ: ${TZ:-America/New_York}

services:
  kafka:
    image: apache/kafka:4.1.0
    restart: unless-stopped
    ports:
      - "127.0.0.1:9092:9092"
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_LISTENERS: INSIDE://:19092,HOST://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      # With one broker there is no replica to make up for a power cut.
      KAFKA_LOG_FLUSH_INTERVAL_MESSAGES: 1
      KAFKA_LOG_DIRS: /var/lib/kafka/data
    volumes:
      - kafka:/var/lib/kafka/data
    healthcheck:
      test: ["CMD", "/opt/kafka/bin/kafka-topics.sh", "--bootstrap-server", "kafka:19092", "--list"]
      interval: 15s
      timeout: 15s
      retries: 10

  postgres:
    image: postgres:17
    restart: unless-stopped
    ports:
      - "127.0.0.1:5432:5432"
    environment:
      POSTGRES_USER: compledger
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      test: ["CMD", "pg_isready", "--host", "127.0.0.1", "--username", "compledger"]
      interval: 5s
      retries: 20

  migrate:
    <<: *ledger
    command: ["migrate"]
    healthcheck:
      disable: true
    depends_on:
      postgres:
        condition: service_healthy

  worker:
    <<: *ledger
    restart: unless-stopped
    stop_grace_period: 45s
    deploy:
      replicas: 2
    ports:
      - "127.0.0.1::9464"
    depends_on:
      kafka:
        condition: service_healthy
      migrate:
        condition: service_completed_successfully

  # The first token: docker compose run --rm migrate token create --role admin
  api:
    <<: *ledger
    command: ["serve", "--host", "0.0.0.0"]
    restart: unless-stopped
    ports:
      - "127.0.0.1:8000:8000"
    healthcheck:
      test: ["CMD", "python", "-c", "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8000/readyz', timeout=4)"]
    depends_on:
      migrate:
        condition: service_completed_successfully

  billing:
    <<: *ledger
    entrypoint: ["python", "/opt/compledger/monthly.py"]
    command: ["bill", "--month", "last", "--strict"]
    restart: unless-stopped
    healthcheck:
      disable: true
    depends_on:
      kafka:
        condition: service_healthy
      migrate:
        condition: service_completed_successfully

volumes:
  kafka:
  postgres:
