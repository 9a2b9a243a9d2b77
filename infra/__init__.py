"""What runs around the ledger. None of it is in the wheel."""
