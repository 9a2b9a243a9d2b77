"""What employers owe under deductibles, as the changes that make a triangle net of it."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator
from datetime import date
from typing import NamedTuple

from sqlalchemy import Connection, select

from compledger.journal.sql import chunks, one_of
from compledger.projections import views
from compledger.projections.reads.deductibles import deductibles
from compledger.projections.reads.successions import lineage_of
from compledger.projections.reports.reserving.book_part import IDS_A_QUERY, BookPart
from compledger.rules.billing.deductible import YearAccount
from compledger.rules.dates import ALWAYS
from compledger.rules.money import Cents
from compledger.rules.pricing.retro import shares
from compledger.rules.reserving.building import Change

# By a claim's id, how much one of its figures grew at each valuation.
_Increments = dict[str, list[Cents]]


class _Claims(NamedTuple):
    """Some policies' claims. All of them count towards a stop-loss, but only those in the triangle have an origin."""

    increments_by_figure: dict[str, _Increments]
    origin_indexes: dict[str, int]


class _Owing(NamedTuple):
    """How much more an employer owes for one claim than at the valuation before."""

    claim_id: str
    day: date
    increase: Cents


def deductible_changes(connection: Connection, part: BookPart, valuations: list[date]) -> Iterator[Change]:
    """Changes that take off what employers owe at each valuation, on paid and on incurred."""
    election = views.elections.c
    electing = select(election.policy_id).where(election.per_claim > 0, *part.of_its_policies(election.policy_id))
    for policy_ids in chunks(connection.scalars(electing.distinct()).all(), IDS_A_QUERY):
        # An injury after a takeover is under the successor's deductible.
        with_predecessors = lineage_of(connection, policy_ids).with_predecessors(policy_ids)
        claims = _read_claims(connection, part, with_predecessors, valuations)
        for position in deductibles(connection, policy_ids, part.calendar.as_of).values():
            known_from = position.policy.known_from if position.policy else ALWAYS
            for year in position.years():
                yield from _account_changes(position.account(year), known_from, claims, valuations)


def _read_claims(connection: Connection, part: BookPart, policy_ids: list[str], valuations: list[date]) -> _Claims:
    claim = views.claims.c
    movement = views.movements.c
    query = (
        select(claim.claim_id, claim.injury_date, claim.kind, movement.day, views.net_paid, views.outstanding)
        .join_from(views.claims, views.movements, movement.claim_id == claim.claim_id)
        .where(one_of(claim.policy_id, policy_ids))
    )
    # The extra place takes what comes after the last valuation.
    places = len(valuations) + 1
    paid: _Increments = defaultdict(lambda: [0] * places)
    incurred: _Increments = defaultdict(lambda: [0] * places)
    origin_indexes = {}
    for claim_id, injury_date, claim_kind, day, net_paid, outstanding in connection.execute(query):
        at = bisect_left(valuations, day)
        paid[claim_id][at] += net_paid
        incurred[claim_id][at] += net_paid + outstanding
        if part.claim_kind in (None, claim_kind):
            origin_indexes[claim_id] = part.calendar.index_of(injury_date)
    return _Claims({"paid": paid, "incurred": incurred}, origin_indexes)


def _account_changes(
    account: YearAccount, known_from: date, claims: _Claims, valuations: list[date]
) -> Iterator[Change]:
    for figure, increments in claims.increments_by_figure.items():
        for claim_id, day, increase in _owing(account, increments, valuations):
            if claim_id in claims.origin_indexes:
                yield Change(claims.origin_indexes[claim_id], known_from, day, {figure: -increase})


def _owing(account: YearAccount, increments: _Increments, valuations: list[date]) -> Iterator[_Owing]:
    """Each move in what is owed for a claim of one policy year. A stop-loss is shared among the year's claims."""
    claim_ids = list(account.net_paid)
    losses = dict.fromkeys(claim_ids, 0)
    owed_before = dict.fromkeys(claim_ids, 0)
    for at, day in enumerate(valuations):
        if not any(increments[claim_id][at] for claim_id in claim_ids):
            continue
        losses = {claim_id: amount + increments[claim_id][at] for claim_id, amount in losses.items()}
        account_then = account._replace(net_paid=losses)
        before_limit = {claim_id: account_then.claim_share(claim_id) for claim_id in claim_ids}
        owed = shares(account_then.owed(), before_limit)
        for claim_id in claim_ids:
            if increase := owed[claim_id] - owed_before[claim_id]:
                yield _Owing(claim_id, day, increase)
        owed_before = owed
