"""What stands out in a whole book: search, the modifiers that move most, stop-losses in reach, and late invoices."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import Any, Literal, get_args

from sqlalchemy import Connection, func, select

from compledger.events.fields import EmployerType
from compledger.journal.sql import chunks, one_of, storable, total
from compledger.projections import views
from compledger.projections.processing.ratings import tracked_periods
from compledger.projections.reads import experience
from compledger.projections.reads.deductibles import deductibles
from compledger.projections.reads.selection import Selection
from compledger.projections.reports.experience.groups import group_years
from compledger.rules.billing.receivables import Charge, Payment, settle
from compledger.rules.dates import policy_year_of
from compledger.rules.money import dollars, rounded
from compledger.rules.words import folded

MOST_MATCHES = 500
MOST_MOVERS = 100
NEAR_STOP_LOSS = Fraction(1, 2)


@dataclass(frozen=True)
class Match:
    kind: Literal["policy", "group", "claim"]
    id: str
    name: str | None


@dataclass(frozen=True)
class Mover:
    """`previous_em` is the year before's: the published one if there is one."""

    policy_id: str
    name: str
    policy_year: int
    previous_em: Decimal
    em: Decimal
    change: Decimal


@dataclass(frozen=True)
class StopLossUse:
    policy_id: str
    name: str
    policy_year: int
    limit: Decimal
    owed: Decimal
    left: Decimal
    percent_used: Decimal


@dataclass(frozen=True)
class OverdueInvoice:
    number: str
    policy_id: str
    name: str | None
    due_on: date
    days_overdue: int
    amount: Decimal
    unpaid: Decimal


def search(connection: Connection, text: str, selection: Selection) -> list[Match]:
    """Policies and groups that have every word in their id or name, and claims whose id starts with the text."""
    text = storable(text.strip())
    words, name, claim = folded(text).split(), views.names.c, views.claims.c
    named = select(name.policy_id).where(*(name.folded.contains(word, autoescape=True) for word in words))
    some = selection.first(MOST_MATCHES)
    ids = set(connection.scalars(some.of(named, name.policy_id, name.policy_id)))
    ids.update(connection.scalars(named.where(name.policy_id == text, *selection.where(name.policy_id))))
    found = [Match("policy", one.policy_id, one.name) for one in experience.policies(connection, ids)]
    for group in {one.group_id: one for one in group_years(connection)}.values():
        if all(word in folded(f"{group.group_id} {group.name or ''} {group.sponsor or ''}") for word in words):
            found.append(Match("group", group.group_id, group.name))
    for start in {text, text.upper()} if text else ():
        claims = select(claim.claim_id, claim.policy_id).where(
            claim.claim_id >= start, claim.claim_id <= f"{start}\U0010ffff"
        )
        rows = connection.execute(some.of(claims, claim.claim_id, claim.policy_id))
        found += [Match("claim", claim_id, f"A claim of {policy_id}") for claim_id, policy_id in rows]
    order = ["policy", "group", "claim"]
    return sorted(found, key=lambda match: (folded(match.id) != folded(text), order.index(match.kind), match.id))


def movers(connection: Connection, selection: Selection) -> list[Mover]:
    """The largest changes from a year's modifier to the first projected one, as of the views' date."""

    def charged(own: Any) -> Any:
        pool = views.group_ratings.c
        pooled = select(pool.em).where(pool.roster == own.roster, pool.employer_type == own.employer_type)
        return func.coalesce(own.em, pooled.scalar_subquery())

    now, last, issued = views.ratings.c, views.ratings.alias("last").c, views.published_ems.c
    rows = []
    for kind in get_args(EmployerType):
        year = max(tracked_periods(kind, views.as_of(connection)))
        published = select(issued.em).where(issued.policy_id == now.policy_id, issued.policy_year == year - 1)
        computed = select(charged(last)).where(last.policy_id == now.policy_id, last.policy_year == year - 1)
        previous, em = func.coalesce(published.scalar_subquery(), computed.scalar_subquery()), charged(now)
        query = (
            select(now.policy_id, now.policy_year, previous, em)
            .where(now.policy_year == year, now.employer_type == kind, *selection.where(now.policy_id))
            .order_by(func.abs(em - previous).desc().nulls_last(), now.policy_id)
        )
        rows += [row for row in connection.execute(query.limit(MOST_MOVERS)) if None not in row and row[2] != row[3]]
    rows = sorted(rows, key=lambda row: (-abs(row[3] - row[2]), row[0]))[:MOST_MOVERS]
    names = policy_names(connection, [row[0] for row in rows])
    return [Mover(key, names[key], year, dollars(was), dollars(em), dollars(em - was)) for key, year, was, em in rows]


def policy_names(connection: Connection, policy_ids: list[str]) -> dict[str, str]:
    policy = views.policies.c
    query = select(policy.policy_id, policy.name).where(one_of(policy.policy_id, policy_ids))
    return dict(connection.execute(query).all())


def near_stop_loss(connection: Connection, as_of: date, selection: Selection) -> list[StopLossUse]:
    """In the policy year in force and the one before. Those with the least of their limit left come first."""
    election = views.elections.c
    limited = election.stop_loss | election.aggregate_limit.is_not(None)
    keys = connection.scalars(select(election.policy_id).where(limited, *selection.where(election.policy_id))).all()
    found = []
    for some in chunks(sorted(set(keys)), 500):
        for key, position in deductibles(connection, some, as_of).items():
            if position.policy is None or position.unknown_on(as_of):
                continue
            in_force = policy_year_of(as_of, position.policy.employer_type)
            for account in map(position.account, (in_force, in_force - 1)):
                limit, owed = account.limit, account.owed()
                if limit and owed >= limit * NEAR_STOP_LOSS:
                    amounts = dollars(limit), dollars(owed), dollars(limit - owed)
                    # Rounded down, so that 100 means reached.
                    used = rounded(owed * 100 // limit, 0)
                    found.append(StopLossUse(key, position.policy.name, account.policy_year, *amounts, used))
    return sorted(found, key=lambda use: (-use.policy_year, -use.percent_used, use.policy_id))


def overdue_invoices(connection: Connection, as_of: date, selection: Selection) -> list[OverdueInvoice]:
    """Settled as on each policy's statement. The latest to pay come first."""
    invoice = views.invoices.c
    issued = (invoice.invoice_date <= as_of, *selection.where(invoice.policy_id))
    billed = select(invoice.policy_id).where(*issued).group_by(invoice.policy_id).having(total(invoice.amount) > 0)
    keys = connection.scalars(billed.having(func.min(invoice.due_on) < as_of)).all()
    found = [late for some in chunks(keys, 2000) for late in _overdue(connection, some, as_of)]
    return sorted(found, key=lambda late: (-late.days_overdue, -late.unpaid, late.number))


def _overdue(connection: Connection, policy_ids: list[str], as_of: date) -> Iterator[OverdueInvoice]:
    invoice, remittance = views.invoices.c, views.remittances.c
    charges, payments, names = defaultdict(list), defaultdict(list), policy_names(connection, policy_ids)
    issued = select(invoice.policy_id, *(invoice[name] for name in Charge._fields)).where(invoice.invoice_date <= as_of)
    for key, *charge in connection.execute(issued.where(one_of(invoice.policy_id, policy_ids))):
        charges[key].append(Charge(*charge))
    paid = select(remittance.policy_id, remittance.amount, remittance.invoice_number).where(
        remittance.received_on <= as_of, one_of(remittance.policy_id, policy_ids)
    )
    for key, *payment in connection.execute(paid):
        payments[key].append(Payment(*payment))
    for key, theirs in charges.items():
        unpaid = settle(theirs, payments[key]).unpaid
        for number, _, due_on, amount in theirs:
            if unpaid[number] and due_on < as_of:
                figures = (as_of - due_on).days, dollars(amount), dollars(unpaid[number])
                yield OverdueInvoice(number, key, names.get(key), due_on, *figures)
