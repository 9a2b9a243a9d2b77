"""What publishers send and what the ledger publishes: models, the envelope and topics."""
