"""The operations console. A page goes in the module that is named like the part of `Ledger` that it calls."""
