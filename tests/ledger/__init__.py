"""The ledger as a whole, through its Python API, on each database."""
