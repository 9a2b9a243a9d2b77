"""The part of `Ledger` that closes a month, and says whether the ledger can be trusted."""

from compledger.services.billing import BillingRun, Order, run_billing
from compledger.services.ledger.base import AsOf, LedgerBase
from compledger.services.status import Status, read_status
from compledger.services.verify import Verification, verify


class Operations(LedgerBase):
    def bill(
        self, month: str, *, invoice_date: AsOf = None, dry_run: bool = False, expected: str | None = None
    ) -> BillingRun:
        """Closes a month, given as `YYYY-MM`. A month that is closed gives the invoices that it was closed with.

        `expected` is a dry run's `fingerprint`. If the invoices would now be any different, nothing is billed.
        """
        order = Order(month, self._day(invoice_date, "invoice_date"), dry_run, self.actor, expected)
        run = run_billing(self.database, order, self.today, self._progress)
        self._warn_all(run.warnings)
        return run

    def status(self) -> Status:
        with self.database.read() as connection:
            return read_status(connection)

    def verify(self, head: str | None = None) -> Verification:
        """Checks the chain, and that it passes through `head` if given; then recomputes every invoice and view."""
        return verify(self.database, head, self._progress)
