"""Measures the ledger against its targets, with each baseline taken in the same run."""
