# A monitored feed on the simulated market, for trying out: one broker, no TLS, and every port on loopback.
# The board is at 127.0.0.1:8400 (its key: docker compose exec indexfeed cat /keys/auditor), Grafana at :3000.
# This file has not been run.
name: indexfeed

x-indexfeed: &indexfeed
  build: {context: ., dockerfile: deploy/Dockerfile}
  volumes: ["keys:/keys", "api:/data"]

services:
  kafka:
    image: apache/kafka:4.1.1
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:9093
      KAFKA_LISTENERS: INSIDE://:19092,HOST://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: 0
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    healthcheck:
      test: ["CMD", "/opt/kafka/bin/kafka-broker-api-versions.sh", "--bootstrap-server", "kafka:19092"]
      interval: 10s
      timeout: 20s
      retries: 12

  redis:
    image: redis:7
    volumes: ["redis:/data"]
    healthcheck:
      test: ["CMD", "redis-cli", "ping"]
      interval: 5s

  keys:
    <<: *indexfeed
    entrypoint: ["sh", "-ec"]
    command:
      - |
        for role in operator monitor auditor; do
          test -s /keys/$$role || indexfeed keys add demo-$$role --role $$role --keys /keys/keys.json > /keys/$$role
        done

  indexfeed:
    <<: *indexfeed
    command: ["serve", "--clock", "replay", "--simulated"]
    environment:
      INDEXFEED_KAFKA: kafka:19092
      INDEXFEED_REDIS: redis://redis:6379
      INDEXFEED_HOST: 0.0.0.0
      INDEXFEED_KEYS: /keys/keys.json
    ports: ["127.0.0.1:8400:8400"]
    restart: on-failure
    stop_grace_period: 30s
    healthcheck:
      test: ["CMD", "python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:8400/readyz')"]
      interval: 5s
      retries: 24
    depends_on:
      kafka: {condition: service_healthy}
      redis: {condition: service_healthy}
      keys: {condition: service_completed_successfully}

  market:
    <<: *indexfeed
    command: ["simulate", "--url", "http://indexfeed:8400", "--key-file", "/keys/operator"]
    init: true
    restart: on-failure
    depends_on:
      indexfeed: {condition: service_healthy}

  prometheus:
    image: prom/prometheus:v2.42.0
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./deploy/prometheus:/etc/prometheus:ro", "keys:/keys:ro"]
    depends_on:
      keys: {condition: service_completed_successfully}

  grafana:
    image: grafana/grafana:11.6.0
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/markets.json
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./deploy/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
    depends_on: [prometheus]

volumes:
  kafka:
  redis:
  keys:
  api:
