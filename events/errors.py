"""Errors that a user can act on. The command line prints them without a traceback."""

from compledger.events.codes import Code
from compledger.events.notices import Notice


class LedgerError(Exception):
    """The ledger refused a request. The message names the cause."""


class UsageError(LedgerError):
    """The request itself is wrong: an option, a setting or a path."""


class NotFound(LedgerError):
    """The ledger has no such policy, claim, group, invoice or token."""


class Refused(LedgerError):
    """The request is well formed, and the ledger's state does not allow it."""


class InvalidEvent(LedgerError):
    """A message that is not an acceptable event. `field` is empty if the fault is not in one field."""

    def __init__(self, field: str, reason: str) -> None:
        super().__init__(f"{field}: {reason}" if field else reason)
        self.field = field
        self.reason = coded_reason(field, reason)


def coded_reason(field: str, reason: str) -> Notice:
    """A reason to reject a message, with its code.

    A cause with a remedy of its own, such as a conflict, is a Notice from where it is found. Any other is a fault of
    the field, or else of the whole message.
    """
    if isinstance(reason, Notice):
        return reason
    if field:
        return Notice(Code.REJECTED_FIELD, reason)
    return Notice(Code.REJECTED_UNREADABLE, reason)
