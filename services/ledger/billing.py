"""The part of `Ledger` that closes a month, and says what has been billed and paid."""

from dataclasses import replace
from typing import TYPE_CHECKING

from compledger.events.codes import Code
from compledger.events.errors import NotFound, Refused
from compledger.events.models import invoice_number
from compledger.events.notices import Notice
from compledger.events.own import Invoice, MonthClosed
from compledger.journal import positions
from compledger.journal.sql import storable
from compledger.projections.reads import deductibles
from compledger.projections.reads.selection import EVERY, Selection
from compledger.projections.reports.billing import general_ledger
from compledger.projections.reports.billing.causes import LineCause, causes
from compledger.projections.reports.billing.general_ledger import InvoiceTotal, Posting
from compledger.projections.reports.billing.statement import Statement, statement
from compledger.projections.reports.book import overview
from compledger.rules.dates import NEVER, month_end
from compledger.services.ledger.base import AsOf, LedgerBase
from compledger.services.operations.billing import NUMBERS_UNCHECKED, BillingRun, Order, is_new, run_billing

if TYPE_CHECKING:
    from compledger.services.kafka.recovery import Recovery

# Kafka's modules are imported where they are used, so that a ledger without brokers does not wait for them.

_NO_BROKERS = Notice(
    Code.KAFKA_NOT_CONFIGURED,
    "This ledger reads Kafka, and COMPLEDGER_KAFKA is not set here, so the topics were not looked at.",
)
# What is asked for is cut to this, which no invoice number reaches.
_LONGEST_INVOICE_NUMBER = 20


class BillingMethods(LedgerBase):
    """The methods of `Ledger` that bill, and that report on invoices and remittances."""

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

        `expected` is a dry run's `fingerprint`. If the invoices would be any different from those, nothing is billed.
        With brokers configured it first takes in what the topics hold. If it cannot, it warns; `strict` refuses.
        """
        order = Order(
            month=month,
            invoice_date=self._day(invoice_date, "invoice_date"),
            dry_run=dry_run,
            run_by=self.actor,
            expected=expected,
        )
        with self.database.read() as connection:
            is_open = is_new(deductibles.closed_months(connection), order, self.today)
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
        """Bills a ledger that reads Kafka from a process that cannot, so the latest events may be missing."""
        if strict:
            raise Refused(f"Nothing was billed. {_NO_BROKERS}")
        run = run_billing(self.database, order, self.today, self._progress)
        return replace(run, warnings=[_NO_BROKERS, NUMBERS_UNCHECKED, *run.warnings], kafka_unread=True)

    def _bill_beside_kafka(self, order: Order, *, is_open: bool, strict: bool) -> BillingRun:
        """Takes in what the topics hold, bills, and then publishes the invoices."""
        from compledger.services.kafka.catching_up import UNPUBLISHED, TakenIn, before_billing, publish_invoices

        taken = TakenIn()
        if is_open:
            taken = before_billing(self._settings, self.database, self._origin("bill"), self._progress, strict=strict)
        run = run_billing(self.database, order, self.today, self._progress, read_to=taken.ends)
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

    def invoices(
        self,
        *,
        month: str | None = None,
        policy_id: str | None = None,
        as_of: AsOf = None,
        selection: Selection = EVERY,
    ) -> list[Invoice]:
        """The invoices that were issued, in order of number: all of them, or with `as_of` those dated by then."""
        dated_by = NEVER if as_of is None else self._day(as_of)
        if month is not None:
            _check_month(month)
        with self._reading() as connection:
            if policy_id is not None:
                deductibles.check_has_account(connection, policy_id)
            numbers = deductibles.invoice_numbers(connection, selection.only(policy_id), month, dated_by)
            return list(deductibles.issued_invoices(connection, numbers))

    def invoice(self, number: str | int) -> Invoice:
        """One issued invoice, by its number with or without leading zeros. Raises NotFound for any other number."""
        as_given = storable(str(number))[:_LONGEST_INVOICE_NUMBER]
        wanted = invoice_number(as_given)
        invoice = None
        with self._reading() as connection:
            if wanted.isdecimal():
                invoice = next(deductibles.issued_invoices(connection, [wanted]), None)
        if invoice is None:
            raise NotFound(f"There is no invoice {wanted!r}")
        return invoice

    def invoice_causes(self, number: str | int) -> list[LineCause]:
        """The events that moved each line of an invoice, since that line's policy year was last invoiced."""
        invoice = self.invoice(number)
        with self._reading() as connection:
            return list(causes(connection, invoice))

    def billing_runs(self) -> list[MonthClosed]:
        """The closing of each month that has been billed, oldest first."""
        with self.database.read() as connection:
            return deductibles.closed_months(connection)

    def invoice_totals(self, month: str) -> list[InvoiceTotal]:
        """A closed month's invoices without their lines, in order of number."""
        self._check_closed(month)
        with self._reading() as connection:
            return general_ledger.invoice_totals(connection, month)

    def general_ledger(self, month: str) -> list[Posting]:
        """The double entries that post a closed month's invoices."""
        self._check_closed(month)
        with self._reading() as connection:
            return list(general_ledger.postings(connection, month))

    def _check_closed(self, month: str) -> None:
        _check_month(month)
        if not any(closing.month == month for closing in self.billing_runs()):
            raise NotFound(f"{month} has not been billed")

    def statement(self, policy_id: str, *, as_of: AsOf = None) -> Statement:
        """A policy's account on a date: its invoices and remittances, their ageing, and each year's deductible."""
        with self._reading() as connection:
            return statement(connection, policy_id, self._day(as_of))

    def near_stop_loss(self, selection: Selection = EVERY, *, as_of: AsOf = None) -> list[overview.StopLossUse]:
        """The policies that have used half or more of an aggregate limit, in the year in force or the one before."""
        with self._reading() as connection:
            return overview.near_stop_loss(connection, self._day(as_of), selection)

    def overdue_invoices(self, selection: Selection = EVERY, *, as_of: AsOf = None) -> list[overview.OverdueInvoice]:
        """The invoices that are unpaid and past their due date, the longest overdue first."""
        with self._reading() as connection:
            return overview.overdue_invoices(connection, self._day(as_of), selection)


def _check_month(month: str) -> None:
    """Raises UsageError unless a month is written as YYYY-MM."""
    month_end(month)
