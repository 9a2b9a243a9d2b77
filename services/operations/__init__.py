"""What is done to a whole ledger: taking events in, billing a month, verifying it, and granting access."""
