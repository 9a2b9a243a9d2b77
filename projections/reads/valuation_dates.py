"""Reads when the claims of policies that came from loss runs were last valued."""

from collections.abc import Iterable
from datetime import date

from sqlalchemy import Connection, func, select

from compledger.events.models import ClaimValued
from compledger.journal import entries
from compledger.journal.sql import chunks, one_of
from compledger.projections import views
from compledger.projections.reads.confinement import confinement_of
from compledger.rules.book.registration import Policy
from compledger.rules.dates import ALWAYS

_CLAIMS_AT_ONCE = 500


def valued_earlier(connection: Connection, policies: Iterable[Policy], as_of: date) -> dict[str, date]:
    """By policy, the date of its last snapshot, if that is before `as_of` and none of its claims has moved since."""
    last_valued = {policy.policy_id: policy.known_from for policy in policies if policy.known_from > ALWAYS}
    if not last_valued:
        return {}
    claim = views.claims.c
    movement = views.movements.c
    query = (
        select(claim.claim_id, claim.policy_id, func.max(movement.day))
        .join(views.movements, movement.claim_id == claim.claim_id)
        .where(one_of(claim.policy_id, last_valued), movement.day <= as_of)
        .where(*confinement_of(connection).claim_conditions())
        .group_by(claim.claim_id)
    )
    owners = {}
    last_moved: dict[str, date] = {}
    for claim_id, policy_id, day in connection.execute(query):
        owners[claim_id] = policy_id
        last_moved[policy_id] = max(day, last_moved.get(policy_id, ALWAYS))

    # A loss run that changes nothing leaves no movement, so only the journal has its date.
    for claim_ids in chunks(owners, _CLAIMS_AT_ONCE):
        for event in entries.read_streams(connection, "claim", claim_ids).events():
            if isinstance(event.data, ClaimValued) and event.data.valued_on <= as_of:
                policy_id = owners[event.data.claim_id]
                last_valued[policy_id] = max(event.data.valued_on, last_valued[policy_id])
    return {
        policy_id: last_valued[policy_id]
        for policy_id, moved_on in last_moved.items()
        if moved_on <= last_valued[policy_id] < as_of
    }
