"""The `data` of each event type that a publisher may send."""

from decimal import Decimal
from typing import Annotated, Any, Literal, Self

from pydantic import Field, StrictBool, ValidationInfo, field_validator, model_validator

from compledger.events.conditions import ArrearsReported as ArrearsReported
from compledger.events.conditions import CoverageLapsed as CoverageLapsed
from compledger.events.conditions import PolicyCancelled as PolicyCancelled
from compledger.events.conditions import PolicySucceeded as PolicySucceeded
from compledger.events.conditions import ProgramEnrolled as ProgramEnrolled
from compledger.events.conditions import ProgramLeft as ProgramLeft
from compledger.events.facts import Fact as Fact
from compledger.events.facts import PolicyFact as PolicyFact
from compledger.events.facts import Record as Record
from compledger.events.fields import (
    EXACT,
    Amount,
    Balance,
    Category,
    ClaimKind,
    ClaimStatus,
    Day,
    EmployerType,
    Id,
    Modifier,
    Program,
    Text,
    Year,
)
from compledger.events.limits import MAX_PAYROLL_LINES, MAX_ROSTER


class PolicyRegistered(PolicyFact):
    """An employer's policy exists."""

    event_type = "policy.registered"

    name: Text
    employer_type: EmployerType
    effective_on: Day


class DeductibleElected(PolicyFact):
    """The deductible for a policy year and those after it. A `per_claim` of 0 withdraws."""

    event_type = "deductible.elected"
    same_when = ("policy_year",)

    policy_year: Year
    per_claim: Balance
    stop_loss: StrictBool | None = False
    aggregate_limit: Balance | None = None
    applied_on: Day | None = None

    def meaning(self) -> dict[str, Any]:
        """The fields that the ledger reads. A `stop_loss` of null means false."""
        return super().meaning() | {"stop_loss": bool(self.stop_loss)}


class DeductibleCarriedOver(PolicyFact):
    """What a former system has already billed for a policy year."""

    event_type = "deductible.carried_over"
    same_when = ("policy_year",)

    policy_year: Year
    billed: Balance


class RetroCarriedOver(PolicyFact):
    """What a former system has already billed for a policy year's retro evaluations. A refund is negative."""

    event_type = "retro.carried_over"
    same_when = ("policy_year",)

    policy_year: Year
    billed: Amount


class HistoryStarted(PolicyFact):
    """The policy came from snapshots: its claims' figures before `starts_on` are unknown."""

    event_type = "history.started"
    same_when = ("starts_on",)

    starts_on: Day


class EmPublished(PolicyFact):
    """The modifier that the employer was given for a policy year."""

    event_type = "em.published"
    same_when = ("policy_year",)

    policy_year: Year
    em: Modifier


class PayrollLine(Record):
    """The payroll of one class."""

    class_code: Id
    payroll: Balance


class PayrollReported(PolicyFact):
    """Payroll by class for a period, both ends included. It replaces earlier reports for the days it covers."""

    event_type = "payroll.reported"
    topic = "payroll"
    same_when = ("period_start", "period_end")

    period_start: Day
    period_end: Day
    lines: Annotated[list[PayrollLine], Field(max_length=MAX_PAYROLL_LINES)]

    @field_validator("period_end")
    @classmethod
    def _ends_after_start(cls, end: Day, info: ValidationInfo) -> Day:
        start = info.data.get("period_start")
        if start is not None and end < start:
            raise ValueError(f"{end} is before period_start, {start}")
        return end

    def by_class(self) -> dict[str, Decimal]:
        """The payroll of each class. Several lines of one class add up."""
        totals: dict[str, Decimal] = {}
        for line in self.lines:
            totals[line.class_code] = EXACT.add(totals.get(line.class_code, 0), line.payroll)
        return totals

    def meaning(self) -> dict[str, Any]:
        """The fields that the ledger reads. The order of the lines, and how a class is split, do not matter."""
        return super().meaning() | {"lines": self.by_class()}


class ClaimFact(Fact):
    """A fact about one claim."""

    topic = "claims"
    stream = "claim"
    key_field = "claim_id"

    claim_id: Id


class ClaimReported(ClaimFact):
    """A claim exists. A later report can move it to another policy or injury date."""

    event_type = "claim.reported"

    policy_id: Id
    injury_date: Day
    kind: ClaimKind
    reported_on: Day | None = None
    accident_id: Id | None = None

    def exists_from(self) -> Day:
        """The first day on which the claim counts: when it was reported, or else the day of the injury."""
        return self.reported_on or self.injury_date

    def meaning(self) -> dict[str, Any]:
        """The fields that the ledger reads. No `reported_on` means the day of the injury."""
        return super().meaning() | {"reported_on": self.exists_from()}


class ClaimStatusChanged(ClaimFact):
    """A claim is opened, closed or denied."""

    event_type = "claim.status_changed"
    same_when = ("effective_on",)

    effective_on: Day
    status: ClaimStatus


class ClaimValued(ClaimFact):
    """A claim's totals at the end of a day, as a loss run or an opening balance states them."""

    event_type = "claim.valued"
    same_when = ("valued_on",)

    valued_on: Day
    paid: dict[Category, Amount] | None = None
    outstanding: dict[Category, Balance] | None = None
    recovered: Balance | None = None

    def meaning(self) -> dict[str, Any]:
        """The fields that the ledger reads. Totals that are left out mean the same as empty ones."""
        return super().meaning() | {"paid": self.paid or {}, "outstanding": self.outstanding or {}}


class BenefitAwarded(ClaimFact):
    """A benefit for life, from a day. `birth_year` is the claimant's, or on a death claim the survivor's."""

    event_type = "benefit.awarded"
    same_when = ("effective_on",)

    effective_on: Day
    birth_year: Year
    amount: Balance
    frequency: Literal["weekly", "biweekly", "monthly", "yearly"]
    disease: Literal["lung", "non_lung"] | None = None


class PaymentMade(ClaimFact):
    """A payment on a claim. A negative amount is an adjustment."""

    event_type = "payment.made"
    topic = "payments"
    same_when = ("payment_id",)

    payment_id: Id
    paid_on: Day
    category: Category
    amount: Amount


class PaymentVoided(ClaimFact):
    """A payment stops counting from `voided_on`."""

    event_type = "payment.voided"
    topic = "payments"
    same_when = ("payment_id",)

    payment_id: Id
    voided_on: Day


class RecoveryReceived(ClaimFact):
    """Money recovered on a claim, by subrogation for example."""

    event_type = "recovery.received"
    topic = "payments"
    same_when = ("recovery_id",)

    recovery_id: Id
    received_on: Day
    amount: Balance


class ReserveChanged(ClaimFact):
    """The new case reserve of one category: a balance, not a change."""

    event_type = "reserve.changed"
    topic = "reserves"
    same_when = ("category", "effective_on")

    effective_on: Day
    category: Category
    outstanding: Balance


class RosterFact(Fact):
    """A fact about one group's membership in one policy year."""

    topic = "rosters"
    stream = "roster"
    key_field = "group_id"

    group_id: Id
    policy_year: Year

    def stream_key(self) -> str:
        """The policy year and the group."""
        return roster_key(self.policy_year, self.group_id)


def roster_key(policy_year: int, group_id: str) -> str:
    """The stream key of a group's roster for a policy year."""
    return f"{policy_year}:{group_id}"


class RosterFiled(RosterFact):
    """A group's whole membership for a policy year. A retro group is billed only if it gives its `maximum_ratio`."""

    event_type = "roster.filed"

    members: Annotated[list[Id], Field(max_length=MAX_ROSTER)]
    program: Program | None = "experience"
    name: Text | None = None
    sponsor: Text | None = None
    filed_on: Day | None = None
    maximum_ratio: Modifier | None = None

    def meaning(self) -> dict[str, Any]:
        """The fields that the ledger reads. The order of the members does not matter."""
        return super().meaning() | {"members": set(self.members), "program": self.program or "experience"}


class RosterChange(RosterFact):
    """One policy joins or leaves a group."""

    same_when = ("policy_id",)

    policy_id: Id


class MemberAdded(RosterChange):
    """One policy joins a group for a policy year."""

    event_type = "roster.member_added"


class MemberRemoved(RosterChange):
    """One policy leaves a group for a policy year."""

    event_type = "roster.member_removed"


class RemittanceReceived(Fact):
    """An employer paid. It settles the named invoice, else the oldest."""

    event_type = "remittance.received"
    topic = "remittances"
    stream = "remittance"
    key_field = "policy_id"

    remittance_id: Id
    policy_id: Id
    received_on: Day
    amount: Balance
    invoice_number: Id | Annotated[int, Field(strict=True, ge=0, lt=10**18)] | None = None

    def stream_key(self) -> str:
        """The remittance's id. Not the policy's: a correction may move a remittance to another policy."""
        return self.remittance_id

    def invoice_named(self) -> str | None:
        """The number of the invoice that the remittance names, as it is printed."""
        if self.invoice_number is None:
            return None
        return invoice_number(self.invoice_number)

    def meaning(self) -> dict[str, Any]:
        """The fields that the ledger reads. An invoice number's leading zeros do not matter."""
        return super().meaning() | {"invoice_number": self.invoice_named()}


def invoice_number(number: int | str) -> str:
    """An invoice number as it is printed. Spreadsheets and bank files drop its leading zeros."""
    text = str(number)
    if text.isascii() and text.isdigit():
        return f"{int(text):06d}"
    return text


class EventRetracted(Fact):
    """An event of the same `source` counts as never sent. Give the id that keys that event too."""

    event_type = "event.retracted"
    stream = "retraction"

    event_id: Id
    claim_id: Id | None = None
    policy_id: Id | None = None
    group_id: Id | None = None

    @model_validator(mode="after")
    def _has_key(self) -> Self:
        if not self.message_key():
            raise ValueError("give the claim_id, policy_id or group_id that keys the retracted event")
        return self

    def message_key(self) -> str:
        """The key of the retracted event, as this one states it."""
        return self.claim_id or self.group_id or self.policy_id or ""

    def stream_key(self) -> str:
        """The retracted event's id."""
        return self.event_id


INPUT_MODELS: dict[str, type[Fact]] = {
    model.event_type: model
    for model in (
        PolicyRegistered,
        DeductibleElected,
        DeductibleCarriedOver,
        RetroCarriedOver,
        HistoryStarted,
        EmPublished,
        ArrearsReported,
        CoverageLapsed,
        PolicyCancelled,
        PolicySucceeded,
        ProgramEnrolled,
        ProgramLeft,
        PayrollReported,
        ClaimReported,
        ClaimStatusChanged,
        ClaimValued,
        BenefitAwarded,
        PaymentMade,
        PaymentVoided,
        RecoveryReceived,
        ReserveChanged,
        RosterFiled,
        MemberAdded,
        MemberRemoved,
        RemittanceReceived,
        EventRetracted,
    )
}
