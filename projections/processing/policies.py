"""The processor of policies, with their payroll, elections, conditions and successions."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import NamedTuple

from sqlalchemy import Connection

from compledger.events.codes import Code
from compledger.events.models import Fact, PolicyRegistered, PolicySucceeded
from compledger.journal import stale
from compledger.journal.entries import Streams
from compledger.journal.pipeline import pipelined
from compledger.journal.sql import as_stored, one_of
from compledger.projections import views
from compledger.projections.processing.findings import replace_findings
from compledger.projections.processing.jobs import read_jobs
from compledger.projections.processing.rosters import mark_dated_rosters
from compledger.projections.processing.rows import (
    CarryoverRow,
    ConditionRow,
    ElectionRow,
    NameRow,
    PolicyRow,
    PublishedEmRow,
    SuccessionRow,
)
from compledger.projections.reads.plans import plans_in_force
from compledger.projections.views import Changes, ViewRow, replace_rows
from compledger.rules.billing.deductible import Election
from compledger.rules.book.policy import PolicyFacts, policy_facts
from compledger.rules.book.succession import Succession
from compledger.rules.findings import Finding
from compledger.rules.money import cents
from compledger.rules.plans.plan import Plans
from compledger.rules.words import folded


class _Job(NamedTuple):
    """Some policies' events, and the plans whose deadlines their notices are held against."""

    streams: Streams
    plans: Plans


@dataclass
class _PolicyRows:
    """What some policies have in each view."""

    policies: list[PolicyRow] = field(default_factory=list)
    names: list[NameRow] = field(default_factory=list)
    elections: list[ElectionRow] = field(default_factory=list)
    carryovers: list[CarryoverRow] = field(default_factory=list)
    retro_carryovers: list[CarryoverRow] = field(default_factory=list)
    published_ems: list[PublishedEmRow] = field(default_factory=list)
    payroll: list[ViewRow] = field(default_factory=list)
    conditions: list[ConditionRow] = field(default_factory=list)
    successions: list[SuccessionRow] = field(default_factory=list)
    succession_mentions: list[ViewRow] = field(default_factory=list)
    findings: dict[str, list[Finding]] = field(default_factory=dict)


def process_policies(connection: Connection, policy_ids: Collection[str]) -> None:
    """Stores each policy's facts, and marks its rating and whatever else they bear on."""
    plans = plans_in_force(connection).without_rates
    jobs = (_Job(streams, plans) for streams in read_jobs(connection, "policy", policy_ids))
    for job, rows in pipelined(_rows_of_policies, jobs):
        _store(connection, job.streams.keys, rows)
    stale.mark(connection, (("rating", policy_id) for policy_id in policy_ids))


def _store(connection: Connection, policy_ids: list[str], rows: _PolicyRows) -> None:
    policy_changes = replace_rows(connection, views.policies, policy_ids, rows.policies).named(PolicyRow)
    replace_rows(connection, views.names, policy_ids, rows.names)
    replace_rows(connection, views.elections, policy_ids, rows.elections)
    replace_rows(connection, views.carryovers, policy_ids, rows.carryovers)
    replace_rows(connection, views.retro_carryovers, policy_ids, rows.retro_carryovers)
    replace_rows(connection, views.published_ems, policy_ids, rows.published_ems)
    replace_rows(connection, views.payroll, policy_ids, rows.payroll)
    replace_rows(connection, views.conditions, policy_ids, rows.conditions)
    replace_rows(connection, views.succession_mentions, policy_ids, rows.succession_mentions)
    succession_changes = replace_rows(connection, views.successions, policy_ids, rows.successions).named(SuccessionRow)
    replace_findings(connection, "policy", policy_ids, rows.findings)

    # Rating a policy also rates its successor, but cannot find a former one.
    stale.mark(connection, (("rating", former.successor_id) for former in succession_changes.gone))
    _mark_claims(connection, policy_changes)
    if registered_anew := {policy.policy_id for policy in policy_changes.gone_and_came}:
        mark_dated_rosters(connection, registered_anew)


def _mark_claims(connection: Connection, policy_changes: Changes[PolicyRow]) -> None:
    """A claim's rows depend on whether its policy is registered, and on the day that its figures are known from."""
    known_before = {(policy.policy_id, policy.known_from) for policy in policy_changes.gone}
    known_now = {(policy.policy_id, policy.known_from) for policy in policy_changes.came}
    policy_ids = {policy_id for policy_id, _known_from in known_before ^ known_now}
    if policy_ids:
        mention = views.claim_mentions.c
        stale.mark_all(connection, "claim", mention.claim_id, one_of(mention.policy_id, policy_ids))


def _rows_of_policies(job: _Job) -> _PolicyRows:
    """Works out one job's rows. It may run in a child process, so it has no connection."""
    rows = _PolicyRows()
    for policy_id, events, retracted in job.streams.by_key():
        successor_ids = {event.data.successor_id for event in events + retracted if type(event.data) is PolicySucceeded}
        for successor_id in successor_ids:
            rows.succession_mentions.append((policy_id, successor_id))
        policy = policy_facts(events, job.plans)
        if policy.registration is not None:
            _add_rows(rows, policy.registration, policy)
        elif events:
            message = f"Policy {policy_id} is not registered: {len(events)} of its events wait for policy.registered"
            rows.findings[policy_id] = [Finding(Code.POLICY_NOT_REGISTERED, message, policy_id)]
    rows.payroll = as_stored(views.payroll, rows.payroll)
    return rows


def _add_rows(rows: _PolicyRows, registration: PolicyRegistered, policy: PolicyFacts) -> None:
    policy_id = registration.policy_id
    rows.policies.append(_policy_row(registration, policy))
    rows.names.append(NameRow(policy_id, folded(f"{policy_id} {registration.name}")))
    for election in policy.elections:
        rows.elections.append(_election_row(policy_id, election))
    for policy_year, billed in policy.carried_over.items():
        rows.carryovers.append(CarryoverRow(policy_id, policy_year, billed))
    for policy_year, billed in policy.retro_carried_over.items():
        rows.retro_carryovers.append(CarryoverRow(policy_id, policy_year, billed))
    if policy.findings:
        rows.findings[policy_id] = policy.findings
    for policy_year, em in policy.published.items():
        rows.published_ems.append(PublishedEmRow(policy_id, policy_year, cents(em)))
    for number, condition in enumerate(policy.conditions.facts):
        rows.conditions.append(_condition_row(policy_id, number, condition))
    if succession := policy.succession():
        rows.successions.append(_succession_row(succession))
    # Most of a policy's rows are payroll, so these are plain tuples: its id, and then the fields of a Span.
    rows.payroll.extend((policy_id, *span) for span in policy.spans())


def _policy_row(registration: PolicyRegistered, policy: PolicyFacts) -> PolicyRow:
    return PolicyRow(
        policy_id=registration.policy_id,
        name=registration.name,
        employer_type=registration.employer_type,
        effective_on=registration.effective_on.toordinal(),
        known_from=policy.known_from.toordinal(),
        covered_from=policy.covered_from.toordinal(),
    )


def _election_row(policy_id: str, election: Election) -> ElectionRow:
    return ElectionRow(
        policy_id=policy_id,
        policy_year=election.policy_year,
        per_claim=election.per_claim,
        stop_loss=election.stop_loss,
        aggregate_limit=election.aggregate_limit,
    )


def _condition_row(policy_id: str, number: int, condition: Fact) -> ConditionRow:
    """The body has only the modelled fields, in the shape that `envelope.stored_fact` reads."""
    data = condition.model_dump_json(include=set(type(condition).model_fields))
    return ConditionRow(policy_id=policy_id, number=number, type=condition.event_type, body=f'{{"data":{data}}}')


def _succession_row(succession: Succession) -> SuccessionRow:
    return SuccessionRow(
        policy_id=succession.policy_id,
        successor_id=succession.successor_id,
        effective_on=succession.effective_on.toordinal(),
        debtor_in_possession=succession.debtor_in_possession,
    )
