"""What a policy's past claims would have been billed under other deductible terms. Nothing here writes."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from typing import Annotated

from sqlalchemy import Connection

from compledger.events.fields import Balance
from compledger.events.marks import AsSigned, Label
from compledger.projections.reads.deductibles import deductibles
from compledger.projections.reads.memberships import memberships_of
from compledger.projections.reads.policies import one_policy
from compledger.projections.reports.suppositions import Suppositions
from compledger.rules.billing import deductible
from compledger.rules.dates import policy_year_of
from compledger.rules.money import cents, dollars


class DeductibleTerms(Suppositions):
    per_claim: Balance
    stop_loss: bool = False
    aggregate_limit: Balance | None = None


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
    connection: Connection, policy_id: str, terms: DeductibleTerms, as_of: date, warnings: list[str]
) -> Iterator[DeductibleYear]:
    kind = one_policy(connection, policy_id).employer_type
    position, this_year = deductibles(connection, [policy_id], as_of)[policy_id], policy_year_of(as_of, kind)
    if position.unknown_on(as_of):
        warnings.append(f"Policy {policy_id}'s history starts after {as_of}, so what was paid by then is unknown.")
        return
    limit = None if terms.aggregate_limit is None else cents(terms.aggregate_limit)
    election = deductible.Election(this_year, cents(terms.per_claim), terms.stop_loss, limit)
    membership = memberships_of(connection, [policy_id], this_year).get(policy_id)
    if election.per_claim and (plan := position.plans.for_year(kind, this_year)):
        reasons = deductible.objections(election, plan, [f"group_{membership.program}"] if membership else [])
        warnings += [f"This could not be elected for {this_year}: {reason}." for reason in reasons]
    warnings.append(
        "This is on payments so far, and leaves out the premium credit that a deductible earns: `compare` has both."
    )
    for year in sorted(year for year in position.net_paid if year <= this_year):
        actual = position.account(year)
        supposed = actual._replace(
            per_claim=election.per_claim,
            net_paid=position.net_paid[year],
            limit=deductible.aggregate_limit(election, position.plans.for_billing(kind, year)),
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
