"""The pages about billing: closed months, a month's run, an invoice, and a policy's deductible and statement."""

from collections.abc import Sequence
from datetime import date, timedelta
from typing import Annotated

from fastapi import Form, Request, Response

from compledger.events.codes import Code
from compledger.events.errors import Refused, UsageError
from compledger.events.fields import Day, Id
from compledger.events.notices import Notice
from compledger.events.own import InvoiceLine, MonthClosed
from compledger.projections.reports.billing.causes import LineCause
from compledger.projections.reports.billing.general_ledger import InvoiceTotal, Posting
from compledger.projections.reports.billing.statement import DeductibleUse, InvoiceBalance, Remittance
from compledger.projections.reports.pricing.deductible_what_if import DeductibleYear
from compledger.rules.dates import month_before, month_end
from compledger.services.console.billing_preview import RequestedPreview, forget_preview, refusal_page, to_closed_month
from compledger.services.console.kafka_check import latest_check
from compledger.services.console.links import href
from compledger.services.console.pages import as_problem, page, render
from compledger.services.console.policy import RequestedPolicy, ViewedPolicy
from compledger.services.console.routing import router
from compledger.services.console.tables import Table
from compledger.services.console.typed import typed_number
from compledger.services.output.formats import field_names
from compledger.services.web.downloads import pdf_download, table_download
from compledger.services.web.parameters import CurrentCaller, InvoiceNumber, Month, PreviewFingerprint, ServerSettings

viewing = router("viewer")
whole_book = router("viewer", whole_book=True)
billing = router("billing")
ROUTERS = [viewing, whole_book, billing]


@whole_book.get("/billing")
def months(request: Request, caller: CurrentCaller, settings: ServerSettings) -> Response:
    runs = caller.ledger.billing_runs()
    today = caller.ledger.today
    columns = "month invoice_date run_by invoices amount"
    if any(run.recovered for run in runs):
        columns += " recovered"
    table = Table(
        name="runs",
        title="Closed months",
        rows=runs,
        row_type=MonthClosed,
        columns=columns,
        empty="No month has been billed.",
        links={"month": lambda run: href(request, "/billing/month", month=run.month)},
        totals="invoices amount",
        sort="-month",
    )
    problems = []
    if settings.kafka:
        problems = latest_check(request, settings).findings.faults
    return page(request, "billing", table, month=_month_due(runs, today), today=today, problems=problems)


def _month_due(runs: Sequence[MonthClosed], today: date) -> str:
    """The month after the last that was closed, or with none, the last that has ended."""
    if not runs:
        return month_before(today)
    first_unbilled_day = month_end(runs[-1].month) + timedelta(days=1)
    return f"{first_unbilled_day:%Y-%m}"


@whole_book.get("/billing/month")
def closed_month(request: Request, caller: CurrentCaller, month: Month) -> Response:
    table = Table(
        name="invoices",
        title="Invoices",
        rows=caller.ledger.invoice_totals(month),
        row_type=InvoiceTotal,
        empty="Nobody was billed.",
        totals="amount",
    )
    [run] = [closed for closed in caller.ledger.billing_runs() if closed.month == month]
    omissions = []
    if run.held:
        held = ", ".join(run.held)
        omissions.append(Notice(Code.SET_ASIDE, f"Not billed, because they were set aside: {held}"))
    return page(request, "month", table, run=run, omissions=omissions)


@whole_book.get("/billing/general-ledger.csv")
def general_ledger(caller: CurrentCaller, month: Month) -> Response:
    postings = caller.ledger.general_ledger(month)
    return table_download(postings, field_names(Posting), f"general ledger {month}", "csv")


@billing.get("/billing/preview")
def preview(requested: RequestedPreview) -> Response:
    return requested.page("preview")


@billing.get("/billing/confirm")
def confirm(requested: RequestedPreview, previewed: PreviewFingerprint = None) -> Response:
    return requested.page("confirm", previewed)


@billing.post("/billing/run")
def run_month(
    request: Request,
    caller: CurrentCaller,
    month: Annotated[str, Form()],
    invoice_date: Annotated[Day, Form()],
    expected: Annotated[Id, Form()],
    strict: Annotated[bool, Form()] = False,
) -> Response:
    """Issues only the very invoices that were confirmed. The form is `strict` unless it warned of Kafka."""
    forget_preview(request, month, invoice_date)
    try:
        caller.ledger.bill(month, invoice_date=invoice_date, expected=expected, strict=strict)
    except Refused as refusal:
        return refusal_page(request, month, invoice_date, refusal)
    if caller.warnings:
        # A redirect would lose the warnings.
        return render(request, "billed", month=month)
    return to_closed_month(request, month)


@viewing.get("/invoice")
def invoice(request: Request, caller: CurrentCaller, number: InvoiceNumber) -> Response:
    issued = caller.invoice(number)

    def item_link(line: InvoiceLine) -> str | None:
        if not line.claim_id:
            return None
        return href(request, "/claim", claim_id=line.claim_id)

    table = Table(
        name="lines",
        title="Lines",
        rows=issued.lines,
        row_type=InvoiceLine,
        columns="policy_year description paid_to_date owed_to_date billed_before amount",
        note="Each amount is what is owed to date on that item, less what was billed for it before.",
        links={"description": item_link},
        totals="owed_to_date billed_before amount",
        downloaded="kind claim_id",
        per_page=50,
    )
    return page(request, "invoice", table, invoice=issued)


@whole_book.get("/invoice/causes")
def invoice_causes(request: Request, caller: CurrentCaller, number: InvoiceNumber) -> Response:
    issued = caller.invoice(number)
    table = Table(
        name="causes",
        title="Causes",
        rows=caller.ledger.invoice_causes(number),
        row_type=LineCause,
        columns="policy_id policy_year claim_id amount why type source event_id summary",
        note="The amount is the whole line's. Each row is one cause of it, since that policy year was last invoiced.",
        per_page=50,
    )
    return page(request, "tables", table, title=f"What moved invoice {issued.number}")


@viewing.get("/invoice.pdf")
def invoice_pdf(caller: CurrentCaller, settings: ServerSettings, number: InvoiceNumber) -> Response:
    return pdf_download(caller.invoice(number), settings.issuer)


@viewing.get("/policy/deductible")
def deductible(viewed: RequestedPolicy) -> Response:
    account = viewed.ledger.statement(viewed.policy_id, as_of=viewed.as_of)
    use = Table(
        name="use",
        title="Deductible use",
        rows=account.deductibles,
        row_type=DeductibleUse,
        columns="policy_year per_claim limit owed carried_over billed unbilled left_before_stop_loss",
        empty="No deductible is elected.",
    )
    per_claim = typed_number(viewed.request, "per_claim")
    if per_claim is None:
        return viewed.page("deductible", use, account=account)
    aggregate_limit = typed_number(viewed.request, "aggregate_limit")
    try:
        other_terms = _other_terms_table(viewed, per_claim, aggregate_limit)
    except UsageError as error:
        return viewed.page("deductible", use, status=422, account=account, problems=[as_problem(error)])
    return viewed.page("deductible", use, other_terms, account=account)


def _other_terms_table(viewed: ViewedPolicy, per_claim: str, aggregate_limit: str | None) -> Table:
    """What past claims would have been billed under the deductible that was typed."""
    years = viewed.ledger.what_if_deductible(
        viewed.policy_id,
        per_claim,
        stop_loss="stop_loss" in viewed.request.query_params,
        aggregate_limit=aggregate_limit,
        as_of=viewed.as_of,
    )
    return Table(
        name="other",
        title="Past claims",
        rows=years,
        row_type=DeductibleYear,
        columns="policy_year claims net_paid per_claim owed what_if_limit what_if_owed difference",
        empty="No claims.",
        totals="claims net_paid owed what_if_owed difference",
    )


@viewing.get("/policy/statement")
def statement(viewed: RequestedPolicy) -> Response:
    account = viewed.ledger.statement(viewed.policy_id, as_of=viewed.as_of)
    invoices = Table(
        name="invoices",
        title="Invoices",
        rows=account.invoices,
        row_type=InvoiceBalance,
        totals="amount unpaid",
        sort="-month",
    )
    remittances = Table(
        name="remittances",
        title="Remittances",
        rows=account.remittances,
        row_type=Remittance,
        columns="remittance_id received_on invoice_number amount",
    )
    return viewed.page("statement", invoices, remittances, account=account)
