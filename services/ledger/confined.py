"""The ledger as a confined token reads it."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date

from sqlalchemy import Connection

from compledger.events.codes import Code
from compledger.events.notices import Notice
from compledger.events.own import Invoice
from compledger.projections.reads.confinement import Confinement, confining
from compledger.projections.reads.selection import EVERY, Selection
from compledger.projections.reports.book import entitlement
from compledger.projections.reports.book.exceptions import LedgerException
from compledger.projections.reports.book.redaction import shown_exceptions, shown_invoices
from compledger.services.ledger import Ledger
from compledger.services.ledger.base import AsOf, KnownAt
from compledger.services.operations.tokens import Token

_FUTURE = Notice(
    Code.ANSWER_CONFINED_TO_TOKEN,
    "For this token, an answer on a future date leaves out any takeover of another employer that is yet to come.",
)
_PAST = Notice(
    Code.ANSWER_CONFINED_TO_TOKEN,
    "For this token, an answer as once known leaves out any claim or predecessor that is now another employer's.",
)


class ConfinedLedger(Ledger):
    """A ledger whose reports show only what one token may see, because each reads through a confined connection.

    It shares an open ledger, and needs no closing. It does not check the ids that it is asked about: `Caller` does
    that, on the same confinement.
    """

    def __init__(self, whole: Ledger, token: Token) -> None:
        vars(self).update(vars(whole))
        with whole._reading() as connection:
            self.confinement: Confinement = entitlement.of_token(
                connection, token.policy_id, token.group_id, self.today
            )

    @contextmanager
    def _reading(
        self, known_at: KnownAt = None, policy_id: str | None = None, year: int | None = None
    ) -> Iterator[Connection]:
        confinement = self.confinement
        if known_at is not None:
            self._warn(_PAST)
            with super()._reading() as present_connection:
                confinement = entitlement.for_the_past(present_connection, confinement)
        with super()._reading(known_at, policy_id, year) as connection, confining(connection, confinement):
            yield connection

    def _day(self, value: AsOf, name: str = "as_of") -> date:
        day = super()._day(value, name)
        # Said whether or not there is such an employer, so that the warning itself tells nothing.
        if day > self.today:
            self._warn(_FUTURE)
        return day

    def exceptions(self, *, as_of: AsOf = None) -> list[LedgerException]:
        """The exceptions that this token may see."""
        return shown_exceptions(super().exceptions(as_of=as_of), self.confinement)

    def invoices(
        self,
        *,
        month: str | None = None,
        policy_id: str | None = None,
        as_of: AsOf = None,
        selection: Selection = EVERY,
    ) -> list[Invoice]:
        """The issued invoices, with their totals as issued. Lines that this token may not see are shown as sums."""
        issued = super().invoices(month=month, policy_id=policy_id, as_of=as_of, selection=selection)
        with self._reading() as connection:
            return shown_invoices(connection, issued)

    def invoice(self, number: str | int) -> Invoice:
        """One issued invoice, as `invoices` shows it to this token."""
        issued = super().invoice(number)
        with self._reading() as connection:
            [shown] = shown_invoices(connection, [issued])
        return shown
