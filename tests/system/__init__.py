"""Real processes, Kafka, PostgreSQL's own behaviour and a browser."""
