"""The processors of facts. Each computes its keys afresh from the journal, and marks what depends on them."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from datetime import date

from sqlalchemy import Connection, Table, delete, select

from compledger.events.envelope import Event
from compledger.events.models import ClaimReported, RemittanceReceived, RosterChange, RosterFiled
from compledger.events.own import Invoice
from compledger.journal import entries, stale
from compledger.journal.entries import Stored
from compledger.journal.sql import add_to_rows, one_of
from compledger.projections import views
from compledger.projections.views import ViewRow, replace_rows
from compledger.rules.claim_value import Movement, value_claim
from compledger.rules.findings import Finding
from compledger.rules.money import cents
from compledger.rules.payroll import spans
from compledger.rules.policy import policy_facts
from compledger.rules.rosters import roster


def _counting(stored: Iterable[Stored]) -> list[Event]:
    return [entry.event() for entry in stored if not entry.retracted]


def _replace_findings(connection: Connection, stream: str, found: Mapping[str, list[Finding]]) -> None:
    rows = [(f"{stream}:{key}", number, *one) for key, some in found.items() for number, one in enumerate(some)]
    replace_rows(connection, views.findings, [f"{stream}:{key}" for key in found], rows)


def _changed(connection: Connection, table: Table, owners: Collection[str], rows: list[ViewRow]) -> list[ViewRow]:
    gone, came = replace_rows(connection, table, owners, rows)
    return [*gone, *came]


def process_retractions(connection: Connection, event_ids: Collection[str]) -> None:
    """Marks the retracted event's key. An event that arrives after its retraction marks its own."""
    retractions = entries.read_streams(connection, "retraction", event_ids)
    targets = entries.find(connection, {(entry.source, key) for key, stored in retractions.items() for entry in stored})
    stale.mark(connection, ((entry.stream, entry.key) for entry in targets.values() if entry.stream != "retraction"))


def process_invoices(connection: Connection, numbers: Collection[str]) -> None:
    invoices, lines = [], []
    for number, stored in entries.read_streams(connection, "invoice", numbers).items():
        for *_, invoice in _counting(stored):
            assert isinstance(invoice, Invoice)
            dates = invoice.month, invoice.invoice_date, invoice.due_on
            invoices.append((number, invoice.policy_id, *dates, cents(invoice.amount)))
            lines += [
                (
                    number,
                    index,
                    line.kind,
                    line.policy_id,
                    line.policy_year,
                    line.item,
                    line.claim_id,
                    cents(line.amount),
                )
                for index, line in enumerate(invoice.lines)
                if line.amount
            ]
    replace_rows(connection, views.invoices, numbers, invoices)
    replace_rows(connection, views.invoice_lines, numbers, lines)


def process_remittances(connection: Connection, remittance_ids: Collection[str]) -> None:
    rows = []
    for key, stored in entries.read_streams(connection, "remittance", remittance_ids).items():
        if events := _counting(stored):
            fact = max(events).data
            assert isinstance(fact, RemittanceReceived)
            rows.append((key, fact.policy_id, fact.received_on, cents(fact.amount), fact.invoice_named()))
    replace_rows(connection, views.remittances, remittance_ids, rows)


def process_rosters(connection: Connection, keys: Collection[str]) -> None:
    groups: list[ViewRow] = []
    members: list[ViewRow] = []
    mentions: set[ViewRow] = set()
    for key, stored in entries.read_streams(connection, "roster", keys).items():
        every = [entry.event() for entry in stored]
        for *_, fact in every:
            assert isinstance(fact, RosterFiled | RosterChange)
            mentions.update(
                (key, named) for named in (fact.members if isinstance(fact, RosterFiled) else [fact.policy_id])
            )
        if events := [event for event, entry in zip(every, stored, strict=True) if not entry.retracted]:
            year, _, group_id = key.partition(":")
            *terms, listed = roster(events)
            groups.append((key, int(year), group_id, *terms))
            members += [(key, policy_id, int(year)) for policy_id in sorted(listed)]
    replace_rows(connection, views.roster_mentions, keys, mentions)
    changed_groups = {row[0] for row in _changed(connection, views.groups, keys, groups)}
    moved = _changed(connection, views.memberships, keys, members) + [
        row for row in members if row[0] in changed_groups
    ]
    stale.mark(connection, (("rating", row[1]) for row in moved))


def process_policies(connection: Connection, policy_ids: Collection[str]) -> None:
    tables = views.policies, views.elections, views.carryovers, views.published_ems, views.payroll
    rows: dict[Table, list[ViewRow]] = {table: [] for table in tables}
    found: dict[str, list[Finding]] = {}
    for key, stored in entries.read_streams(connection, "policy", policy_ids).items():
        events = _counting(stored)
        policy, found[key] = policy_facts(events), []
        if (registration := policy.registration) is None:
            if events:
                message = f"Policy {key} is not registered: {len(events)} of its events wait for policy.registered"
                found[key] = [Finding("policy_not_registered", message, key)]
            continue
        terms = registration.name, registration.employer_type, registration.effective_on
        rows[views.policies].append((key, *terms, policy.known_from))
        rows[views.elections] += [(key, *election) for election in policy.elections]
        rows[views.carryovers] += [(key, *item) for item in policy.carried_over.items()]
        rows[views.published_ems] += [(key, year, cents(em)) for year, em in policy.published.items()]
        rows[views.payroll] += [(key, *span) for span in spans(policy.payroll)]
    gone, came = replace_rows(connection, views.policies, policy_ids, rows.pop(views.policies))
    for table, new in rows.items():
        replace_rows(connection, table, policy_ids, new)
    _replace_findings(connection, "policy", found)
    # A claim's rows depend on whether its policy exists, and on the day that its figures are known from.
    if moved := {(row[0], row[-1]) for row in gone} ^ {(row[0], row[-1]) for row in came}:
        mentions = views.claim_mentions.c
        stale.mark_all(connection, "claim", mentions.claim_id, one_of(mentions.policy_id, {row[0] for row in moved}))
    stale.mark(connection, (("rating", key) for key in policy_ids))


def process_claims(connection: Connection, claim_ids: Collection[str]) -> None:
    values = {}
    mentions: set[ViewRow] = set()
    for key, stored in entries.read_streams(connection, "claim", claim_ids).items():
        events = _counting(stored)
        retracted = [entry.event() for entry in stored if entry.retracted]
        mentions.update((key, fact.policy_id) for *_, fact in events + retracted if type(fact) is ClaimReported)
        values[key] = value_claim(key, events)
    policies = views.policies.c
    registered = select(policies.policy_id, policies.known_from).where(
        one_of(policies.policy_id, {m[1] for m in mentions})
    )
    known_from = dict(connection.execute(registered).all())

    claims: list[ViewRow] = []
    movements: list[ViewRow] = []
    for key, (report, moves, found) in values.items():
        if report is None:
            continue
        if report.policy_id not in known_from:
            message = f"Claim {key} waits for its policy, {report.policy_id}, to be registered"
            found[:] = [Finding("policy_not_registered", message, report.policy_id, key)]
            continue
        claims.append(
            (key, report.policy_id, report.injury_date, report.exists_from(), report.kind, report.accident_id)
        )
        cohort = report.injury_date.year, known_from[report.policy_id]
        movements += [(key, *move, *cohort) for move in moves]

    replace_rows(connection, views.claim_mentions, claim_ids, sorted(mentions))
    _replace_findings(connection, "claim", {key: value.findings for key, value in values.items()})
    former, _ = replace_rows(connection, views.claims, claim_ids, claims)
    _develop(connection, *replace_rows(connection, views.movements, claim_ids, movements))
    stale.mark(connection, (("rating", row[1]) for row in (*former, *claims)))


def _develop(connection: Connection, gone: Iterable[ViewRow], came: Iterable[ViewRow]) -> None:
    """Moves the book's daily totals by exactly the movements that changed, in the same transaction."""
    totals: dict[tuple[int, date, date], list[int]] = defaultdict(lambda: [0, 0, 0])
    for sign, rows in ((-1, gone), (1, came)):
        for row in rows:
            movement = Movement._make(row[1:-2])
            cell = totals[row[-2], row[-1], movement.day]
            cell[0] += sign
            cell[1] += sign * movement.net_paid
            cell[2] += sign * movement.outstanding
    if not totals:
        return
    table = views.development
    add_to_rows(connection, table, [(*key, *changes) for key, changes in sorted(totals.items())])
    if any(changes[0] < 0 for changes in totals.values()):
        connection.execute(delete(table).where(table.c.movements == 0))
