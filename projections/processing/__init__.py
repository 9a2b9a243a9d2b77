"""The processors: the only code that writes the views.

Each takes some stale keys, computes their rows afresh, and marks what depends on them. `engine` lists them in order.
"""
