"""Holds Kafka's topics against the journal, for `status`, `verify`, billing and the worker."""
