"""What a policy's past claims would have been billed under other deductible terms. Nothing here writes."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from typing import Annotated

from sqlalchemy import Connection

from compledger.events.codes import Code
from compledger.events.fields import Balance
from compledger.events.marks import AsSigned, Label
from compledger.events.notices import Notice
from compledger.projections.reads.deductibles import deductibles
from compledger.projections.reads.memberships import memberships_of
from compledger.projections.reads.policies import one_policy
from compledger.projections.reports.suppositions import Suppositions
from compledger.rules.billing import deductible
from compledger.rules.dates import policy_year_of
from compledger.rules.money import cents, dollars
from compledger.rules.plans.plan import Plan


class DeductibleTerms(Suppositions):
    """The deductible that is supposed."""

    per_claim: Balance
    stop_loss: bool = False
    aggregate_limit: Balance | None = None

    def election(self, policy_year: int) -> deductible.Election:
        """These terms as an election for a year."""
        limit = None if self.aggregate_limit is None else cents(self.aggregate_limit)
        return deductible.Election(policy_year, cents(self.per_claim), self.stop_loss, limit)


@dataclass(frozen=True)
class DeductibleYear:
    """What a policy year's claims have cost the employer so far, and would have under other terms."""

    policy_year: int
    claims: int
    net_paid: Decimal
    per_claim: Decimal
    limit: Decimal | None
    owed: Decimal
    what_if_limit: Annotated[Decimal | None, Label("Limit on these terms")]
    what_if_owed: Annotated[Decimal, Label("Owed on these terms")]
    difference: AsSigned[Decimal]


def under_deductible(
    connection: Connection, policy_id: str, terms: DeductibleTerms, as_of: date, warnings: list[Notice]
) -> Iterator[DeductibleYear]:
    """Each policy year that has claims, as billed and as it would have been. It adds to `warnings` as it goes."""
    employer_type = one_policy(connection, policy_id).employer_type
    position = deductibles(connection, [policy_id], as_of)[policy_id]
    if position.unknown_on(as_of):
        text = f"Policy {policy_id}'s history starts after {as_of}, so what was paid by then is unknown."
        warnings.append(Notice(Code.HISTORY_STARTS_LATER, text))
        return

    this_year = policy_year_of(as_of, employer_type)
    election = terms.election(this_year)
    plan = position.plans.for_year(employer_type, this_year)
    if election.per_claim and plan:
        warnings += _objections(connection, policy_id, election, plan)
    text = "This is on payments so far, and leaves out the premium credit that a deductible earns: `compare` has both."
    warnings.append(Notice(Code.CREDIT_NOT_INCLUDED, text))
    for year in sorted(year for year in position.net_paid if year <= this_year):
        actual = position.account(year)
        supposed = actual._replace(
            per_claim=election.per_claim,
            net_paid=position.net_paid[year],
            limit=deductible.aggregate_limit(election, position.plans.for_billing(employer_type, year)),
        )
        paid = [amount for amount in supposed.net_paid.values() if amount]
        yield DeductibleYear(
            policy_year=year,
            claims=len(paid),
            net_paid=dollars(sum(paid)),
            per_claim=dollars(actual.per_claim),
            limit=dollars(actual.limit),
            owed=dollars(actual.owed()),
            what_if_limit=dollars(supposed.limit),
            what_if_owed=dollars(supposed.owed()),
            difference=dollars(supposed.owed() - actual.owed()),
        )


def _objections(connection: Connection, policy_id: str, election: deductible.Election, plan: Plan) -> Iterator[Notice]:
    """Why the employer could not make this election for its year."""
    year = election.policy_year
    membership = memberships_of(connection, [policy_id], year).get(policy_id)
    programs = [f"group_{membership.program}"] if membership else []
    for reason in deductible.objections(election, plan, year, programs):
        yield reason.reworded(f"This could not be elected for {year}: {reason}.")
