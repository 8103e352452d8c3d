# The Secret `indexfeed` must hold keys.json, ca.pem, kafka-password and redis-password.
apiVersion: v1
kind: ConfigMap
metadata:
  name: indexfeed
data:
  INDEXFEED_HOST: 0.0.0.0
  INDEXFEED_KEYS: /secrets/keys.json
  INDEXFEED_KAFKA: kafka:9093
  INDEXFEED_KAFKA_CA: /secrets/ca.pem
  INDEXFEED_KAFKA_USER: indexfeed
  INDEXFEED_KAFKA_PASSWORD_FILE: /secrets/kafka-password
  INDEXFEED_REDIS: rediss://redis:6379
  INDEXFEED_REDIS_CA: /secrets/ca.pem
  INDEXFEED_REDIS_PASSWORD_FILE: /secrets/redis-password
