"""Reads Kafka's logs from exact positions, so that no message is passed over."""
