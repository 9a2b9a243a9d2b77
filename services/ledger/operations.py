"""The part of `Ledger` that closes a month, and says whether the ledger can be trusted."""

from dataclasses import replace
from typing import TYPE_CHECKING

from compledger.events.errors import Refused
from compledger.journal import positions
from compledger.projections.reads.deductibles import closed_months
from compledger.services.ledger.base import AsOf, LedgerBase
from compledger.services.operations.billing import NUMBERS_UNCHECKED, BillingRun, Order, is_new, run_billing
from compledger.services.operations.status import Status, read_status
from compledger.services.operations.verify import Verification, verify

if TYPE_CHECKING:
    from compledger.services.kafka.recovery import Recovery

# Kafka's modules are imported where they are used, so that a ledger without brokers does not wait for them.


class Operations(LedgerBase):
    def bill(
        self,
        month: str,
        *,
        invoice_date: AsOf = None,
        dry_run: bool = False,
        expected: str | None = None,
        strict: bool = False,
    ) -> BillingRun:
        """Closes a month, given as `YYYY-MM`. A month that is closed gives the invoices that it was closed with.

        `expected` is a dry run's `fingerprint`. If the invoices would now be any different, nothing is billed.
        With brokers configured it first takes in what the topics hold. If it cannot, it warns; `strict` refuses.
        """
        order = Order(month, self._day(invoice_date, "invoice_date"), dry_run, self.actor, expected)
        with self.database.read() as connection:
            is_open = is_new(closed_months(connection), order, self.today)
            has_read_kafka = bool(positions.stored(connection))
        if self._settings.kafka:
            run = self._bill_beside_kafka(order, is_open=is_open, strict=strict)
        elif is_open and has_read_kafka:
            run = self._bill_without_brokers(order, strict=strict)
        else:
            run = run_billing(self.database, order, self.today, self._progress)
        self._warn_all(run.warnings)
        return run

    def _bill_without_brokers(self, order: Order, *, strict: bool) -> BillingRun:
        doubt = "This ledger reads Kafka, and COMPLEDGER_KAFKA is not set here, so the topics were not looked at."
        if strict:
            raise Refused(f"Nothing was billed. {doubt}")
        run = run_billing(self.database, order, self.today, self._progress)
        return replace(run, warnings=[doubt, NUMBERS_UNCHECKED, *run.warnings], kafka_unread=True)

    def _bill_beside_kafka(self, order: Order, *, is_open: bool, strict: bool) -> BillingRun:
        from compledger.services.kafka.catching_up import UNPUBLISHED, TakenIn, before_billing, publish_invoices

        taken = TakenIn()
        if is_open:
            taken = before_billing(self._settings, self.database, self._origin("bill"), self._progress, strict=strict)
        run = run_billing(self.database, order, self.today, self._progress, taken.ends)
        run.warnings = taken.warnings + run.warnings
        run.kafka_unread = bool(taken.doubts)
        if order.dry_run:
            return run
        if taken.reached:
            run.warnings += publish_invoices(self._settings, self.database)
        elif run.invoices:
            run.warnings.append(UNPUBLISHED)
        return run

    def recover(self, *, dry_run: bool = False) -> "Recovery":
        """Takes back from the `invoices` topic the invoices and months that the database has lost, as by a restore."""
        from compledger.services.kafka.recovery import recover

        recovery = recover(self._settings, self.database, self.actor, self._progress, dry_run=dry_run)
        self._warn_all(recovery.warnings)
        return recovery

    def status(self, *, with_kafka: bool = False) -> Status:
        """How the ledger is doing. `with_kafka` adds the lag and the topics' faults, or raises BrokerError."""
        with self.database.read() as connection:
            status = read_status(connection)
        if not with_kafka:
            return status
        from compledger.services.kafka.checks import survey

        return survey.with_kafka(status, self._settings, self.database)

    def verify(self, head: str | None = None) -> Verification:
        """Checks the chain, and that it passes through `head` if given; then recomputes every invoice and view.

        With brokers configured it also accounts for every offset of the input topics, and every published invoice.
        """
        own = verify(self.database, head, self._progress)
        if not self._settings.kafka:
            return replace(own, unchecked=[*own.unchecked, "Kafka was not checked: no brokers are configured."])
        if not own.ok:
            return replace(
                own, unchecked=[*own.unchecked, "Kafka was not checked: mend the ledger's own faults first."]
            )
        from compledger.services.kafka.checks.reconciliation import reconcile

        kafka = reconcile(self._settings, self.database, self._progress)
        unchecked = own.unchecked + kafka.unchecked
        return replace(own, ok=not kafka.faults, faults=kafka.faults, unchecked=unchecked, kafka=kafka.account)
