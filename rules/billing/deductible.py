"""What an employer reimburses under a deductible, item by item (4123-17-72)."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from datetime import date, timedelta
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from compledger.events.codes import Code
from compledger.events.models import DeductibleElected
from compledger.events.notices import Notice
from compledger.rules.billing.lines import Accrual, LineKey
from compledger.rules.money import Cents, cents, clamp, dollars, half_up
from compledger.rules.plans.plan import Plan
from compledger.rules.pricing.eligibility import conflicts_of

# 4123-17-72(J)(3)
_PAYMENT_TERM = timedelta(days=28)


class Election(NamedTuple):
    """The deductible that an employer chose for a policy year and those after it. A `per_claim` of 0 withdraws."""

    policy_year: int
    per_claim: Cents
    stop_loss: bool
    aggregate_limit: Cents | None

    @classmethod
    def of(cls, elected: DeductibleElected) -> "Election":
        """The election that an event states."""
        limit = None if elected.aggregate_limit is None else cents(elected.aggregate_limit)
        return cls(elected.policy_year, cents(elected.per_claim), bool(elected.stop_loss), limit)

    @classmethod
    def withdrawal(cls, policy_year: int) -> "Election":
        """No deductible, from a policy year on."""
        return cls(policy_year, per_claim=0, stop_loss=False, aggregate_limit=None)

    def has_terms_of(self, other: "Election") -> bool:
        """Whether two elections differ at most in their year."""
        return self._replace(policy_year=other.policy_year) == other

    def is_changed_by(self, other: "Election") -> bool:
        """Whether this is a deductible, and another election has other terms, whichever years they were made for."""
        return self.per_claim > 0 and not self.has_terms_of(other)


class YearAccount(NamedTuple):
    """One policy year's deductible through one date."""

    policy_year: int
    per_claim: Cents
    # The most that the employer reimburses for the whole year.
    limit: Cents | None
    # By claim id, what the fund has paid less what it has recovered.
    net_paid: Mapping[str, Cents]
    # What a former system billed for the year.
    carried_over: Cents

    def claim_share(self, claim_id: str) -> Cents:
        """The employer's share of one claim: its net paid, up to the deductible."""
        return clamp(self.net_paid.get(claim_id, 0), 0, self.per_claim)

    def before_limit(self) -> Cents:
        """The employer's shares of all the year's claims."""
        return sum(self.claim_share(claim_id) for claim_id in self.net_paid)

    def owed(self) -> Cents:
        """What the employer reimburses for the year (4123-17-72(F), (J))."""
        if self.limit is None:
            return self.before_limit()
        return min(self.before_limit(), self.limit)

    def billable(self) -> Cents:
        """What is owed, less what a former system billed. The ledger never refunds what another system billed."""
        return max(self.owed() - self.carried_over, 0)


def election_in_force(
    elections: Iterable[Election], policy_year: int, retro_years: Collection[int] = ()
) -> Election | None:
    """A year's deductible, if it has one. An election renews until a later year has its own (4123-17-72(H)).

    It does not renew for a year that is retrospectively rated, as no injury may be under both (4123-17-72(M)(1)).
    """
    made_by_then = (election for election in elections if election.policy_year <= policy_year)
    latest = max(made_by_then, default=None)
    if latest is None or latest.per_claim == 0:
        return None
    if latest.policy_year < policy_year and policy_year in retro_years:
        return None
    return latest


def aggregate_limit(election: Election, plan: Plan) -> Cents | None:
    """The most that an election reimburses in a year: its stated limit or its stop-loss, whichever is lower."""
    limits = (election.aggregate_limit, _stop_loss(election, plan))
    return min((limit for limit in limits if limit is not None), default=None)


def _stop_loss(election: Election, plan: Plan) -> Cents | None:
    """The plan's multiple of the deductible, if the election takes the stop-loss (4123-17-72(F))."""
    if not election.stop_loss:
        return None
    return half_up(Fraction(plan.parameters.stop_loss_multiple) * election.per_claim)


def due_on(invoice_date: date) -> date:
    """The day by which an invoice must be paid."""
    return invoice_date + _PAYMENT_TERM


def accruals(account: YearAccount, billed: Iterable[LineKey]) -> list[Accrual]:
    """What each of a year's claims comes to, and then the credits that take those down to what is billable."""
    return [*_claim_accruals(account, billed), *_whole_year_accruals(account)]


def _claim_accruals(account: YearAccount, billed: Iterable[LineKey]) -> Iterator[Accrual]:
    """An accrual for each claim of the year, and one of nothing for each that was billed and has left the year."""
    billed_claim_ids = {key.claim_id for key in billed if key.claim_id is not None}
    terms = f"deductible {dollars(account.per_claim):,}" if account.per_claim else "under no deductible"
    for claim_id in sorted(billed_claim_ids.union(account.net_paid)):
        net_paid = account.net_paid.get(claim_id)
        if net_paid is None:
            description = f"Claim {claim_id}, no longer under this year's deductible"
        else:
            description = f"Claim {claim_id}, {terms}"
        yield Accrual(LineKey("claim", claim_id), account.claim_share(claim_id), description, net_paid)


def _whole_year_accruals(account: YearAccount) -> Iterator[Accrual]:
    """The credits that take the claims' shares down to what is billable."""
    owed = account.owed()
    if account.limit is None:
        description = "Aggregate stop-loss no longer applies"
    else:
        description = f"Aggregate stop-loss at {dollars(account.limit):,}"
    yield Accrual(LineKey("stop_loss"), owed - account.before_limit(), description)
    yield Accrual(LineKey("carried_over"), account.billable() - owed, "Billed by a former system")


def program_of(election: Election, plan: Plan) -> str:
    """Whether an election is a large or a small deductible, by the name that a plan's tables have for each."""
    if election.per_claim >= cents(plan.parameters.large_deductible_from):
        return "large_deductible"
    return "small_deductible"


def premium_share(election: Election, plan: Plan) -> Decimal | None:
    """The largest share of its premium that an employer's deductible may be, if the plan sets one (4123-17-72(D))."""
    if program_of(election, plan) == "small_deductible":
        return plan.parameters.small_deductible_share
    return plan.parameters.large_deductible_share


def objections(election: Election, plan: Plan, policy_year: int, programs: Collection[str]) -> Iterator[Notice]:
    """Why the plan would not allow an election. `programs` are the others that the policy is in that year."""
    level = dollars(election.per_claim)
    program = program_of(election, plan)
    if level not in plan.parameters.deductible_levels:
        text = f"{level:,} is not a deductible level of plan {plan.name}"
        yield Notice(Code.DEDUCTIBLE_LEVEL_NOT_OFFERED, plan.citing(text, "4123-17-72(C)"))
    if election.stop_loss and program != "large_deductible":
        text = f"the stop-loss needs a deductible of {plan.parameters.large_deductible_from:,} or more"
        yield Notice(Code.STOP_LOSS_NEEDS_LARGE_DEDUCTIBLE, plan.citing(text, "4123-17-72(F)"))
    # With the Drug-Free Safety Program it is that discount which is lost, and the deductible holds.
    rival_programs = [other for other in programs if not other.startswith("drug_free")]
    yield from conflicts_of(plan, policy_year, program, rival_programs)


def size_objections(
    election: Election, plan: Plan, premium: Fraction | None, basis: str, credit: Fraction | None
) -> Iterator[Notice]:
    """Why an election is too large for an employer.

    `premium` is the experience rated premium that `basis` names, and `credit` is what the election takes off.
    """
    share = premium_share(election, plan)
    if premium is not None and share is not None and election.per_claim > premium * Fraction(share):
        text = f"{dollars(election.per_claim):,} is more than {share:.0%} of {basis}, {dollars(premium):,}"
        yield Notice(Code.DEDUCTIBLE_TOO_LARGE, plan.citing(text, "4123-17-72(D)"))
    stop_loss = _stop_loss(election, plan)
    if credit is not None and stop_loss is not None and credit > stop_loss:
        text = (
            f"its credit of {dollars(credit):,} is more than the {dollars(stop_loss):,} that the stop-loss lets it be "
            "billed, so the fund may refuse the stop-loss"
        )
        yield Notice(Code.CREDIT_EXCEEDS_STOP_LOSS, plan.citing(text, "4123-17-72(F)"))
