"""After an import: whether the ledger then says what the file said, and if not, why."""

import json
from collections.abc import Iterator
from datetime import date
from decimal import Decimal
from typing import Any

from sqlalchemy import Connection

from compledger.events.envelope import Event
from compledger.events.models import INPUT_MODELS, Fact, PayrollReported, RosterFiled
from compledger.journal import entries
from compledger.journal.sql import chunks
from compledger.projections.reads.claims import loss_run
from compledger.projections.reads.deductibles import deductibles, elections_of
from compledger.projections.reads.policies import registered
from compledger.projections.reads.selection import Selection
from compledger.rules.book.registration import STAND_INS_UNTIL
from compledger.rules.money import cents, dollars
from compledger.services.imports.loss_run import TOTALS_COLUMNS
from compledger.services.imports.messages import is_of_import
from compledger.services.imports.staging import Staging, ValuedClaim
from compledger.services.imports.totals import Line, Totals

_POLICIES_AT_ONCE = 500
_LINES = (Line.TO_IMPORT, Line.WAITING, Line.MOVED, Line.STATED_OTHERWISE, Line.NOT_IN_FILE, Line.IN_LEDGER)

_SUMS = "count(*), sum(paid), sum(outstanding), sum(recovered)"
# Each gives a valuation date, a count of claims, and their paid, outstanding and recovered in cents.
_QUERY_OF_LINE = {
    Line.TO_IMPORT: f"SELECT day, {_SUMS} FROM file_claims GROUP BY day",
    Line.STATED_OTHERWISE: """
        SELECT day, 0, sum(ledger.paid - file.paid), sum(ledger.outstanding - file.outstanding),
            sum(ledger.recovered - file.recovered)
        FROM file_claims AS file JOIN ledger_claims AS ledger USING (day, claim_id) GROUP BY day""",
    Line.NOT_IN_FILE: f"""
        SELECT day, {_SUMS} FROM ledger_claims AS ledger
        WHERE NOT EXISTS (SELECT 1 FROM file_claims WHERE day = ledger.day AND claim_id = ledger.claim_id)
        GROUP BY day""",
    Line.IN_LEDGER: f"SELECT day, {_SUMS} FROM ledger_claims GROUP BY day",
}
_NOT_IN_LEDGER_BY_POLICY = f"""
    SELECT day, policy_id, {_SUMS} FROM file_claims AS file
    WHERE NOT EXISTS (SELECT 1 FROM ledger_claims WHERE day = file.day AND claim_id = file.claim_id)
    GROUP BY day, policy_id"""


def reconcile_losses(connection: Connection, staging: Staging) -> list[dict[str, Any]]:
    """The ledger's own loss run of the file's policies on each valuation date, set against the file claim by claim."""
    _stage_ledger_claims(connection, staging)
    registered_ids = _registered_ids(connection, staging)
    totals = Totals(section_column="valued_on", columns=TOTALS_COLUMNS, lines=_LINES)

    def add(day: str, line: Line, claims: int, paid: int, outstanding: int, recovered: int) -> None:
        incurred = paid + outstanding - recovered
        totals.add(date.fromisoformat(day), line, claims, dollars(paid), dollars(outstanding), dollars(incurred))

    for line, query in _QUERY_OF_LINE.items():
        for day, claims, paid, outstanding, recovered in staging.sql.execute(query):
            add(day, line, claims, paid, outstanding, recovered)
    for day, policy_id, claims, paid, outstanding, recovered in staging.sql.execute(_NOT_IN_LEDGER_BY_POLICY):
        line = Line.MOVED if policy_id in registered_ids else Line.WAITING
        add(day, line, -claims, -paid, -outstanding, -recovered)
    return list(totals.rows())


def _registered_ids(connection: Connection, staging: Staging) -> set[str]:
    found: set[str] = set()
    for policy_ids in staging.policy_ids(_POLICIES_AT_ONCE):
        found.update(policy.policy_id for policy in registered(connection, policy_ids))
    return found


def _stage_ledger_claims(connection: Connection, staging: Staging) -> None:
    for day in staging.valuation_dates():
        rows = staging.sql.execute("SELECT DISTINCT policy_id FROM file_claims WHERE day = ?", [day])
        for policy_ids in chunks((policy_id for (policy_id,) in rows), _POLICIES_AT_ONCE):
            staging.add_ledger_claims(_claims_in_ledger(connection, day, policy_ids))


def _claims_in_ledger(connection: Connection, day: str, policy_ids: list[str]) -> Iterator[ValuedClaim]:
    for claim in loss_run(connection, date.fromisoformat(day), Selection(policy_ids)):
        # A claim has no status, and no figures, before its policy's history starts.
        if claim.status:
            yield ValuedClaim(
                day=day,
                policy_id=claim.policy_id,
                claim_id=claim.claim_id,
                paid=_known_cents(claim.paid),
                outstanding=_known_cents(claim.outstanding),
                recovered=_known_cents(claim.recovered),
            )


def _known_cents(amount: Decimal | None) -> int:
    assert amount is not None
    return cents(amount)


def not_carried_over(connection: Connection, staging: Staging) -> Iterator[str]:
    """The file's policies that would be billed for all that their claims have ever been paid."""
    for policy_ids in staging.policy_ids(_POLICIES_AT_ONCE):
        with_elections = list(elections_of(connection, policy_ids))
        for policy_id, position in deductibles(connection, with_elections, date.max).items():
            if position.lacks_carry_over() and any(position.account(year).owed() for year in position.years()):
                yield policy_id


def overruled(connection: Connection, staging: Staging, number: int) -> Iterator[str]:
    """The policies and groups for which a later event says something else than import `number` does."""
    stated_by_rows = staging.sql.execute("SELECT type, data FROM facts WHERE row IS NOT NULL")
    for rows in chunks(stated_by_rows, 2_000):
        facts = [INPUT_MODELS[event_type].model_construct(**json.loads(data)) for event_type, data in rows]
        # All of one file's facts are in the same stream.
        stream = facts[0].stream
        stream_keys = {fact.stream_key() for fact in facts}
        for _, events, _ in entries.read_streams(connection, stream, stream_keys).by_key():
            imported = [event for event in events if _is_stated_by_import(event, number)]
            if any(_is_overruled(event, events) for event in imported):
                yield imported[0].data.message_key()


def _is_stated_by_import(event: Event, number: int) -> bool:
    """A stand-in is not: it is meant to be replaced."""
    return is_of_import(event.source, event.id, number) and event.time >= STAND_INS_UNTIL


def _is_overruled(imported: Event, events: list[Event]) -> bool:
    place = (imported.time, imported.source, imported.id)
    later_events = (event for event in events if (event.time, event.source, event.id) > place)
    return any(_replaces(later.data, imported.data) for later in later_events)


def _replaces(later: Fact, imported: Fact) -> bool:
    if later.meaning() == imported.meaning():
        return False
    if isinstance(imported, PayrollReported) and isinstance(later, PayrollReported):
        return later.period_start <= imported.period_end and later.period_end >= imported.period_start
    if isinstance(imported, RosterFiled):
        # Whatever else a roster's stream holds changes its members.
        return True
    identity = type(imported).identity
    return type(later) is type(imported) and identity(later) == identity(imported)
