"""Which facts an account's lines depend on, and from which day each counts."""

from datetime import date

from compledger.events import models
from compledger.events.models import Fact
from compledger.rules.billing.lines import DEDUCTIBLE, BillingAccount
from compledger.rules.dates import ALWAYS

# These say who the employer is and when it was covered, so they bear on every account that the policy has a part in.
_OF_COVERAGE = (models.PolicyRegistered, models.PolicyCancelled, models.PolicySucceeded, models.HistoryStarted)
_OF_PAID = (models.ClaimReported, models.PaymentMade, models.PaymentVoided, models.RecoveryReceived, models.ClaimValued)
_OF_RESERVES = (models.ReserveChanged, models.ClaimStatusChanged)
# A hazard group comes from the payroll of this many years before.
_YEARS_BACK_FOR_HAZARD = 2

_DAY_FIELDS: dict[type[Fact], str] = {
    models.PaymentMade: "paid_on",
    models.PaymentVoided: "voided_on",
    models.RecoveryReceived: "received_on",
    models.ClaimValued: "valued_on",
    models.ReserveChanged: "effective_on",
    models.ClaimStatusChanged: "effective_on",
    models.PayrollReported: "period_end",
    models.PolicySucceeded: "effective_on",
    models.ProgramLeft: "left_on",
}


def counts_from(fact: Fact) -> date:
    """The day that a run must reach for a fact to move a bill."""
    if isinstance(fact, models.ClaimReported):
        return fact.exists_from()
    day: date = getattr(fact, _DAY_FIELDS[type(fact)]) if type(fact) in _DAY_FIELDS else ALWAYS
    return day


def can_lower_a_claim(fact: Fact) -> bool:
    """Whether a fact can take something off a claim's figures, even if it corrects no other."""
    if isinstance(fact, models.PaymentMade):
        return fact.amount < 0
    return isinstance(fact, (models.PaymentVoided, models.RecoveryReceived, models.ClaimValued, *_OF_RESERVES))


def claim_fact_bears_on(fact: Fact, account: BillingAccount) -> bool:
    """Whether a fact about one of an account's claims can move it. A deductible never bills a reserve."""
    if isinstance(fact, _OF_RESERVES):
        return account.kind != DEDUCTIBLE
    return isinstance(fact, _OF_PAID)


def policy_fact_bears_on(fact: Fact, account: BillingAccount) -> bool:
    """Whether a fact about the account's policy, a fellow member, or a predecessor or successor can move it."""
    year = account.policy_year
    if isinstance(fact, _OF_COVERAGE):
        return True
    if isinstance(fact, models.ProgramEnrolled | models.ProgramLeft) and fact.program == "retro":
        return fact.policy_year == year
    # Whether a late application for retro has effect depends on the deductible.
    if _bears_on_deductible(fact, year):
        return True
    if account.kind == DEDUCTIBLE:
        return False
    if isinstance(fact, models.PayrollReported):
        return fact.period_end.year >= year - _YEARS_BACK_FOR_HAZARD and fact.period_start.year <= year + 1
    return isinstance(fact, models.EmPublished | models.RetroCarriedOver) and fact.policy_year == year


def _bears_on_deductible(fact: Fact, year: int) -> bool:
    """An earlier year's election or notice counts too, since a deductible renews."""
    if isinstance(fact, models.ProgramLeft):
        return fact.program == "deductible" and fact.policy_year <= year
    if isinstance(fact, models.DeductibleElected):
        return fact.policy_year <= year
    return isinstance(fact, models.DeductibleCarriedOver) and fact.policy_year == year
