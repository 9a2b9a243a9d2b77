"""The processor of claims. It values each from its events, and marks the ratings that the change can move."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

from sqlalchemy import Connection, select

from compledger.events.codes import Code
from compledger.events.envelope import Event
from compledger.events.errors import LedgerError
from compledger.events.models import ClaimReported
from compledger.journal import entries, stale
from compledger.journal.entries import Streams
from compledger.journal.pipeline import pipelined
from compledger.journal.sql import one_of, stored_rows
from compledger.projections import views
from compledger.projections.processing import ratings
from compledger.projections.processing.development import DevelopmentChanges
from compledger.projections.processing.findings import replace_findings
from compledger.projections.processing.jobs import read_jobs
from compledger.projections.processing.ratings import PROJECTED_RATING
from compledger.projections.processing.rows import ClaimRow, DayNumber, MovementRow
from compledger.projections.views import Changes, ViewRow, replace_rows
from compledger.rules.book.claim_value import Movement, net_paid_and_outstanding, value_claim
from compledger.rules.book.replacements import replacements
from compledger.rules.findings import Finding


class _ValuedClaims(NamedTuple):
    """One job's claims, valued without regard to their policies."""

    # Only those that have been reported.
    claims: list[ClaimRow]
    # By claim id: see `_movement_rows`.
    movements: dict[str, list[ViewRow]]
    mentions: list[ViewRow]
    findings: dict[str, list[Finding]]


class _Stored(NamedTuple):
    """One job's claims that have a registered policy, and what storing them changed."""

    claims: list[ClaimRow]
    # The rows that have been altered or removed, as they were.
    former_claims: Collection[ClaimRow]
    movement_changes: Changes[MovementRow]


def process_claims(connection: Connection, claim_ids: Collection[str]) -> None:
    """Stores each claim and its movements, and marks the rating of each policy that it is on or has left."""
    last_survey_date = ratings.last_survey_date(connection).toordinal()
    development = DevelopmentChanges()
    touched_policy_ids = set()
    revalued_policy_ids = set()
    for job, valued in pipelined(_value_claims, read_jobs(connection, "claim", claim_ids)):
        stored = _store(connection, job.keys, valued)
        development.add(stored.movement_changes)
        revalued_claim_ids = _revalued(stored.movement_changes, last_survey_date) | _reported_differently(stored)
        for claim in [*stored.former_claims, *stored.claims]:
            touched_policy_ids.add(claim.policy_id)
            if claim.claim_id in revalued_claim_ids:
                revalued_policy_ids.add(claim.policy_id)
    development.write(connection)

    # Nearly all of a day's payments are too late for any final EM, and a projected rating is much less work.
    only_projected = touched_policy_ids - revalued_policy_ids
    stale.mark(connection, (("rating", policy_id) for policy_id in revalued_policy_ids))
    stale.mark(connection, ((PROJECTED_RATING, policy_id) for policy_id in only_projected))


def _revalued(movement_changes: Changes[MovementRow], last_survey_date: DayNumber) -> set[str]:
    """The claims whose value in a final EM can have changed.

    A final EM values a claim on its survey date, or on the day that its policy's history starts if that is later.
    """
    return {
        movement.claim_id
        for movement in movement_changes.gone_and_came
        if movement.day <= last_survey_date or movement.day <= movement.known_from
    }


def _reported_differently(stored: _Stored) -> set[str]:
    """The claims that were there before, and are gone or have another policy, date, claim kind or accident."""
    if not stored.former_claims:
        return set()
    current = {claim.claim_id: claim for claim in stored.claims}
    return {
        former.claim_id
        for former in stored.former_claims
        if former.claim_id not in current or not former.has_same_report(current[former.claim_id])
    }


def _store(connection: Connection, claim_ids: list[str], valued: _ValuedClaims) -> _Stored:
    """Writes one job's rows. A claim whose policy is not registered has only a finding."""
    history_starts = _history_starts(connection, {claim.policy_id for claim in valued.claims})
    claims = []
    movements = []
    findings = dict(valued.findings)
    for claim in valued.claims:
        known_from = history_starts.get(claim.policy_id)
        if known_from is None:
            findings[claim.claim_id] = _findings_while_waiting(claim, findings.get(claim.claim_id, []))
            continue
        claims.append(claim)
        last_column = (known_from,)
        movements += [movement + last_column for movement in valued.movements[claim.claim_id]]

    replace_rows(connection, views.claim_mentions, claim_ids, valued.mentions)
    replace_findings(connection, "claim", claim_ids, findings)
    claim_changes = replace_rows(connection, views.claims, claim_ids, claims).named(ClaimRow)
    movement_changes = replace_rows(connection, views.movements, claim_ids, movements).named(MovementRow)
    return _Stored(claims, former_claims=claim_changes.gone, movement_changes=movement_changes)


def _history_starts(connection: Connection, policy_ids: Collection[str]) -> dict[str, DayNumber]:
    """For each of these policies that is registered, the day that its claims' figures are known from."""
    policy = views.policies.c
    query = select(policy.policy_id, policy.known_from).where(one_of(policy.policy_id, policy_ids))
    return dict(stored_rows(connection, query))


def _findings_while_waiting(claim: ClaimRow, findings: list[Finding]) -> list[Finding]:
    """A claim's odd figures can wait for its policy. That it has replaced another source's claim cannot."""
    message = f"Claim {claim.claim_id} waits for its policy, {claim.policy_id}, to be registered"
    waiting = Finding(Code.POLICY_NOT_REGISTERED, message, claim.policy_id, claim.claim_id)
    replaced = [finding for finding in findings if finding.kind == Code.REPLACED_BY_OTHER_SOURCE]
    return [waiting, *replaced]


def _value_claims(job: Streams) -> _ValuedClaims:
    """Values one job's claims. It may run in a child process, so it has no connection."""
    valued = _ValuedClaims(claims=[], movements={}, mentions=[], findings={})
    for claim_id, events, retracted in job.by_key():
        policy_ids = _policies_named(events + retracted)
        for policy_id in policy_ids:
            valued.mentions.append((claim_id, policy_id))
        report, movements, findings = value_claim(claim_id, events)
        findings += replacements(events, policy_ids)
        if findings:
            valued.findings[claim_id] = findings
        if report is not None:
            valued.claims.append(_claim_row(report, movements))
            valued.movements[claim_id] = _movement_rows(report, movements)
    return valued


def _policies_named(events: Iterable[Event]) -> set[str]:
    return {event.data.policy_id for event in events if type(event.data) is ClaimReported}


def _claim_row(report: ClaimReported, movements: list[Movement]) -> ClaimRow:
    net_paid = 0
    outstanding = 0
    for movement in movements:
        net_paid_moved, outstanding_moved = net_paid_and_outstanding(movement)
        net_paid += net_paid_moved
        outstanding += outstanding_moved
    last_movement = movements[-1]
    return ClaimRow(
        claim_id=report.claim_id,
        policy_id=report.policy_id,
        injury_date=report.injury_date.toordinal(),
        reported_on=report.exists_from().toordinal(),
        kind=report.kind,
        accident_id=report.accident_id,
        last_moved=last_movement.day.toordinal(),
        net_paid=net_paid,
        outstanding=outstanding,
    )


def _movement_rows(report: ClaimReported, movements: list[Movement]) -> list[ViewRow]:
    """The columns of a MovementRow but for its last, `known_from`, which comes from the policy.

    They are plain tuples because those pass between processes several times quicker than named ones.
    """
    claim_id = report.claim_id
    accident_year = report.injury_date.year
    return [
        (
            claim_id,
            movement.day.toordinal(),
            movement.status,
            movement.paid_medical,
            movement.paid_indemnity,
            movement.paid_expense,
            movement.recovered,
            movement.outstanding_medical,
            movement.outstanding_indemnity,
            movement.outstanding_expense,
            accident_year,
        )
        for movement in movements
    ]


def keep_policies_named(connection: Connection, claim_id: str) -> None:
    """Stores which policies a claim names, when the claim itself is set aside.

    Billing holds back those policies, so it must know them even for a new claim.
    """
    try:
        [(_, events, retracted)] = entries.read_streams(connection, "claim", [claim_id]).by_key()
    except (ValueError, KeyError, LedgerError):
        # Its events cannot be read, which is why it was set aside.
        return
    mentions = [(claim_id, policy_id) for policy_id in _policies_named(events + retracted)]
    replace_rows(connection, views.claim_mentions, [claim_id], mentions)
