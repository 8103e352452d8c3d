"""The feed on Apache Kafka and Redis."""
