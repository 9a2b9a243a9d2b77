"""What a file implies without saying it: that its policies exist, and that their history starts with a snapshot."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from datetime import date

from sqlalchemy import Connection, select

from compledger.events.envelope import stored_fact
from compledger.events.limits import FIRST_YEAR, LAST_YEAR
from compledger.events.models import HistoryStarted, PolicyRegistered
from compledger.journal import entries
from compledger.journal.sql import chunks, one_of
from compledger.journal.tables import journal
from compledger.projections import views
from compledger.projections.reads import experience
from compledger.projections.reads.plans import plans_in_force
from compledger.rules.words import counted, some_of
from compledger.services.imports.kind import start_of, stated
from compledger.services.imports.loss_run import scope_of
from compledger.services.imports.report import ImportReport
from compledger.services.imports.staging import Named, Staging

_DATED = {"payment.made": "paid_on", "reserve.changed": "effective_on", "recovery.received": "received_on"}
_EARLIEST, _LATEST = date(FIRST_YEAR, 1, 1), date(LAST_YEAR, 12, 31)
STAND_INS_UNTIL = start_of(date(FIRST_YEAR, 1, 5))


def register_policies(connection: Connection, staging: Staging, report: ImportReport) -> None:
    """Stand-ins, timed in 1900 so that any real registration replaces them."""
    rated: dict[str, set[str]] = defaultdict(set)
    for plan in plans_in_force(connection).all:
        rated[plan.parameters.employer_type].update(plan.class_rows)
    registered: Counter[str] = Counter()
    waiting, alike = [], []
    for some in chunks(staging.policies(), 2_000):
        keys = [one.policy_id for one in some]
        known = {policy.policy_id: policy.employer_type for policy in experience.policies(connection, keys)}
        real = _really_registered(connection, known)
        padded = _with_leading_zeros(connection, [key for key in keys if key not in known])
        for one in (one for one in some if one.policy_id not in real):
            fitting = [kind for kind, codes in rated.items() if one.classes and set(_classes(one)) <= codes]
            inferred = fitting[0] if len(fitting) == 1 else None
            employer_type = one.employer_type or known.get(one.policy_id) or inferred
            if one.policy_id in padded:
                alike.append(f"{one.policy_id} and {padded[one.policy_id]}")
            elif employer_type and one.first_day:
                _stand_in(staging, one, employer_type)
                if one.policy_id not in known:
                    registered[employer_type + ("" if one.employer_type else ", going by class codes")] += 1
            elif one.policy_id not in known:
                waiting.append(one.policy_id)
    for how, count in sorted(registered.items()):
        report.notes.append(
            f"{counted(count, 'policy is', 'policies are')} registered as {how}. `import policies` changes that."
        )
    spellings = """SELECT group_concat(policy_id, ' and ') FROM policies
        GROUP BY lower(rtrim(policy_id, '.')) HAVING count(*) > 1"""
    if twins := [text for (text,) in staging.sql.execute(spellings)]:
        report.warnings.append(f"Some policy ids are nearly the same, and count as different: {some_of(twins)}.")
    if alike:
        report.warnings.append(
            f"Some policy ids are not registered, and look like ones that are without their leading zeros: "
            f"{some_of(alike)}. Export that column as text, or translate them in a mapping."
        )
    if waiting:
        report.warnings.append(
            f"{counted(len(waiting), 'policy is', 'policies are')} not registered, and what names one waits until it "
            f"is: {some_of(waiting)}. Import payroll or policies, or give --employer-type."
        )


def _classes(policy: Named) -> Iterator[str]:
    return filter(None, policy.classes.split("\n"))


def _really_registered(connection: Connection, policy_ids: Collection[str]) -> set[str]:
    registration = journal.c.type == PolicyRegistered.event_type, journal.c.time >= STAND_INS_UNTIL
    theirs = select(journal.c.key).where(entries.in_streams("policy", policy_ids), *registration, ~entries.is_retracted)
    return set(connection.scalars(theirs))


def _with_leading_zeros(connection: Connection, policy_ids: list[str]) -> dict[str, str]:
    longer = {"0" * count + key: key for key in policy_ids if key.isdigit() for count in range(1, 9)}
    return {longer[policy.policy_id]: policy.policy_id for policy in experience.policies(connection, longer)}


def _stand_in(staging: Staging, policy: Named, employer_type: str) -> None:
    since = date.fromisoformat(str(policy.first_day))
    terms = {"name": policy.name or policy.policy_id, "employer_type": employer_type, "effective_on": since}
    statement = stated(
        PolicyRegistered, f"stand-in\0{policy.policy_id}", _EARLIEST, policy_id=policy.policy_id, **terms
    )
    # Of several, one with a name stands, and then the one that starts first, whichever file came first.
    seconds = (_LATEST - since).days + (_LATEST - _EARLIEST).days * bool(policy.name)
    staging.add_facts([statement], time=start_of(_EARLIEST) + seconds * 10**9)


def start_histories(connection: Connection, staging: Staging, report: ImportReport) -> None:
    """For each policy and valuation date, unless its claims have transactions of their own by then."""
    first: dict[str, date] = {}
    for policy_id, day in _transactions(connection, staging):
        first[policy_id] = min(day, first.get(policy_id, day))
    started = set()
    for policy_id, text in staging.sql.execute("SELECT DISTINCT policy_id, day FROM claims"):
        if (day := date.fromisoformat(text)) < first.get(policy_id, date.max):
            staging.add_facts(
                [stated(HistoryStarted, scope_of(policy_id, day), day, policy_id=policy_id, starts_on=day)]
            )
            started.add(policy_id)
    if started:
        report.notes.append(
            f"For {counted(len(started), 'policy', 'policies')} with no transactions, figures before the first "
            "valuation are unknown, not zero."
        )


def _transactions(connection: Connection, staging: Staging) -> Iterator[tuple[str, date]]:
    def claims() -> Iterator[tuple[str, str]]:
        yield from staging.sql.execute("SELECT DISTINCT claim_id, policy_id FROM claims")
        claim = views.claims.c
        for some in chunks(staging.policies(), 500):
            theirs = one_of(claim.policy_id, [one.policy_id for one in some])
            yield from connection.execute(select(claim.claim_id, claim.policy_id).where(theirs)).all()

    row = journal.c
    for some in map(dict, chunks(claims(), 2_000)):
        found = select(row.key, row.type, row.body).where(entries.in_streams("claim", some), one_of(row.type, _DATED))
        for key, event_type, body in connection.execute(found.where(~entries.is_retracted)).all():
            yield some[key], getattr(stored_fact(event_type, body), _DATED[event_type])
