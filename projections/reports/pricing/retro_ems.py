"""The EM behind a retro year's standard premium. It does not move once the year has been billed (4123-17-73(A)(11))."""

from collections.abc import Collection, Mapping
from decimal import Decimal
from functools import cached_property

from sqlalchemy import Connection, func, select

from compledger.events.own import BILLING_RULES, MonthClosed
from compledger.journal.sql import one_of
from compledger.projections import views
from compledger.projections.reads.deductibles import closed_months, fixed_retro_ems, issued_invoices
from compledger.projections.reads.policies import published_ems
from compledger.projections.reads.scope import entries_about
from compledger.projections.reports.experience.replayed_book import ReplayedBook
from compledger.rules.billing.lines import GROUP_RETRO, BillingAccount
from compledger.rules.dates import month_end

Ems = Mapping[str, Decimal | None]


class RetroEms:
    """Gives the published EM, or else the computed one as it stood when the year was first billed."""

    def __init__(self, connection: Connection, history: Connection | None = None) -> None:
        """`history` is the real ledger, where `connection` is a copy whose hash chain has other positions."""
        self._connection = connection
        self._history = history or connection
        # The computed EMs that have been given out, and that no run has recorded yet.
        self.unrecorded: dict[BillingAccount, Decimal | None] = {}

    def of(self, kind: str, policy_year: int, computed: Ems) -> Ems:
        """By policy, the EM for one retro plan or group. `computed` has each of its policies' EM as it is now."""
        published = published_ems(self._connection, computed, policy_year)
        records = [fixed for fixed in fixed_retro_ems(self._connection, computed) if fixed.policy_year == policy_year]
        recorded_ids = {fixed.policy_id for fixed in records}
        ems = {fixed.policy_id: fixed.em for fixed in records if fixed.em is not None}
        first_run = None
        if not recorded_ids.union(published).issuperset(computed):
            first_run = self._unrecorded_first_run(kind, policy_year, computed)

        for policy_id in set(computed).difference(ems):
            account = BillingAccount(policy_id, kind, policy_year)
            em = computed[policy_id]
            if first_run and policy_id not in recorded_ids and policy_id not in published:
                em = self._as_it_stood(account, first_run) or em
            if em is not None:
                ems[policy_id] = em
            if em is not None or policy_id not in recorded_ids:
                self.unrecorded[account] = em
        return {policy_id: published.get(policy_id, ems.get(policy_id)) for policy_id in computed}

    @cached_property
    def _closings(self) -> dict[str, MonthClosed]:
        return {closing.month: closing for closing in closed_months(self._connection)}

    def _unrecorded_first_run(self, kind: str, policy_year: int, policy_ids: Collection[str]) -> MonthClosed | None:
        """The run that first billed any of these policies' year, if it recorded no EMs or a restore has lost them."""
        line = views.invoice_lines.c
        invoice = views.invoices.c
        query = (
            select(func.min(invoice.month))
            .join(views.invoice_lines, line.number == invoice.number)
            .where(one_of(line.policy_id, policy_ids), line.kind == kind, line.policy_year == policy_year)
        )
        closing = self._closings.get(self._connection.scalar(query) or "")
        if closing and (closing.recovered or closing.rules < BILLING_RULES):
            return closing
        return None

    def _as_it_stood(self, account: BillingAccount, run: MonthClosed) -> Decimal | None:
        """The EM that a run's invoice states, or else the one that the events up to that run give."""
        if run.recovered and (stated := self._stated_em(account, run.month)):
            return stated
        policy_id, kind, policy_year = account
        book = ReplayedBook(policy_id, policy_year, month_end(run.month))
        for recorded in entries_about(self._history, policy_id, policy_year, with_fellows=kind != GROUP_RETRO):
            if recorded.is_within(run.position):
                book.learn(recorded.entry, recorded.entry.event())
        calculation = book.calculation()
        return calculation.em if calculation else None

    def _stated_em(self, account: BillingAccount, month: str) -> Decimal | None:
        line = views.invoice_lines.c
        invoice = views.invoices.c
        query = select(invoice.number).join(views.invoice_lines, line.number == invoice.number)
        numbers = set(
            self._connection.scalars(query.where(line.policy_id == account.policy_id, invoice.month == month))
        )
        lines = (line for issued in issued_invoices(self._connection, numbers) for line in issued.lines)
        return next((line.em for line in lines if line.em and BillingAccount.of(line) == account), None)
