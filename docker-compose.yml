# The same stack as `make stack`. The service listens on loopback only, so all three containers share
# the host's network and bind to 127.0.0.1. This file has not been run.
name: indexfeed

services:
  kafka:
    image: apache/kafka:4.1.1
    network_mode: host
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@127.0.0.1:9093
      KAFKA_LISTENERS: PLAINTEXT://127.0.0.1:9092,CONTROLLER://127.0.0.1:9093
      KAFKA_ADVERTISED_LISTENERS: PLAINTEXT://127.0.0.1:9092
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: 0
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
    volumes: ["kafka:/var/lib/kafka/data"]
    healthcheck:
      test: ["CMD", "/opt/kafka/bin/kafka-broker-api-versions.sh", "--bootstrap-server", "127.0.0.1:9092"]
      interval: 10s
      timeout: 20s
      retries: 12

  redis:
    image: redis:7
    network_mode: host
    command: ["redis-server", "--bind", "127.0.0.1", "--port", "6379"]
    volumes: ["redis:/data"]
    healthcheck:
      test: ["CMD", "redis-cli", "ping"]
      interval: 5s

  indexfeed:
    build: { context: ., dockerfile: deploy/Dockerfile }
    network_mode: host
    command: ["serve", "--kafka", "127.0.0.1:9092", "--redis", "redis://127.0.0.1:6379", "--data", "/data/api"]
    volumes: ["api:/data"]
    restart: on-failure
    depends_on:
      kafka: { condition: service_healthy }
      redis: { condition: service_healthy }

volumes:
  kafka:
  redis:
  api:
