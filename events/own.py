"""Events that only the ledger writes: to its journal, to its output topics, or to both."""

from datetime import date
from decimal import Decimal
from typing import Annotated, Any, Literal

from compledger.events.fields import EmployerType
from compledger.events.marks import AsId, AsProse, Detail, Label
from compledger.events.models import Fact, PolicyFact, Record, invoice_number

LEDGER_SOURCE = "urn:compledger:ledger"
# A CloudEvents extension attribute of a published invoice: the last number that its billing run gave out.
LAST_OF_RUN = "lastofrun"
# Raise this when a change of the rules can alter what a closed month would have billed. See billing/earlier_rules.py.
BILLING_RULES = 2


class InvoiceLine(Record):
    """One part of an invoice. `amount` is `owed_to_date` less `billed_before`."""

    # What is billed, such as the deductible or a retrospective premium.
    kind: str
    item: Literal["claim", "stop_loss", "carried_over", "premium", "summary"]
    policy_id: str
    policy_year: int
    claim_id: str | None
    description: Annotated[AsProse[str], Label("Item")]
    paid_to_date: Decimal | None
    owed_to_date: Decimal
    billed_before: Decimal
    amount: Decimal
    # On a retro line, the EM that standard premium rests on.
    em: Detail[Decimal | None] = None


class Invoice(Fact):
    """An invoice, or a credit if its amount is negative. It never changes. A dry run's has no number."""

    event_type = "invoice.issued"
    topic = "invoices"
    stream = "invoice"
    key_field = "policy_id"

    number: AsId[str | None]
    policy_id: str
    name: AsProse[str | None]
    month: str
    invoice_date: date
    due_on: date
    amount: Decimal
    lines: list[InvoiceLine]

    def stream_key(self) -> str:
        """The invoice's number."""
        return self.number or ""


class RefusedAccount(Record):
    """An account whose lines a run would not issue: they broke an invariant, or undid what a restore had lost."""

    kind: str
    policy_id: str
    policy_year: int
    # The `Code` of the reason.
    code: str
    reason: str


class MonthClosed(Fact):
    """A billing run completed. It covered the journal up to `position` in the hash chain."""

    event_type = "billing.closed"
    stream = "month"
    key_field = "month"

    month: str
    invoice_date: date
    position: int
    invoices: int
    amount: Decimal
    held: list[str]
    run_by: str | None = None
    # The first number that a later run may give out. Where it is absent, numbers run on by the count of invoices.
    next_number: int | None = None
    # The month was taken back from the invoices topic. `position` is then where the journal stood, not what was billed.
    recovered: bool = False
    # The edition of the billing rules that the run followed. The first did not record it.
    rules: Detail[int] = 1
    refused: Detail[list[RefusedAccount]] = []  # noqa: RUF012


class RetroEmFixed(PolicyFact):
    """The computed EM when a policy's retro year was first billed. It is None if none could be computed."""

    event_type = "retro.em_fixed"
    stream = "retro_em"

    policy_year: int
    month: str
    em: Decimal | None


class InvoiceLost(Fact):
    """Numbers that were given out before the database went back, and whose invoices cannot be taken back.

    `invoice` is one whose number or month has been used again. It is None for invoices that the topic lacks.
    """

    event_type = "invoice.lost"
    stream = "lost_invoice"
    key_field = "first"

    first: int
    last: int
    invoice: Invoice | None

    def stream_key(self) -> str:
        return invoice_number(self.first)

    def numbers(self) -> str:
        """The lost numbers as they are printed: "000007", or "000007 to 000009"."""
        ends = sorted({self.first, self.last})
        return " to ".join(invoice_number(end) for end in ends)


class PlanAdopted(Fact):
    """A user's plan, with its tables as they were read, so that every worker rates on the same figures."""

    event_type = "plan.adopted"
    stream = "plan"
    key_field = "name"
    same_when = ("employer_type", "policy_year")

    name: str
    employer_type: EmployerType
    policy_year: int
    tables: dict[str, list[dict[str, str]]]

    def stream_key(self) -> str:
        return self.employer_type


class ImportFact(Fact):
    """A fact about one import of a spreadsheet."""

    stream = "import"
    key_field = "number"

    number: int

    def stream_key(self) -> str:
        return f"{self.number:06d}"


class FileImported(ImportFact):
    """A spreadsheet became events. `digest` is of what it states, and `left_out` counts its rows with errors."""

    event_type = "import.completed"

    # The type of file: loss-run, payroll, roster or policies.
    kind: str
    file: str
    digest: str
    valued_on: list[str]
    rows: int
    left_out: int
    events: int
    retracted: int
    mapping: str
    imported_by: str


class ImportUndone(ImportFact):
    """An import's events were retracted."""

    event_type = "import.undone"

    undone_by: str


class StudySaved(Fact):
    """A reserve study, with all that it was worked out from."""

    event_type = "study.saved"
    stream = "study"
    key_field = "number"

    number: int
    name: str
    saved_by: str
    triangle: dict[str, Any]
    assumptions: dict[str, Any]
    results: dict[str, Any]

    def stream_key(self) -> str:
        return str(self.number)


class EmChanged(Fact):
    """A policy's modifier, or its status, differs from the last one announced for that year."""

    event_type = "em.changed"
    topic = "experience"
    key_field = "policy_id"

    policy_id: str
    policy_year: int
    as_of: date
    status: Literal["final", "projected", "incomplete"]
    plan: str | None
    group_id: str | None
    em: Decimal | None
    previous_em: Decimal | None


class MessageRejected(Fact):
    """A message that the ledger refused. `compledger rejected` has up to a megabyte of it."""

    event_type = "message.rejected"
    topic = "rejected"
    key_field = "place"

    place: str
    field: str
    reason: str
    size: int
    raw_base64: str
    truncated: bool


JOURNALED_MODELS: tuple[type[Fact], ...] = (
    Invoice,
    MonthClosed,
    RetroEmFixed,
    InvoiceLost,
    PlanAdopted,
    FileImported,
    ImportUndone,
    StudySaved,
)
PUBLISHED_MODELS: tuple[type[Fact], ...] = (Invoice, EmChanged, MessageRejected)
OWN_MODELS: dict[str, type[Fact]] = {model.event_type: model for model in JOURNALED_MODELS + PUBLISHED_MODELS}
