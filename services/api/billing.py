"""Routes that close a month, and say what has been billed and paid."""

from operator import attrgetter
from typing import Annotated

from fastapi import Body, Response
from pydantic import BaseModel, ConfigDict, StrictBool

from compledger.events.codes import Code
from compledger.events.fields import Day, Id
from compledger.events.notices import Notice
from compledger.events.own import Invoice, MonthClosed
from compledger.projections.reports.billing.causes import LineCause
from compledger.projections.reports.billing.general_ledger import Posting
from compledger.projections.reports.billing.statement import Statement
from compledger.projections.reports.book.overview import OverdueInvoice, StopLossUse
from compledger.services.api import examples
from compledger.services.api.answers import KeyedPage, OffsetPage, answer
from compledger.services.api.routing import example, router
from compledger.services.kafka.recovery import Recovery
from compledger.services.web.downloads import pdf_download
from compledger.services.web.parameters import (
    AsOf,
    CurrentCaller,
    InvoiceNumber,
    Month,
    MonthText,
    OptionalMonth,
    OptionalPolicyId,
    PolicyId,
    ServerSettings,
)

viewing = router("Billing", "viewer")
whole_book = router("Billing", "viewer", whole_book=True)
billing = router("Billing", "billing")
ROUTERS = [viewing, whole_book, billing]


class BillingRequest(BaseModel):
    """`expected` is a dry run's `Billing-Fingerprint` header. If the invoices would now differ, nothing is billed."""

    # A misspelt `dry_run` must not close a month.
    model_config = ConfigDict(extra="forbid")

    month: MonthText
    invoice_date: Day | None = None
    dry_run: StrictBool | None = False
    expected: Id | None = None
    strict: StrictBool | None = False


class RecoveryRequest(BaseModel):
    model_config = ConfigDict(extra="forbid")

    dry_run: StrictBool | None = False


@billing.post("/billing-runs", response_model=list[Invoice], responses=example([examples.INVOICE]))
def bill(
    caller: CurrentCaller, order: Annotated[BillingRequest, Body(examples=[{"month": "2011-01", "dry_run": True}])]
) -> Response:
    """Closes a month, and gives all of its invoices. A month that is closed gives the same ones again."""
    run = caller.ledger.bill(
        order.month,
        invoice_date=order.invoice_date,
        dry_run=bool(order.dry_run),
        expected=order.expected,
        strict=bool(order.strict),
    )
    if run.repeated:
        warning = f"{run.month} was closed already. These are the invoices that it was closed with."
        caller.warnings.append(Notice(Code.MONTH_ALREADY_CLOSED, warning))
    response = answer(caller, run.invoices)
    response.headers["Billing-Fingerprint"] = run.fingerprint
    return response


# The name `asked` is its body's title in the OpenAPI document.
@billing.post("/recover", response_model=Recovery)
def recover(
    caller: CurrentCaller, asked: Annotated[RecoveryRequest | None, Body(examples=[{"dry_run": True}])] = None
) -> Response:
    """After a restore, takes back the invoices and months that Kafka has and the journal lacks."""
    dry_run = asked is not None and bool(asked.dry_run)
    return answer(caller, caller.ledger.recover(dry_run=dry_run))


@whole_book.get("/billing-runs", response_model=list[MonthClosed])
def billing_runs(caller: CurrentCaller, page: OffsetPage) -> Response:
    """The closed months, and who ran each."""
    return page.of(caller.ledger.billing_runs())


@whole_book.get("/general-ledger", response_model=list[Posting])
def general_ledger(caller: CurrentCaller, page: OffsetPage, month: Month) -> Response:
    """A closed month's invoices as double entries."""
    return page.of(caller.ledger.general_ledger(month))


@viewing.get("/invoices", response_model=list[Invoice], responses=example([examples.INVOICE]))
def invoices(
    caller: CurrentCaller, page: KeyedPage, policy_id: OptionalPolicyId, month: OptionalMonth = None, as_of: AsOf = None
) -> Response:
    """Issued invoices, with their lines. With `as_of`, only those dated by then."""
    issued = caller.ledger.invoices(month=month, policy_id=policy_id, as_of=as_of, selection=page.selection)
    return page.of(issued, attrgetter("number"))


@viewing.get("/invoice", response_model=Invoice, responses=example(examples.INVOICE))
def invoice(caller: CurrentCaller, number: InvoiceNumber) -> Response:
    """One invoice."""
    return answer(caller, caller.invoice(number))


@whole_book.get("/invoice/causes", response_model=list[LineCause])
def invoice_causes(caller: CurrentCaller, page: OffsetPage, number: InvoiceNumber) -> Response:
    """The events that moved each of an invoice's lines. They can be a fellow member's, so this is for staff."""
    return page.of(caller.ledger.invoice_causes(number))


@viewing.get("/invoice.pdf", response_class=Response, responses={200: {"content": {"application/pdf": {}}}})
def invoice_pdf(caller: CurrentCaller, settings: ServerSettings, number: InvoiceNumber) -> Response:
    """One invoice, to print or send."""
    return pdf_download(caller.invoice(number), settings.issuer)


@viewing.get("/statement", response_model=list[Statement])
def statement(caller: CurrentCaller, policy_id: PolicyId, as_of: AsOf = None) -> Response:
    """A policy's balance and its ageing, and its use of each year's deductible."""
    account = caller.ledger.statement(policy_id, as_of=as_of)
    return answer(caller, [account])


@viewing.get("/overdue-invoices", response_model=list[OverdueInvoice])
def overdue_invoices(caller: CurrentCaller, page: OffsetPage, as_of: AsOf = None) -> Response:
    """Invoices that are past due and not settled."""
    return page.of(caller.ledger.overdue_invoices(caller.selection, as_of=as_of))


@viewing.get("/near-stop-loss", response_model=list[StopLossUse])
def near_stop_loss(caller: CurrentCaller, page: OffsetPage, as_of: AsOf = None) -> Response:
    """Policies that have used half of their aggregate limit, in the policy year in force or the one before."""
    return page.of(caller.ledger.near_stop_loss(caller.selection, as_of=as_of))
