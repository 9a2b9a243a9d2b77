"""What runs: the ledger's operations, the worker, the publisher and the command line."""
