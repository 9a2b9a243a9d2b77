"""Errors that a user can act on. The command line prints them without a traceback."""


class LedgerError(Exception):
    """The ledger refused a request. The message names the cause."""


class UsageError(LedgerError):
    """The request itself is wrong: an option, a setting or a path."""


class NotFound(LedgerError):
    """The ledger has no such policy, claim, group, invoice or token."""


class Refused(LedgerError):
    """The request is well formed, and the ledger's state does not allow it."""


class InvalidEvent(LedgerError):
    """A message that is not an acceptable event."""

    def __init__(self, field: str, reason: str) -> None:
        super().__init__(f"{field}: {reason}" if field else reason)
        self.field = field
        self.reason = reason
