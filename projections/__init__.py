"""The processors that keep the views, and the queries that answer from them."""
