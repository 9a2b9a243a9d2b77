"""Billing's pages: closed months, a preview, its confirmation, and an invoice."""

import math
import time
from datetime import date, timedelta
from decimal import Decimal
from typing import Annotated, Any, NamedTuple

from fastapi import Depends, Form, Request, Response
from fastapi.responses import RedirectResponse

from compledger.events.errors import Refused, UsageError
from compledger.events.fields import Day, Id, format_instant
from compledger.projections.reports.billing.general_ledger import Posting
from compledger.rules.dates import month_before, month_end
from compledger.services.console.kafka_check import latest_check
from compledger.services.console.pages import href, page, render
from compledger.services.console.policy import RequestedPolicy
from compledger.services.console.recent import recent_answer
from compledger.services.console.routing import router
from compledger.services.console.tables import Table
from compledger.services.console.typed import typed_number
from compledger.services.ledger import Ledger
from compledger.services.operations.billing import BillingRun, changed_since_preview
from compledger.services.output.formats import columns_of
from compledger.services.web.downloads import pdf_download, table_download
from compledger.services.web.parameters import CurrentCaller, InvoiceNumber, Month, ServerSettings

ROUTERS = viewing, whole_book, billing = router("viewer"), router("viewer", whole_book=True), router("billing")


@whole_book.get("/billing")
def months(request: Request, caller: CurrentCaller, settings: ServerSettings) -> Response:
    runs, today = caller.ledger.billing_runs(), caller.ledger.today
    columns = "month invoice_date run_by invoices amount"
    if any(run.recovered for run in runs):
        columns += " recovered"
    table = Table(
        "runs",
        "Closed months",
        runs,
        columns,
        "No month has been billed.",
        links={"month": lambda row: href(request, "/billing/month", month=row.month)},
        totals="invoices amount",
        sort="-month",
    )
    due = f"{month_end(runs[-1].month) + timedelta(1):%Y-%m}" if runs else month_before(today)
    problems = latest_check(request, settings).found.faults if settings.kafka else []
    return page(request, "billing", table, month=due, today=today, problems=problems)


@whole_book.get("/billing/month")
def closed_month(request: Request, caller: CurrentCaller, month: Month) -> Response:
    invoices = caller.ledger.invoice_totals(month)
    [run] = (one for one in caller.ledger.billing_runs() if one.month == month)
    columns, labels = "number policy_id name invoice_date due_on amount", {"number": "Invoice"}
    table = Table("invoices", "Invoices", invoices, columns, "Nobody was billed.", labels=labels, totals="amount")
    return page(request, "month", table, run=run)


@whole_book.get("/billing/general-ledger.csv")
def general_ledger(caller: CurrentCaller, month: Month) -> Response:
    return table_download(caller.ledger.general_ledger(month), columns_of(Posting), f"general ledger {month}", "csv")


class _Draft(NamedTuple):
    run: BillingRun
    fingerprint: str
    begun_at: str


class _Preview:
    def __init__(
        self,
        request: Request,
        caller: CurrentCaller,
        settings: ServerSettings,
        month: Month,
        invoice_date: Day | None = None,
    ) -> None:
        self.request, self.month, self.invoice_date = request, month, invoice_date or caller.ledger.today
        self.ended = month_end(month) < caller.ledger.today
        self.closed = month in (run.month for run in caller.ledger.billing_runs())
        self._good_for = 0 if settings.kafka else math.inf

    def _compute(self, ledger: Ledger) -> _Draft:
        now = format_instant(time.time_ns())
        run = ledger.bill(self.month, invoice_date=self.invoice_date, dry_run=True)
        return _Draft(run, run.fingerprint, now)

    def page(self, template: str, previewed: str | None = None) -> Response:
        if self.closed:
            return _to_month(self.request, self.month)
        found = recent_answer(self.request, _key(self.month, self.invoice_date), self._compute, good_for=self._good_for)
        if found.value is None:
            return page(self.request, template, preview=self, answers=[found], run=None)
        run, fingerprint, begun_at = found.value
        if previewed not in (None, fingerprint):
            return _refusal(self.request, self.month, self.invoice_date, changed_since_preview(self.month))
        columns = "policy_id name due_on amount"
        invoices = Table("invoices", "Invoices", run.invoices, columns, "Nobody would be billed.", totals="amount")
        columns = "policy_id policy_year description paid_to_date owed_to_date billed_before amount"
        lines = Table("lines", "Their lines", [line for one in run.invoices for line in one.lines], columns)
        total = sum((invoice.amount for invoice in run.invoices), Decimal("0.00"))
        context: dict[str, Any] = {"run": run, "total": total, "expected": fingerprint, "begun_at": begun_at}
        return page(self.request, template, invoices, lines, preview=self, answers=[found], **context)


def _key(month: str, invoice_date: date) -> tuple[object, ...]:
    return "preview", month, invoice_date


def _to_month(request: Request, month: str) -> Response:
    return RedirectResponse(href(request, "/billing/month", month=month), 303)


def _refusal(request: Request, month: str, invoice_date: date, error: Refused) -> Response:
    way_on = "Back to the preview", href(request, "/billing/preview", month=month, invoice_date=invoice_date)
    return render(request, "error", 409, title="Refused", detail=str(error), way_on=way_on)


@billing.get("/billing/preview")
def preview(asked: Annotated[_Preview, Depends()]) -> Response:
    return asked.page("preview")


@billing.get("/billing/confirm")
def confirm(asked: Annotated[_Preview, Depends()], previewed: Id | None = None) -> Response:
    """`previewed` is the fingerprint of the invoices that the clerk has read."""
    return asked.page("confirm", previewed)


@billing.post("/billing/run")
def run(
    request: Request,
    caller: CurrentCaller,
    month: Annotated[str, Form()],
    invoice_date: Annotated[Day, Form()],
    expected: Annotated[Id, Form()],
    strict: Annotated[bool, Form()] = False,
) -> Response:
    """Issues only the very invoices that were confirmed. The form is `strict` unless it warned of Kafka."""
    request.app.state.recent.forget(_key(month, invoice_date))
    try:
        caller.ledger.bill(month, invoice_date=invoice_date, expected=expected, strict=strict)
    except Refused as error:
        return _refusal(request, month, invoice_date, error)
    # A redirect would lose the warnings.
    return render(request, "billed", month=month) if caller.warnings else _to_month(request, month)


@viewing.get("/invoice")
def invoice(request: Request, caller: CurrentCaller, number: InvoiceNumber) -> Response:
    issued = caller.invoice(number)
    columns = "policy_year description paid_to_date owed_to_date billed_before amount"
    table = Table(
        "lines",
        "Lines",
        issued.lines,
        columns,
        note="Each amount is what is owed to date on that item, less what was billed for it before.",
        labels={"description": "Item"},
        links={"description": lambda line: line.claim_id and href(request, "/claim", claim_id=line.claim_id)},
        totals="owed_to_date billed_before amount",
        downloaded="kind claim_id",
        per_page=50,
    )
    return page(request, "invoice", table, invoice=issued)


@viewing.get("/invoice.pdf")
def invoice_pdf(caller: CurrentCaller, settings: ServerSettings, number: InvoiceNumber) -> Response:
    return pdf_download(caller.invoice(number), settings.issuer)


@viewing.get("/policy/deductible")
def deductible(viewed: RequestedPolicy) -> Response:
    request, account = viewed.request, viewed.ledger.statement(viewed.policy_id, as_of=viewed.as_of)
    columns = "policy_year per_claim limit owed carried_over billed unbilled left_before_stop_loss"
    tables, errors = [Table("use", "Deductible use", account.deductibles, columns, "No deductible is elected.")], []
    if (per_claim := typed_number(request, "per_claim")) is not None:
        stop_loss, limit = "stop_loss" in request.query_params, typed_number(request, "aggregate_limit")
        try:
            years = viewed.ledger.what_if_deductible(
                viewed.policy_id, per_claim, stop_loss=stop_loss, aggregate_limit=limit, as_of=viewed.as_of
            )
        except UsageError as error:
            errors.append(str(error))
        else:
            columns = "policy_year claims net_paid per_claim owed what_if_limit what_if_owed difference"
            labels = {"what_if_limit": "Limit on these terms", "what_if_owed": "Owed on these terms"}
            totals = "claims net_paid owed what_if_owed difference"
            tables.append(Table("other", "Past claims", years, columns, "No claims.", labels=labels, totals=totals))
    return viewed.page("deductible", *tables, status=422 if errors else 200, account=account, problems=errors)


@viewing.get("/policy/statement")
def statement(viewed: RequestedPolicy) -> Response:
    account = viewed.ledger.statement(viewed.policy_id, as_of=viewed.as_of)
    columns = "number month invoice_date due_on amount unpaid days_overdue"
    return viewed.page(
        "statement",
        Table("invoices", "Invoices", account.invoices, columns, totals="amount unpaid", sort="-month"),
        Table("remittances", "Remittances", account.remittances, "remittance_id received_on invoice_number amount"),
        account=account,
    )
