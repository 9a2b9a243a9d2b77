"""Rating plans: their tables, their checks, and the folders of the plans that ship with the ledger."""
