"""The processors of facts. Each computes its keys afresh from the journal, and marks what depends on them."""

from collections.abc import Collection, Iterable, Iterator
from itertools import chain
from typing import NamedTuple

from sqlalchemy import Connection, Table, delete, select

from compledger.events.models import ClaimReported, PolicySucceeded, RemittanceReceived, RosterChange, RosterFiled
from compledger.events.own import Invoice
from compledger.journal import entries, stale
from compledger.journal.entries import Streams
from compledger.journal.pipeline import pipelined
from compledger.journal.sql import add_to_rows, as_stored, chunks, one_of, stored_rows
from compledger.projections import views
from compledger.projections.processing.ratings import last_survey_date
from compledger.projections.views import ViewRow, replace_rows
from compledger.rules.book.claim_value import net_paid_and_outstanding, value_claim
from compledger.rules.book.policy import policy_facts
from compledger.rules.book.replacements import REPLACED_BY_OTHER_SOURCE, replacements
from compledger.rules.book.rosters import roster
from compledger.rules.findings import Finding
from compledger.rules.money import cents
from compledger.rules.words import folded

_KEYS_PER_JOB = 500


def _jobs(connection: Connection, stream: str, keys: Collection[str]) -> Iterator[Streams]:
    return (entries.read_streams(connection, stream, some) for some in chunks(keys, _KEYS_PER_JOB))


def _replace_findings(
    connection: Connection, stream: str, keys: Iterable[str], found: dict[str, list[Finding]]
) -> None:
    rows = [(f"{stream}:{key}", number, *one) for key, some in found.items() for number, one in enumerate(some)]
    replace_rows(connection, views.findings, [f"{stream}:{key}" for key in keys], as_stored(views.findings, rows))


def _changed(connection: Connection, table: Table, owners: Collection[str], rows: list[ViewRow]) -> list[ViewRow]:
    gone, came = replace_rows(connection, table, owners, rows)
    return [*gone, *came]


def process_retractions(connection: Connection, event_ids: Collection[str]) -> None:
    """Marks the retracted event's key. An event that arrives after its retraction marks its own."""
    retractions = entries.read_streams(connection, "retraction", event_ids).by_key()
    targets = entries.find(connection, {(event.source, key) for key, events, _ in retractions for event in events})
    stale.mark(connection, ((entry.stream, entry.key) for entry in targets.values() if entry.stream != "retraction"))


def process_invoices(connection: Connection, numbers: Collection[str]) -> None:
    invoices, lines = [], []
    for number, events, _ in entries.read_streams(connection, "invoice", numbers).by_key():
        for *_, invoice in events:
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
    replace_rows(connection, views.invoices, numbers, as_stored(views.invoices, invoices))
    replace_rows(connection, views.invoice_lines, numbers, lines)


def process_remittances(connection: Connection, remittance_ids: Collection[str]) -> None:
    rows = []
    found = {}
    for key, events, _ in entries.read_streams(connection, "remittance", remittance_ids).by_key():
        if events:
            fact = max(events).data
            assert isinstance(fact, RemittanceReceived)
            rows.append((key, fact.policy_id, fact.received_on, cents(fact.amount), fact.invoice_named()))
            payers = {event.data.policy_id for event in events if type(event.data) is RemittanceReceived}
            found[key] = replacements(events, payers)
    _replace_findings(connection, "remittance", remittance_ids, found)
    replace_rows(connection, views.remittances, remittance_ids, as_stored(views.remittances, rows))


def process_rosters(connection: Connection, keys: Collection[str]) -> None:
    groups: list[ViewRow] = []
    members: list[ViewRow] = []
    mentions: set[ViewRow] = set()
    for key, events, retracted in entries.read_streams(connection, "roster", keys).by_key():
        for *_, fact in events + retracted:
            assert isinstance(fact, RosterFiled | RosterChange)
            mentions.update(
                (key, named) for named in (fact.members if isinstance(fact, RosterFiled) else [fact.policy_id])
            )
        if events:
            year, _, group_id = key.partition(":")
            *about, filed_on, ratio, listed = roster(events)
            terms = *about, filed_on and filed_on.toordinal(), ratio and cents(ratio)
            groups.append((key, int(year), group_id, *terms))
            members += [(key, policy_id, int(year)) for policy_id in sorted(listed)]
    replace_rows(connection, views.roster_mentions, keys, mentions)
    changed_groups = {row[0] for row in _changed(connection, views.groups, keys, groups)}
    moved = _changed(connection, views.memberships, keys, members) + [
        row for row in members if row[0] in changed_groups
    ]
    stale.mark(connection, (("rating", row[1]) for row in moved))


_POLICY_VIEWS = (
    views.policies,
    views.elections,
    views.carryovers,
    views.published_ems,
    views.payroll,
    views.names,
    views.conditions,
    views.succession_mentions,
    views.successions,
)


def _policy_rows(streams: Streams) -> tuple[list[list[ViewRow]], dict[str, list[Finding]]]:
    rows: list[list[ViewRow]] = [[] for _ in _POLICY_VIEWS]
    policies, elections, carryovers, published, payroll, names, conditions, mentions, successions = rows
    found = {}
    for key, events, retracted in streams.by_key():
        policy = policy_facts(events)
        mentions += {(key, e.data.successor_id) for e in events + retracted if type(e.data) is PolicySucceeded}
        if (terms := policy.registration) is not None:
            policies.append((key, terms.name, terms.employer_type, terms.effective_on, policy.known_from))
            names.append((key, folded(f"{key} {terms.name}")))
            elections += [(key, *election) for election in policy.elections]
            carryovers += [(key, *item) for item in policy.carried_over.items()]
            published += [(key, year, cents(em)) for year, em in policy.published.items()]
            payroll += [(key, *span) for span in policy.spans()]
            for number, fact in enumerate(policy.conditions.facts):
                data = fact.model_dump_json(include=set(type(fact).model_fields))
                conditions.append((key, number, fact.event_type, f'{{"data":{data}}}'))
            successions += filter(None, [policy.succession()])
        elif events:
            message = f"Policy {key} is not registered: {len(events)} of its events wait for policy.registered"
            found[key] = [Finding("policy_not_registered", message, key)]
    return list(map(as_stored, _POLICY_VIEWS, rows)), found


def process_policies(connection: Connection, policy_ids: Collection[str]) -> None:
    for (keys, _), (rows, found) in pipelined(_policy_rows, _jobs(connection, "policy", policy_ids)):
        changes = [replace_rows(connection, table, keys, new) for table, new in zip(_POLICY_VIEWS, rows, strict=True)]
        (gone, came), (former_successions, _) = changes[0], changes[-1]
        stale.mark(connection, (("rating", row[1]) for row in former_successions))
        _replace_findings(connection, "policy", keys, found)
        # A claim's rows depend on whether its policy exists, and on the day that its figures are known from.
        if moved := {(row[0], row[-1]) for row in gone} ^ {(row[0], row[-1]) for row in came}:
            mentions = views.claim_mentions.c
            stale.mark_all(
                connection, "claim", mentions.claim_id, one_of(mentions.policy_id, {row[0] for row in moved})
            )
    stale.mark(connection, (("rating", key) for key in policy_ids))


class _Valued(NamedTuple):
    # Each claim's row, and its movements' rows without their last column, which comes from the policy.
    claims: list[tuple[ViewRow, list[ViewRow]]]
    mentions: list[ViewRow]
    findings: dict[str, list[Finding]]


def _value_claims(streams: Streams) -> _Valued:
    valued = _Valued([], [], {})
    for key, events, retracted in streams.by_key():
        named = {event.data.policy_id for event in events + retracted if type(event.data) is ClaimReported}
        valued.mentions.extend([(key, policy_id) for policy_id in named])
        report, movements, findings = value_claim(key, events)
        findings += replacements(events, named)
        if findings:
            valued.findings[key] = findings
        if report is not None:
            injured, year = report.injury_date.toordinal(), report.injury_date.year
            moves = [(key, move[0].toordinal(), *move[1:], year) for move in movements]
            in_all = net_paid_and_outstanding([0, *map(sum, list(zip(*movements, strict=True))[1:])])
            terms = report.policy_id, injured, report.exists_from().toordinal(), report.kind, report.accident_id
            valued.claims.append(((key, *terms, moves[-1][1], *in_all), moves))
    return valued


def process_claims(connection: Connection, claim_ids: Collection[str]) -> None:
    policy, surveyed = views.policies.c, last_survey_date(connection).toordinal()
    touched, touched_final = set[str](), set[str]()
    development: _Totals = {}
    for (keys, _), (valued, mentions, found) in pipelined(_value_claims, _jobs(connection, "claim", claim_ids)):
        theirs = one_of(policy.policy_id, {claim[1] for claim, _ in valued})
        known_from = dict(stored_rows(connection, select(policy.policy_id, policy.known_from).where(theirs)))
        claims, movements = [], []
        for claim, moves in valued:
            key, policy_id = claim[:2]
            if policy_id in known_from:
                claims.append(claim)
                last_column = (known_from[policy_id],)
                movements += [move + last_column for move in moves]
            else:
                message = f"Claim {key} waits for its policy, {policy_id}, to be registered"
                # Its figures' oddities can wait with it. That it has replaced another source's claim cannot.
                replaced = [one for one in found.get(key, ()) if one.kind == REPLACED_BY_OTHER_SOURCE]
                found[key] = [Finding("policy_not_registered", message, policy_id, key), *replaced]
        replace_rows(connection, views.claim_mentions, keys, mentions)
        _replace_findings(connection, "claim", keys, found)
        former, _ = replace_rows(connection, views.claims, keys, claims)
        gone, came = replace_rows(connection, views.movements, keys, movements)
        _add_up(development, gone, came)
        # A final modifier can change if what it valued has: a movement up to the survey date or the history's start,
        # or the policy, injury date, kind or accident of a claim that was there before.
        revalued = {row[0] for row in chain(gone, came) if row[1] <= surveyed or row[1] <= row[-1]}
        revalued.update(row[0] for row in {row[:6] for row in former}.difference(row[:6] for row in claims))
        touched.update(row[1] for row in chain(former, claims))
        touched_final.update(row[1] for row in chain(former, claims) if row[0] in revalued)
    _develop(connection, development)
    stale.mark(connection, (("rating" if key in touched_final else "projection", key) for key in touched))


# By accident year, the day figures are known from, and day: the change in movements, net paid and outstanding.
_Totals = dict[tuple[int, int, int], tuple[int, int, int]]


def _add_up(totals: _Totals, gone: Iterable[ViewRow], came: Iterable[ViewRow]) -> None:
    for sign, rows in ((-1, gone), (1, came)):
        for row in rows:
            net_paid, outstanding = net_paid_and_outstanding(row[1:-2])
            count, paid, reserved = totals.get(cell := (row[-2], row[-1], row[1]), (0, 0, 0))
            totals[cell] = count + sign, paid + sign * net_paid, reserved + sign * outstanding


def _develop(connection: Connection, totals: _Totals) -> None:
    """Moves the book's daily totals by exactly the movements that changed, in the same transaction."""
    if totals:
        add_to_rows(connection, views.development, [cell + change for cell, change in sorted(totals.items())])
    if any(count < 0 for count, _, _ in totals.values()):
        connection.execute(delete(views.development).where(views.development.c.movements == 0))
