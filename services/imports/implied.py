"""What a file implies without saying it: that its policies exist, and that their history starts with a snapshot.

A *stand-in* is a registration that an import makes up for a policy that has no real one. It is timed in 1900, so that
any real registration replaces it.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from datetime import date
from typing import NamedTuple

from sqlalchemy import Connection, select

from compledger.events.codes import Code
from compledger.events.envelope import stored_fact
from compledger.events.limits import FIRST_YEAR, LAST_YEAR
from compledger.events.models import HistoryStarted, PolicyRegistered
from compledger.events.notices import Notice
from compledger.journal import entries
from compledger.journal.sql import chunks, one_of
from compledger.journal.tables import journal
from compledger.projections import views
from compledger.projections.reads.plans import plans_in_force
from compledger.projections.reads.policies import registered
from compledger.rules.book.registration import STAND_INS_UNTIL
from compledger.rules.words import counted, some_of
from compledger.services.imports.file_types import start_of, stated_fact
from compledger.services.imports.loss_run import valuation_scope
from compledger.services.imports.report import ImportReport
from compledger.services.imports.staging import NamedPolicy, Staging

_EARLIEST_DAY = date(FIRST_YEAR, 1, 1)
_LATEST_DAY = date(LAST_YEAR, 12, 31)
_MOST_LEADING_ZEROS = 8
_DATE_FIELD_OF_TRANSACTION = {
    "payment.made": "paid_on",
    "reserve.changed": "effective_on",
    "recovery.received": "received_on",
}


class _Basis(NamedTuple):
    """The employer type that a stand-in is given, and whether it was inferred from class codes."""

    employer_type: str
    is_inferred: bool


@dataclass
class _NewPolicies:
    """What became of the policies that a file names and the ledger does not have."""

    registered: Counter[_Basis] = field(default_factory=Counter)
    # For an id that seems to have lost its leading zeros, the registered id that has them.
    padded_ids: dict[str, str] = field(default_factory=dict)
    waiting: list[str] = field(default_factory=list)


def register_policies(connection: Connection, staging: Staging, report: ImportReport) -> None:
    """Stages a stand-in for each of the file's policies that needs one, where the file says enough to make it."""
    classes_by_type = _classes_by_employer_type(connection)
    new_policies = _NewPolicies()
    for policies in chunks(staging.policies(), 2_000):
        policy_ids = [policy.policy_id for policy in policies]
        type_in_ledger = {known.policy_id: known.employer_type for known in registered(connection, policy_ids)}
        really_registered = _really_registered(connection, type_in_ledger)
        new_ids = [policy_id for policy_id in policy_ids if policy_id not in type_in_ledger]
        padded_ids = _registered_with_leading_zeros(connection, new_ids)

        for policy in policies:
            policy_id = policy.policy_id
            if policy_id in really_registered:
                continue
            if policy_id in padded_ids:
                new_policies.padded_ids[policy_id] = padded_ids[policy_id]
                continue
            is_new = policy_id not in type_in_ledger
            employer_type = (
                policy.employer_type or type_in_ledger.get(policy_id) or _inferred_type(policy, classes_by_type)
            )
            if employer_type and policy.first_day:
                _stage_stand_in(staging, policy, employer_type, policy.first_day)
                if is_new:
                    new_policies.registered[_Basis(employer_type, is_inferred=not policy.employer_type)] += 1
            elif is_new:
                new_policies.waiting.append(policy_id)

    _note_registrations(new_policies, report)
    _warn_of_nearly_equal_ids(staging, report)
    _warn_of_unregistered(new_policies, report)


def _classes_by_employer_type(connection: Connection) -> dict[str, set[str]]:
    class_codes: dict[str, set[str]] = defaultdict(set)
    for plan in plans_in_force(connection).all:
        class_codes[plan.parameters.employer_type].update(plan.class_rows)
    return class_codes


def _inferred_type(policy: NamedPolicy, classes_by_type: dict[str, set[str]]) -> str | None:
    """The one employer type whose plans rate all of a policy's classes, if there is just one."""
    if not policy.class_codes:
        return None
    fitting_types = [employer_type for employer_type, rated in classes_by_type.items() if policy.class_codes <= rated]
    if len(fitting_types) != 1:
        return None
    [employer_type] = fitting_types
    return employer_type


def _really_registered(connection: Connection, policy_ids: Collection[str]) -> set[str]:
    """Those of these policies that have a registration which is no stand-in."""
    query = select(journal.c.key).where(
        entries.in_streams("policy", policy_ids),
        journal.c.type == PolicyRegistered.event_type,
        journal.c.time >= STAND_INS_UNTIL,
        ~entries.is_retracted,
    )
    return set(connection.scalars(query))


def _registered_with_leading_zeros(connection: Connection, policy_ids: list[str]) -> dict[str, str]:
    """For each of these ids that a spreadsheet may have shortened, the registered id that it may have been."""
    id_in_file = {}
    for policy_id in policy_ids:
        if policy_id.isdigit():
            for zeros in range(1, _MOST_LEADING_ZEROS + 1):
                id_in_file[policy_id.zfill(len(policy_id) + zeros)] = policy_id
    return {id_in_file[policy.policy_id]: policy.policy_id for policy in registered(connection, id_in_file)}


def _stage_stand_in(staging: Staging, policy: NamedPolicy, employer_type: str, effective_on: date) -> None:
    fact = stated_fact(
        PolicyRegistered,
        scope=f"stand-in\0{policy.policy_id}",
        day=_EARLIEST_DAY,
        policy_id=policy.policy_id,
        name=policy.name or policy.policy_id,
        employer_type=employer_type,
        effective_on=effective_on,
    )
    # The latest registration counts, so a stand-in is timed by its merit, in seconds. Of several, one with a name
    # wins, and then the one that starts first, whichever file came first.
    merit = (_LATEST_DAY - effective_on).days
    if policy.name:
        merit += (_LATEST_DAY - _EARLIEST_DAY).days
    staging.add_facts([fact], time=start_of(_EARLIEST_DAY) + merit * 10**9)


def _note_registrations(new_policies: _NewPolicies, report: ImportReport) -> None:
    for basis, count in sorted(new_policies.registered.items()):
        registered_as = basis.employer_type
        if basis.is_inferred:
            registered_as += ", going by class codes"
        policies_are = counted(count, "policy is", "policies are")
        report.notes.append(f"{policies_are} registered as {registered_as}. `import policies` changes that.")


def _warn_of_nearly_equal_ids(staging: Staging, report: ImportReport) -> None:
    query = """SELECT group_concat(policy_id, ' and ') FROM policies
        GROUP BY lower(rtrim(policy_id, '.')) HAVING count(*) > 1"""
    if groups := [ids_in_words for (ids_in_words,) in staging.sql.execute(query)]:
        sentence = f"Some policy ids are nearly the same, and count as different: {some_of(groups)}."
        report.warnings.append(Notice(Code.POLICY_IDS_ALIKE, sentence))


def _warn_of_unregistered(new_policies: _NewPolicies, report: ImportReport) -> None:
    if new_policies.padded_ids:
        pairs = [f"{policy_id} and {padded_id}" for policy_id, padded_id in new_policies.padded_ids.items()]
        sentence = (
            "Some policy ids are not registered, and look like ones that are without their leading zeros: "
            f"{some_of(pairs)}. Export that column as text, or translate them in a mapping."
        )
        report.warnings.append(Notice(Code.POLICY_IDS_ALIKE, sentence))
    if waiting := new_policies.waiting:
        sentence = (
            f"{counted(len(waiting), 'policy is', 'policies are')} not registered, and what names one waits until it "
            f"is: {some_of(waiting)}. Import payroll or policies, or give --employer-type."
        )
        report.warnings.append(Notice(Code.POLICY_NOT_REGISTERED, sentence))


def start_histories(connection: Connection, staging: Staging, report: ImportReport) -> None:
    """Stages history.started for each policy and valuation date, unless its claims have transactions by then."""
    first_transaction = _first_transaction_dates(connection, staging)
    started = set()
    for policy_id, day in staging.sql.execute("SELECT DISTINCT policy_id, day FROM file_claims"):
        valued_on = date.fromisoformat(day)
        if valued_on < first_transaction.get(policy_id, date.max):
            scope = valuation_scope(policy_id, valued_on)
            staging.add_facts([stated_fact(HistoryStarted, scope, valued_on, policy_id=policy_id, starts_on=valued_on)])
            started.add(policy_id)
    if started:
        report.notes.append(
            f"For {counted(len(started), 'policy', 'policies')} with no transactions, figures before the first "
            "valuation are unknown, not zero."
        )


def _first_transaction_dates(connection: Connection, staging: Staging) -> dict[str, date]:
    """For each of the file's policies, the date of the first payment, reserve or recovery that the journal has."""
    first_dates: dict[str, date] = {}
    for claims in chunks(_claims_and_their_policies(connection, staging), 2_000):
        policy_of_claim = dict(claims)
        transactions = select(journal.c.key, journal.c.type, journal.c.body).where(
            entries.in_streams("claim", policy_of_claim),
            one_of(journal.c.type, _DATE_FIELD_OF_TRANSACTION),
            ~entries.is_retracted,
        )
        for claim_id, event_type, body in connection.execute(transactions).all():
            policy_id = policy_of_claim[claim_id]
            day = getattr(stored_fact(event_type, body), _DATE_FIELD_OF_TRANSACTION[event_type])
            first_dates[policy_id] = min(day, first_dates.get(policy_id, day))
    return first_dates


def _claims_and_their_policies(connection: Connection, staging: Staging) -> Iterator[tuple[str, str]]:
    """The claims of the file's policies: those in the file, and then those in the ledger."""
    yield from staging.sql.execute("SELECT DISTINCT claim_id, policy_id FROM file_claims")
    claim = views.claims.c
    for policy_ids in staging.policy_ids(at_once=500):
        in_ledger = select(claim.claim_id, claim.policy_id).where(one_of(claim.policy_id, policy_ids))
        yield from connection.execute(in_ledger).all()
