"""What a person should look at. Those that involve several keys are found when asked for, not stored."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date

from sqlalchemy import Connection, distinct, exists, func, select

from compledger.events.codes import Code
from compledger.journal.sql import chunks
from compledger.journal.tables import journal
from compledger.projections import views
from compledger.projections.reads import experience
from compledger.projections.reads.deductibles import deductibles, lost_invoices
from compledger.projections.reports.pricing.program_checks import ProgramChecks
from compledger.rules.money import dollars


@dataclass(frozen=True)
class LedgerException:
    kind: str
    message: str
    policy_id: str | None = None
    claim_id: str | None = None
    group_id: str | None = None
    policy_year: int | None = None
    remittance_id: str | None = None
    event_id: str | None = None
    remedy: str = ""


def exceptions(connection: Connection, as_of: date) -> list[LedgerException]:
    found = [
        *_stored(connection, as_of),
        *_rosters(connection),
        *(LedgerException(*found[:6]) for found in ProgramChecks(connection, as_of).findings()),
        *_carryovers(connection, as_of),
        *_remittances(connection, as_of),
        *_retractions(connection),
        *_set_aside(connection),
        *_lost_invoices(connection),
    ]
    advised = (replace(item, remedy=Code(item.kind).remedy) for item in found)
    return sorted(advised, key=lambda item: (item.kind, item.message, item.group_id or ""))


def _stored(connection: Connection, as_of: date) -> Iterator[LedgerException]:
    """What the processors found as they worked on each key."""
    finding = views.findings.c
    for row in connection.execute(select(views.findings).where(finding.first_day <= as_of, finding.until > as_of)):
        stream, _, key = row.owner.partition(":")
        remittance_id = key if stream == "remittance" else None
        yield LedgerException(
            row.kind, row.message, row.policy_id, row.claim_id, row.group_id, row.policy_year, remittance_id
        )


def _rosters(connection: Connection) -> Iterator[LedgerException]:
    member, group, policy = views.memberships.c, views.groups.c, views.policies.c
    listed = select(member.policy_id, member.policy_year, group.group_id).join(
        views.groups, group.roster == member.roster
    )
    rivals = defaultdict(list)
    for key, year, group_id in connection.execute(listed.where(experience.contested)):
        rivals[key, year].append(group_id)
    for (key, year), group_ids in rivals.items():
        message = (
            f"Policy {key} is on the {year} rosters of {' and '.join(sorted(group_ids))}, so it is in none of them"
        )
        yield LedgerException("on_two_rosters", message, key, group_id=min(group_ids), policy_year=year)
    for key, year, group_id in connection.execute(listed.where(~exists().where(policy.policy_id == member.policy_id))):
        message = f"Policy {key} is on the {year} roster of {group_id}, and waits to be registered"
        yield LedgerException("policy_not_registered", message, key, group_id=group_id, policy_year=year)
    mixed = (
        listed.with_only_columns(member.policy_year, group.group_id)
        .join(views.policies, policy.policy_id == member.policy_id)
        .group_by(member.policy_year, group.group_id)
        .having(func.count(distinct(policy.employer_type)) > 1)
    )
    for year, group_id in connection.execute(mixed):
        message = f"Group {group_id} has private and public employers in {year}: each kind is pooled apart"
        yield LedgerException("mixed_group", message, group_id=group_id, policy_year=year)


def _carryovers(connection: Connection, as_of: date) -> Iterator[LedgerException]:
    for keys in chunks(connection.scalars(select(views.carryovers.c.policy_id).distinct()).all(), 500):
        for key, position in deductibles(connection, keys, as_of).items():
            for year, carried in position.carried_over.items():
                if not position.unknown_on(as_of) and carried > (owed := position.account(year).owed()):
                    message = (
                        f"A former system billed policy {key} {dollars(carried)} for {year}, which is "
                        f"{dollars(carried - owed)} more than the {dollars(owed)} owed. The ledger does not refund it"
                    )
                    yield LedgerException("carried_over_exceeds_owed", message, key, policy_year=year)


def _remittances(connection: Connection, as_of: date) -> Iterator[LedgerException]:
    remittance, invoice = views.remittances.c, views.invoices.c
    registered = exists().where(views.policies.c.policy_id == remittance.policy_id)
    invoiced = exists().where(invoice.number == remittance.invoice_number, invoice.policy_id == remittance.policy_id)
    received = select(remittance.remittance_id, remittance.policy_id, remittance.invoice_number).where(
        remittance.received_on <= as_of
    )
    for key, policy_id, _ in connection.execute(received.where(~registered)):
        message = f"Remittance {key} waits for its policy, {policy_id}, to be registered"
        yield LedgerException("policy_not_registered", message, policy_id, remittance_id=key)
    for key, policy_id, number in connection.execute(
        received.where(registered, remittance.invoice_number.is_not(None), ~invoiced)
    ):
        message = (
            f"Remittance {key} names invoice {number}, which policy {policy_id} does not have: it settles the oldest"
        )
        yield LedgerException("invoice_not_issued", message, policy_id, remittance_id=key)


def _retractions(connection: Connection) -> Iterator[LedgerException]:
    target = journal.alias("target")
    query = (
        select(journal.c.source, journal.c.id, journal.c.key, target.c.stream)
        .outerjoin(target, (target.c.source == journal.c.source) & (target.c.id == journal.c.key))
        .where(journal.c.stream == "retraction", target.c.stream.is_(None) | (target.c.stream == "retraction"))
    )
    for source, own_id, event_id, stream in connection.execute(query):
        subject = f"Event {own_id} of source {source} retracts event {event_id}"
        if stream is None:
            yield LedgerException("retracted_event_missing", f"{subject}, which has not arrived", event_id=event_id)
        else:
            message = f"{subject}, itself a retraction, and has no effect. Send the fact again under a new id"
            yield LedgerException("retraction_retracted", message, event_id=event_id)


def _set_aside(connection: Connection) -> Iterator[LedgerException]:
    for kind, key, error in connection.execute(select(views.failures)):
        message = f"Computing {kind} {key} failed, so its figures are out of date until `compledger refresh`: {error}"
        yield LedgerException(
            "set_aside",
            message,
            key if kind in ("policy", "rating", "projection") else None,
            key if kind == "claim" else None,
        )


def _lost_invoices(connection: Connection) -> Iterator[LedgerException]:
    for lost in lost_invoices(connection):
        if (invoice := lost.invoice) is None:
            message = f"Invoice {lost.numbers()} may have been issued before the database went back. Kafka lacks it"
            yield LedgerException("invoice_lost", message)
        else:
            message = (
                f"Invoice {invoice.number} of {invoice.invoice_date}, for {invoice.amount:,} to policy "
                f"{invoice.policy_id}, was issued before the database went back. Its number or its month, "
                f"{invoice.month}, has been billed again since"
            )
            yield LedgerException("invoice_lost", message, invoice.policy_id)
