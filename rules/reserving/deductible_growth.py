"""What an employer will owe under a deductible once its policy year's claims have developed."""

from collections.abc import Mapping
from fractions import Fraction
from typing import NamedTuple

from compledger.rules.billing.deductible import YearAccount
from compledger.rules.money import Cents, half_up
from compledger.rules.reserving.development import ChainLadder


class Growth(NamedTuple):
    """The factors to ultimate of the average claim's size, and of the number of claims."""

    severity: Fraction
    frequency: Fraction


class IncurredClaim(NamedTuple):
    """One claim's incurred losses. Only an open claim is taken to grow."""

    incurred: Cents
    is_open: bool


class ProjectedDeductible(NamedTuple):
    """What is owed within the stop-loss, on incurred losses and at ultimate, and what the fund bears above it."""

    owed_on_incurred: Cents
    at_ultimate: Cents
    above_stop_loss: Cents


def growth_from(ladder: ChainLadder, age: int) -> Growth:
    """The book's development of incurred losses from an age, split between larger claims and more of them."""
    losses = ladder.pattern("incurred").to_ultimate(age)
    claims = ladder.pattern("reported").to_ultimate(age)
    if claims <= 0:
        return Growth(severity=losses, frequency=Fraction(1))
    return Growth(severity=losses / claims, frequency=claims)


def project_deductible(
    account: YearAccount, claims: Mapping[str, IncurredClaim], growth: Growth
) -> ProjectedDeductible:
    """Open claims grow as the book's average claim does, and more are reported as its counts develop."""
    incurred = {}
    ultimates = {}
    for claim_id, paid in account.net_paid.items():
        claim = claims.get(claim_id)
        if claim is None:
            continue
        incurred[claim_id] = claim.incurred
        if claim.is_open:
            ultimates[claim_id] = max(half_up(claim.incurred * growth.severity), paid)
        else:
            ultimates[claim_id] = claim.incurred
    on_known_claims = account._replace(net_paid=ultimates).before_limit()
    before_limit = max(half_up(on_known_claims * growth.frequency), account.before_limit())
    within_limit = before_limit if account.limit is None else min(before_limit, account.limit)
    return ProjectedDeductible(
        owed_on_incurred=account._replace(net_paid=incurred).owed(),
        at_ultimate=within_limit,
        above_stop_loss=before_limit - within_limit,
    )
