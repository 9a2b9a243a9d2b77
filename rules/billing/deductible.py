"""What an employer reimburses under a deductible, and the invoice lines that ask for it (4123-17-72)."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from datetime import date, timedelta
from decimal import Decimal
from fractions import Fraction
from typing import Literal, NamedTuple

from compledger.events.own import InvoiceLine
from compledger.rules.money import Cents, cents, clamp, dollars, half_up
from compledger.rules.plans.plan import Plan
from compledger.rules.pricing.eligibility import conflicts_of

KIND = "deductible"
# 4123-17-72(J)(3)
_PAYMENT_TERM = timedelta(days=28)

Item = Literal["claim", "stop_loss", "carried_over", "summary"]
# What one invoice line is about: its item, and its claim if it has one.
LineKey = tuple[Item, str | None]


class Election(NamedTuple):
    policy_year: int
    per_claim: Cents
    stop_loss: bool
    aggregate_limit: Cents | None


class YearAccount(NamedTuple):
    """One policy year's deductible through one date."""

    policy_year: int
    per_claim: Cents
    limit: Cents | None
    net_paid: Mapping[str, Cents]
    carried_over: Cents

    def claim_share(self, claim_id: str) -> Cents:
        return clamp(self.net_paid.get(claim_id, 0), 0, self.per_claim)

    def before_limit(self) -> Cents:
        return sum(map(self.claim_share, self.net_paid))

    def owed(self) -> Cents:
        """What the employer reimburses for the year (4123-17-72(F), (J))."""
        total = self.before_limit()
        return total if self.limit is None else min(total, self.limit)

    def billable(self) -> Cents:
        """The ledger never refunds what another system billed."""
        return max(self.owed() - self.carried_over, 0)


def election_in_force(elections: Iterable[Election], policy_year: int) -> Election | None:
    """An election renews until a later year has its own (4123-17-72(H)); a `per_claim` of 0 withdraws."""
    latest = max((election for election in elections if election.policy_year <= policy_year), default=None)
    return latest if latest and latest.per_claim else None


def aggregate_limit(election: Election, plan: Plan) -> Cents | None:
    """The stated limit or the stop-loss (4123-17-72(F)), the lower if there are both."""
    limits = [] if election.aggregate_limit is None else [election.aggregate_limit]
    if election.stop_loss:
        limits.append(half_up(Fraction(plan.parameters.stop_loss_multiple) * election.per_claim))
    return min(limits, default=None)


def due_on(invoice_date: date) -> date:
    return invoice_date + _PAYMENT_TERM


def invoice_lines(policy_id: str, account: YearAccount, billed: Mapping[LineKey, Cents]) -> list[InvoiceLine]:
    """Each line is what its item comes to now less what it came to before. None if the year has not moved."""
    owed, billable = account.owed(), account.billable()
    if billable == sum(billed.values()):
        return []

    def line(key: LineKey, to_date: Cents, description: str, paid: Cents | None = None) -> Iterator[InvoiceLine]:
        before = billed.get(key, 0)
        if to_date or before:
            yield InvoiceLine(
                kind=KIND,
                item=key[0],
                policy_id=policy_id,
                policy_year=account.policy_year,
                claim_id=key[1],
                description=description,
                paid_to_date=dollars(paid),
                owed_to_date=dollars(to_date),
                billed_before=dollars(before),
                amount=dollars(to_date - before),
            )

    lines: list[InvoiceLine] = []
    for claim_id in sorted({*account.net_paid, *(claim_id for _, claim_id in billed if claim_id is not None)}):
        paid = account.net_paid.get(claim_id)
        terms = (
            "no longer under this year's deductible" if paid is None else f"deductible {dollars(account.per_claim):,}"
        )
        lines += line(("claim", claim_id), account.claim_share(claim_id), f"Claim {claim_id}, {terms}", paid)
    limit = "no longer applies" if account.limit is None else f"at {dollars(account.limit):,}"
    lines += line(("stop_loss", None), owed - account.before_limit(), f"Aggregate stop-loss {limit}")
    lines += line(("carried_over", None), billable - owed, "Billed by a former system")
    # An invoice too large for a message comes back from Kafka as one sum, which now gives way to its claims.
    lines += line(("summary", None), 0, "Billed before as one sum")
    return lines


def program_of(election: Election, plan: Plan) -> str:
    return (
        "large_deductible" if election.per_claim >= cents(plan.parameters.large_deductible_from) else "small_deductible"
    )


def objections(election: Election, plan: Plan, programs: Collection[str]) -> Iterator[str]:
    """Why the plan would not allow an election. `programs` are the others that the policy is in that year."""
    parameters, level, program = plan.parameters, dollars(election.per_claim), program_of(election, plan)
    if level not in parameters.deductible_levels:
        yield f"{level:,} is not a deductible level of plan {plan.name} (4123-17-72(C))"
    if election.stop_loss and program != "large_deductible":
        yield f"the stop-loss needs a deductible of {parameters.large_deductible_from:,} or more (4123-17-72(F))"
    # With the Drug-Free Safety Program it is that discount which is lost, and the deductible stands.
    yield from conflicts_of(plan, program, [other for other in programs if not other.startswith("drug_free")])


def premium_share(election: Election, plan: Plan) -> Decimal | None:
    small = program_of(election, plan) == "small_deductible"
    return plan.parameters.small_deductible_share if small else plan.parameters.large_deductible_share


def size_objections(
    election: Election, plan: Plan, premium: Fraction | None, basis: str, credit: Fraction | None
) -> Iterator[str]:
    """`premium` is the experience rated premium that `basis` names, and `credit` what the election takes off."""
    share = premium_share(election, plan)
    if premium is not None and share is not None and election.per_claim > premium * Fraction(share):
        yield (
            f"{dollars(election.per_claim):,} is more than {share:.0%} of {basis}, {dollars(premium):,} (4123-17-72(D))"
        )
    limit = aggregate_limit(election._replace(aggregate_limit=None), plan)
    if credit is not None and limit is not None and credit > limit:
        yield (
            f"its credit of {dollars(credit):,} is more than the {dollars(limit):,} that the stop-loss lets it be "
            "billed, so the fund may refuse the stop-loss (4123-17-72(F))"
        )
