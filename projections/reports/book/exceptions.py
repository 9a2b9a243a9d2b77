"""What a person should look at.

The processors store what they find within one key. What involves several keys is found here, when it is asked for.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date
from typing import Annotated, Any

from sqlalchemy import Connection, Select, distinct, exists, func, select

from compledger.events.codes import Code
from compledger.events.marks import AsProse, AsWord, Detail, Label
from compledger.journal.sql import chunks
from compledger.journal.tables import journal
from compledger.projections import views
from compledger.projections.processing.ratings import PROJECTED_RATING
from compledger.projections.reads.confinement import confinement_of
from compledger.projections.reads.deductibles import POLICIES_AT_ONCE, Deductibles, deductibles, lost_invoices
from compledger.projections.reads.memberships import contests
from compledger.projections.reads.successions import lineage_of
from compledger.projections.reports.billing.invoicing import billing_outlook
from compledger.projections.reports.pricing.program_checks import ProgramChecks
from compledger.rules.findings import Finding
from compledger.rules.money import Cents, cents, dollars

# The kinds of stale key whose key is a policy's id.
_KEYED_BY_POLICY = ("policy", "rating", PROJECTED_RATING)


@dataclass(frozen=True)
class LedgerException:
    """Something for a person to look at, with the ids that it concerns. `kind` is the code of its cause."""

    kind: AsWord[str]
    message: AsProse[str]
    policy_id: Detail[str | None] = None
    claim_id: Detail[str | None] = None
    group_id: Detail[str | None] = None
    policy_year: Detail[int | None] = None
    remittance_id: Detail[str | None] = None
    event_id: Detail[str | None] = None
    remedy: Annotated[AsProse[str], Label("What to do")] = ""


def exceptions(connection: Connection, as_of: date) -> list[LedgerException]:
    """Every exception on a date, each with its remedy, in order of code."""
    without_remedies = [
        *_stored_findings(connection, as_of),
        *_on_two_rosters(connection),
        *_members_not_registered(connection),
        *_mixed_groups(connection),
        *map(_of_finding, ProgramChecks(connection, as_of).findings()),
        *_of_billing(connection, as_of),
        *_excess_carryovers(connection, as_of),
        *_unmatched_remittances(connection, as_of),
        *_idle_retractions(connection),
        *_set_aside(connection),
        *_lost_invoices(connection),
    ]
    listed = map(_with_remedy, without_remedies)
    return sorted(listed, key=lambda exception: (exception.kind, exception.message, exception.group_id or ""))


def _with_remedy(exception: LedgerException) -> LedgerException:
    """Callers get the code as plain text, whether it was stored or has just been found."""
    code = Code(exception.kind)
    return replace(exception, kind=code.value, remedy=exception.remedy or code.remedy)


def _of_finding(finding: Finding) -> LedgerException:
    return LedgerException(
        finding.kind,
        finding.message,
        policy_id=finding.policy_id,
        claim_id=finding.claim_id,
        group_id=finding.group_id,
        policy_year=finding.policy_year,
    )


def _stored_findings(connection: Connection, as_of: date) -> Iterator[LedgerException]:
    finding = views.findings.c
    in_force = select(views.findings).where(finding.first_day <= as_of, finding.until > as_of)
    for row in connection.execute(in_force):
        stream, _, stream_key = row.owner.partition(":")
        yield LedgerException(
            row.kind,
            row.message,
            policy_id=row.policy_id,
            claim_id=row.claim_id,
            group_id=row.group_id,
            policy_year=row.policy_year,
            remittance_id=stream_key if stream == "remittance" else None,
        )


def _listings() -> Select[*tuple[Any, ...]]:
    """A query for each policy, policy year and group that a roster lists together."""
    member = views.memberships.c
    group = views.groups.c
    query = select(member.policy_id, member.policy_year, group.group_id)
    return query.join(views.groups, group.roster == member.roster)


def _on_two_rosters(connection: Connection) -> Iterator[LedgerException]:
    for policy_id, year, group_ids in contests(connection):
        groups = " and ".join(group_ids)
        message = f"Policy {policy_id} is on the {year} rosters of {groups}, so it is in none of them"
        yield LedgerException(Code.ON_TWO_ROSTERS, message, policy_id, group_id=min(group_ids), policy_year=year)


def _members_not_registered(connection: Connection) -> Iterator[LedgerException]:
    is_registered = exists().where(views.policies.c.policy_id == views.memberships.c.policy_id)
    for policy_id, year, group_id in connection.execute(_listings().where(~is_registered)):
        message = f"Policy {policy_id} is on the {year} roster of {group_id}, and waits to be registered"
        yield LedgerException(Code.POLICY_NOT_REGISTERED, message, policy_id, group_id=group_id, policy_year=year)


def _mixed_groups(connection: Connection) -> Iterator[LedgerException]:
    member = views.memberships.c
    group = views.groups.c
    policy = views.policies.c
    query = (
        _listings()
        .with_only_columns(member.policy_year, group.group_id)
        .join(views.policies, policy.policy_id == member.policy_id)
        .group_by(member.policy_year, group.group_id)
        .having(func.count(distinct(policy.employer_type)) > 1)
    )
    for year, group_id in connection.execute(query):
        message = f"Group {group_id} has private and public employers in {year}: each kind is pooled apart"
        yield LedgerException(Code.MIXED_GROUP, message, group_id=group_id, policy_year=year)


def _of_billing(connection: Connection, as_of: date) -> Iterator[LedgerException]:
    """What a run would hold, or not refund of a retro plan. It can name any policy, so it is for staff."""
    if confinement_of(connection).confined:
        return
    outlook = billing_outlook(connection, as_of)
    for evaluation, carried_over in outlook.evaluated:
        if evaluation.policy_id is not None and evaluation.adjustment is not None:
            billed = carried_over.get(evaluation.policy_id, 0)
            yield from _excess(evaluation.policy_id, evaluation.policy_year, billed, cents(evaluation.adjustment))
    for held in outlook.held:
        yield LedgerException(
            Code.BILLING_HELD,
            str(held.notice),
            policy_id=held.policy_id,
            group_id=held.group_id,
            policy_year=held.policy_year,
            remedy=held.notice.remedy,
        )


def _excess_carryovers(connection: Connection, as_of: date) -> Iterator[LedgerException]:
    """The years for which a former system billed more than is owed."""
    policy_ids = connection.scalars(select(views.carryovers.c.policy_id).distinct()).all()
    for batch in chunks(policy_ids, POLICIES_AT_ONCE):
        for policy_id, position in deductibles(connection, batch, as_of).items():
            if not position.unknown_on(as_of):
                yield from _excess_carryovers_of(policy_id, position)


def _excess_carryovers_of(policy_id: str, position: Deductibles) -> Iterator[LedgerException]:
    for year, carried_over in position.carried_over.items():
        yield from _excess(policy_id, year, carried_over, position.account(year).owed())


def _excess(policy_id: str, year: int, carried_over: Cents, owed: Cents) -> Iterator[LedgerException]:
    if carried_over > owed:
        message = (
            f"A former system billed policy {policy_id} {dollars(carried_over)} for {year}, which is "
            f"{dollars(carried_over - owed)} more than the {dollars(owed)} owed. The ledger does not refund it"
        )
        yield LedgerException(Code.CARRIED_OVER_EXCEEDS_OWED, message, policy_id, policy_year=year)


def _unmatched_remittances(connection: Connection, as_of: date) -> Iterator[LedgerException]:
    """The remittances that name a policy or an invoice that the ledger does not have."""
    remittance = views.remittances.c
    invoice = views.invoices.c
    received = select(remittance.remittance_id, remittance.policy_id, remittance.invoice_number)
    received = received.where(remittance.received_on <= as_of)

    is_registered = exists().where(views.policies.c.policy_id == remittance.policy_id)
    for remittance_id, policy_id, _number in connection.execute(received.where(~is_registered)):
        message = f"Remittance {remittance_id} waits for its policy, {policy_id}, to be registered"
        yield LedgerException(Code.POLICY_NOT_REGISTERED, message, policy_id, remittance_id=remittance_id)

    is_issued = exists().where(invoice.number == remittance.invoice_number, invoice.policy_id == remittance.policy_id)
    misdirected = received.where(is_registered, remittance.invoice_number.is_not(None), ~is_issued)
    for remittance_id, policy_id, number in connection.execute(misdirected).all():
        family = lineage_of(connection, [policy_id]).by(as_of).family(policy_id)
        if connection.scalar(select(invoice.policy_id).where(invoice.number == number)) in family:
            continue
        message = (
            f"Remittance {remittance_id} names invoice {number}, which policy {policy_id} does not have: "
            "it settles the oldest"
        )
        yield LedgerException(Code.INVOICE_NOT_ISSUED, message, policy_id, remittance_id=remittance_id)


def _idle_retractions(connection: Connection) -> Iterator[LedgerException]:
    """The retractions of events that have not arrived, or that are retractions themselves."""
    retraction = journal.c
    targets = journal.alias("target")
    target = targets.c
    has_no_effect = target.stream.is_(None) | (target.stream == "retraction")
    query = (
        select(retraction.source, retraction.id, retraction.key, target.stream)
        .outerjoin(targets, (target.source == retraction.source) & (target.id == retraction.key))
        .where(retraction.stream == "retraction", has_no_effect)
    )
    for source, retraction_id, target_id, target_stream in connection.execute(query):
        opening = f"Event {retraction_id} of source {source} retracts event {target_id}"
        if target_stream is None:
            yield LedgerException(Code.RETRACTED_EVENT_MISSING, f"{opening}, which has not arrived", event_id=target_id)
        else:
            message = f"{opening}, itself a retraction, and has no effect. Send the fact again under a new id"
            yield LedgerException(Code.RETRACTION_RETRACTED, message, event_id=target_id)


def _set_aside(connection: Connection) -> Iterator[LedgerException]:
    for key_kind, key, error in connection.execute(select(views.failures)):
        message = (
            f"Computing {key_kind} {key} failed, so its figures are out of date until `compledger refresh`: {error}"
        )
        if key_kind in _KEYED_BY_POLICY:
            yield LedgerException(Code.SET_ASIDE, message, policy_id=key)
        elif key_kind == "claim":
            yield LedgerException(Code.SET_ASIDE, message, claim_id=key)
        else:
            yield LedgerException(Code.SET_ASIDE, message)


def _lost_invoices(connection: Connection) -> Iterator[LedgerException]:
    for lost in lost_invoices(connection):
        invoice = lost.invoice
        if invoice is None:
            message = f"Invoice {lost.numbers()} may have been issued before the database went back. Kafka lacks it"
            yield LedgerException(Code.INVOICE_LOST, message)
        else:
            message = (
                f"Invoice {invoice.number} of {invoice.invoice_date}, for {invoice.amount:,} to policy "
                f"{invoice.policy_id}, was issued before the database went back. Its number or its month, "
                f"{invoice.month}, has been billed again since"
            )
            yield LedgerException(Code.INVOICE_LOST, message, invoice.policy_id)
