"""A month's invoices as they would be issued, for a clerk to read and then confirm."""

import math
import time
from collections.abc import Hashable
from datetime import date
from decimal import Decimal
from typing import Annotated, NamedTuple

from fastapi import Depends, Request, Response
from fastapi.responses import RedirectResponse

from compledger.events.codes import Code
from compledger.events.errors import Refused
from compledger.events.fields import format_instant
from compledger.events.notices import Notice
from compledger.events.own import Invoice, InvoiceLine
from compledger.rules.dates import month_end
from compledger.services.console.links import href
from compledger.services.console.pages import page, render
from compledger.services.console.recent import RecentAnswers, recent_answer
from compledger.services.console.tables import Table
from compledger.services.ledger import Ledger
from compledger.services.operations.billing import BillingRun, changed_since_preview
from compledger.services.web.parameters import CurrentCaller, InvoiceDate, Month, ServerSettings


class _DryRun(NamedTuple):
    run: BillingRun
    fingerprint: str
    begun_at: str


class BillingPreview:
    """The month and invoice date that a preview or its confirmation is about. Templates know it as `preview`."""

    def __init__(
        self,
        request: Request,
        caller: CurrentCaller,
        settings: ServerSettings,
        month: Month,
        invoice_date: InvoiceDate = None,
    ) -> None:
        self._request = request
        self.month = month
        self.invoice_date = invoice_date or caller.ledger.today
        self.has_ended = month_end(month) < caller.ledger.today
        self._is_closed = any(run.month == month for run in caller.ledger.billing_runs())
        # A dry run takes in what the topics hold, and they change while the ledger does not.
        self._good_for = 0 if settings.kafka else math.inf

    @property
    def too_early(self) -> Notice:
        """Why a month that has not ended cannot be confirmed."""
        return Notice(Code.MONTH_NOT_ENDED, f"{self.month} has not ended, so it cannot be run yet.")

    def page(self, template: str, previewed: str | None = None) -> Response:
        """The invoices on a page, or a refusal if `previewed` is the fingerprint of different ones."""
        request = self._request
        if self._is_closed:
            return to_closed_month(request, self.month)
        question = _question(self.month, self.invoice_date)
        answer = recent_answer(request, question, self._dry_run, good_for=self._good_for)
        dry_run = answer.value
        if dry_run is None:
            return page(request, template, preview=self, answers=[answer], run=None)
        if previewed is not None and previewed != dry_run.fingerprint:
            return refusal_page(request, self.month, self.invoice_date, changed_since_preview(self.month))
        total = sum((invoice.amount for invoice in dry_run.run.invoices), Decimal("0.00"))
        return page(
            request,
            template,
            *_tables(dry_run.run),
            preview=self,
            answers=[answer],
            run=dry_run.run,
            total=total,
            fingerprint=dry_run.fingerprint,
            begun_at=dry_run.begun_at,
        )

    def _dry_run(self, ledger: Ledger) -> _DryRun:
        begun_at = format_instant(time.time_ns())
        run = ledger.bill(self.month, invoice_date=self.invoice_date, dry_run=True)
        return _DryRun(run=run, fingerprint=run.fingerprint, begun_at=begun_at)


RequestedPreview = Annotated[BillingPreview, Depends()]


def _tables(run: BillingRun) -> list[Table]:
    invoices = Table(
        name="invoices",
        title="Invoices",
        rows=run.invoices,
        row_type=Invoice,
        columns="policy_id name due_on amount",
        empty="Nobody would be billed.",
        totals="amount",
    )
    lines = Table(
        name="lines",
        title="Their lines",
        rows=[line for invoice in run.invoices for line in invoice.lines],
        row_type=InvoiceLine,
        columns="policy_id policy_year description paid_to_date owed_to_date billed_before amount",
    )
    return [invoices, lines]


def _question(month: str, invoice_date: date) -> Hashable:
    return "preview", month, invoice_date


def forget_preview(request: Request, month: str, invoice_date: date) -> None:
    """Drops the kept preview, so that a clerk whose run is refused is not shown the same invoices again."""
    answers: RecentAnswers = request.app.state.recent
    answers.forget(_question(month, invoice_date))


def to_closed_month(request: Request, month: str) -> Response:
    return RedirectResponse(href(request, "/billing/month", month=month), 303)


def refusal_page(request: Request, month: str, invoice_date: date, refusal: Refused) -> Response:
    """Why nothing was billed, with the way back to the preview."""
    return render(
        request,
        "error",
        409,
        title="Refused",
        detail=str(refusal),
        link_label="Back to the preview",
        link=href(request, "/billing/preview", month=month, invoice_date=invoice_date),
    )
