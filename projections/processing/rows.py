"""The rows that the processors of facts write, in their stored form. Each has its view's columns, in order."""

from typing import NamedTuple

from compledger.rules.money import Cents

# A date as the views store it: `date.toordinal()`.
DayNumber = int
Hundredths = int


class PolicyRow(NamedTuple):
    """A row of `views.policies`."""

    policy_id: str
    name: str
    employer_type: str
    effective_on: DayNumber
    known_from: DayNumber
    covered_from: DayNumber


class NameRow(NamedTuple):
    """A row of `views.names`."""

    policy_id: str
    folded: str


class ElectionRow(NamedTuple):
    """A row of `views.elections`."""

    policy_id: str
    policy_year: int
    per_claim: Cents
    stop_loss: bool
    aggregate_limit: Cents | None


class CarryoverRow(NamedTuple):
    """A row of `views.carryovers` or `views.retro_carryovers`."""

    policy_id: str
    policy_year: int
    billed: Cents


class PublishedEmRow(NamedTuple):
    """A row of `views.published_ems`."""

    policy_id: str
    policy_year: int
    em: Hundredths


class ConditionRow(NamedTuple):
    """A row of `views.conditions`."""

    policy_id: str
    number: int
    type: str
    body: str


class SuccessionRow(NamedTuple):
    """A row of `views.successions`."""

    policy_id: str
    successor_id: str
    effective_on: DayNumber
    debtor_in_possession: bool


class ClaimRow(NamedTuple):
    """A row of `views.claims`."""

    claim_id: str
    policy_id: str
    injury_date: DayNumber
    reported_on: DayNumber
    kind: str
    accident_id: str | None
    last_moved: DayNumber
    net_paid: Cents
    outstanding: Cents

    def has_same_report(self, other: "ClaimRow") -> bool:
        """Whether two rows of one claim agree on all that claim.reported states."""
        return (
            self.policy_id == other.policy_id
            and self.injury_date == other.injury_date
            and self.reported_on == other.reported_on
            and self.kind == other.kind
            and self.accident_id == other.accident_id
        )


class MovementRow(NamedTuple):
    """A row of `views.movements`."""

    claim_id: str
    day: DayNumber
    status: int
    paid_medical: Cents
    paid_indemnity: Cents
    paid_expense: Cents
    recovered: Cents
    outstanding_medical: Cents
    outstanding_indemnity: Cents
    outstanding_expense: Cents
    accident_year: int
    known_from: DayNumber


class GroupRow(NamedTuple):
    """A row of `views.groups`."""

    roster: str
    policy_year: int
    group_id: str
    program: str
    name: str | None
    sponsor: str | None
    filed_on: DayNumber | None
    maximum_ratio: Hundredths | None
    drops_retro_terms: bool
    drops_retracted_terms: bool
    is_late: bool


class MembershipRow(NamedTuple):
    """A row of `views.memberships`."""

    roster: str
    policy_id: str
    policy_year: int


class InvoiceRow(NamedTuple):
    """A row of `views.invoices`."""

    number: str
    policy_id: str
    month: str
    invoice_date: DayNumber
    due_on: DayNumber
    amount: Cents


class InvoiceLineRow(NamedTuple):
    """A row of `views.invoice_lines`."""

    number: str
    line: int
    kind: str
    policy_id: str
    policy_year: int
    item: str
    claim_id: str | None
    amount: Cents


class RemittanceRow(NamedTuple):
    """A row of `views.remittances`."""

    remittance_id: str
    policy_id: str
    received_on: DayNumber
    amount: Cents
    invoice_number: str | None


class FindingRow(NamedTuple):
    """A row of `views.findings`."""

    owner: str
    number: int
    kind: str
    message: str
    policy_id: str | None
    claim_id: str | None
    group_id: str | None
    policy_year: int | None
    first_day: DayNumber
    until: DayNumber
