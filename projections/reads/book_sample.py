"""Reads the part of the book that ranges are drawn from. It is the same for every reader, confined or not."""

from collections.abc import Collection, Iterable
from datetime import date
from hashlib import blake2b
from itertools import starmap

from sqlalchemy import Connection, func, select

from compledger.events.named_rows import from_fields
from compledger.journal.sql import chunks, one_of, stored_rows, total
from compledger.projections import views
from compledger.projections.reads.payroll import payroll_rows, stretches_by_policy
from compledger.projections.reads.policies import registered
from compledger.rules.book.claim_value import STATUS_CODES
from compledger.rules.dates import anniversary
from compledger.rules.experience.forecasting.sample import YEARS_SAMPLED, ClaimChange, ClaimState, Sample, SampledClaim

# Policies of each employer type are taken some at a time, until either limit is reached.
_POLICIES_AT_ONCE = 100
_MOST_POLICIES = 3000
_ENOUGH_CLAIMS = 5000

_incurred = views.net_paid + views.outstanding


def shuffled(policy_ids: Iterable[str]) -> list[str]:
    """Some ids in an order that is always the same, and has nothing to do with an employer's size or age."""
    return sorted(policy_ids, key=lambda policy_id: blake2b(policy_id.encode(), digest_size=8).digest())


def book_sample(connection: Connection, as_of: date) -> Sample:
    """Policies whose history had started by a date, with their last years' payroll and claims as they then stood."""
    first_day = anniversary(as_of, as_of.year - YEARS_SAMPLED)
    policy = views.policies.c
    policy_ids: list[str] = []
    claims: list[SampledClaim] = []
    for employer_type in sorted(connection.scalars(select(policy.employer_type).distinct())):
        of_type = select(policy.policy_id).where(
            policy.employer_type == employer_type, policy.effective_on <= as_of, policy.known_from <= as_of
        )
        candidates = shuffled(policy_id for (policy_id,) in stored_rows(connection, of_type))
        enough = len(claims) + _ENOUGH_CLAIMS
        for some_ids in chunks(candidates[:_MOST_POLICIES], _POLICIES_AT_ONCE):
            policy_ids += some_ids
            claims += _claims_of(connection, some_ids, first_day, as_of)
            if len(claims) >= enough:
                break
    payroll = stretches_by_policy(payroll_rows(connection, policy_ids, as_of, first_day, as_of))
    return Sample(
        first_day=first_day,
        as_of=as_of,
        policies=registered(connection, policy_ids),
        payroll={policy_id: sorted(stretches) for policy_id, stretches in payroll.items()},
        claims=sorted(claims),
        changes=_changes_of(connection, [claim.claim_id for claim in claims], as_of),
    )


def _claims_of(connection: Connection, policy_ids: list[str], first_day: date, as_of: date) -> list[SampledClaim]:
    claim = views.claims.c
    query = select(claim.claim_id, claim.policy_id, claim.injury_date, claim.kind).where(
        one_of(claim.policy_id, policy_ids), claim.injury_date.between(first_day, as_of), claim.reported_on <= as_of
    )
    return list(starmap(SampledClaim, stored_rows(connection, query)))


def _changes_of(connection: Connection, claim_ids: list[str], as_of: date) -> list[ClaimChange]:
    movement = views.movements.c
    # Most movements are payments out of a reserve, which change neither figure.
    query = select(movement.claim_id, movement.day, movement.status, _incurred).where(
        one_of(movement.claim_id, claim_ids), movement.day <= as_of, (movement.status != 0) | (_incurred != 0)
    )
    return list(map(from_fields(ClaimChange), stored_rows(connection, query)))


def claim_states(connection: Connection, claim_ids: Collection[str], as_of: date) -> dict[str, ClaimState]:
    """By claim, its state on a date or, if that is later, when its policy's history starts."""
    if not claim_ids:
        return {}
    movement = views.movements.c
    query = (
        select(movement.claim_id, total(movement.status), func.max(_incurred))
        .where(one_of(movement.claim_id, claim_ids), (movement.day <= as_of) | (movement.day <= movement.known_from))
        .group_by(movement.claim_id)
    )
    return {
        claim_id: ClaimState(is_open=status == STATUS_CODES["open"], has_emerged=largest_rise > 0)
        for claim_id, status, largest_rise in stored_rows(connection, query)
    }
