"""The log, on Kafka or in SQLite."""
