"""All that talks to Kafka: the worker, the publisher, replay, and what billing and recovery ask of it."""
