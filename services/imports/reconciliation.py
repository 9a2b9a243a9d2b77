"""After an import: whether the ledger now says what the file said, and if not, why."""

import json
from collections.abc import Iterator
from datetime import date
from decimal import Decimal
from typing import Any

from sqlalchemy import Connection

from compledger.events.envelope import Event
from compledger.events.models import INPUT_MODELS, PayrollReported, RosterFiled
from compledger.journal import entries
from compledger.journal.sql import chunks
from compledger.projections.reads import experience
from compledger.projections.reads.claims import loss_run
from compledger.projections.reads.deductibles import deductibles, elections_of
from compledger.projections.reads.selection import Selection
from compledger.rules.money import cents, dollars
from compledger.services.imports.implied import STAND_INS_UNTIL
from compledger.services.imports.kind import IMPORTED, Totals
from compledger.services.imports.loss_run import COLUMNS
from compledger.services.imports.revisions import is_of_import
from compledger.services.imports.staging import Staging

_WAITING, _MOVED = "Claims that wait for their policy", "Claims since moved to another policy"
_OTHERWISE, _OTHERS = "Figures that other events state", "Claims that are not in the file"
_IN_LEDGER = "In the ledger"


def reconcile_losses(connection: Connection, staging: Staging) -> list[dict[str, Any]]:
    """The ledger's own loss run of the file's policies on each valuation date, set against the file claim by claim."""
    totals, sql = (
        Totals("valued_on", COLUMNS, (IMPORTED, _WAITING, _MOVED, _OTHERWISE, _OTHERS, _IN_LEDGER)),
        staging.sql,
    )
    registered = set[str]()
    for (text,) in sql.execute("SELECT DISTINCT day FROM claims").fetchall():
        day = date.fromisoformat(text)
        for some in chunks(sql.execute("SELECT DISTINCT policy_id FROM claims WHERE day = ?", [text]), 500):
            keys = [key for (key,) in some]
            registered.update(policy.policy_id for policy in experience.policies(connection, keys))
            sql.executemany(
                "INSERT INTO valued VALUES (?, ?, ?, ?, ?, ?)",
                (
                    (text, one.policy_id, one.claim_id, *map(_cents, (one.paid, one.outstanding, one.recovered)))
                    for one in loss_run(connection, day, Selection(keys))
                    if one.status
                ),
            )

    def add(day: str, line: str, claims: int, paid: int, outstanding: int, recovered: int) -> None:
        amounts = map(dollars, (paid, outstanding, paid + outstanding - recovered))
        totals.add(date.fromisoformat(day), line, claims, *amounts)

    figures = "count(*), sum(a.paid), sum(a.outstanding), sum(a.recovered)"
    alone = "WHERE NOT EXISTS (SELECT 1 FROM {} AS b WHERE b.day = a.day AND b.claim_id = a.claim_id)"
    differences = "0, sum(b.paid - a.paid), sum(b.outstanding - a.outstanding), sum(b.recovered - a.recovered)"
    for line, query in {
        IMPORTED: f"{figures} FROM claims AS a",
        _OTHERWISE: f"{differences} FROM claims AS a JOIN valued AS b USING (day, claim_id)",
        _OTHERS: f"{figures} FROM valued AS a {alone.format('claims')}",
        _IN_LEDGER: f"{figures} FROM valued AS a",
    }.items():
        for text, *sums in sql.execute(f"SELECT day, {query} GROUP BY day"):
            add(text, line, *sums)
    absent = f"SELECT day, policy_id, {figures} FROM claims AS a {alone.format('valued')} GROUP BY day, policy_id"
    for text, policy_id, *sums in sql.execute(absent):
        add(text, _MOVED if policy_id in registered else _WAITING, *(-one for one in sums))
    return list(totals.rows())


def _cents(amount: Decimal | None) -> int:
    assert amount is not None
    return cents(amount)


def not_carried_over(connection: Connection, staging: Staging) -> Iterator[str]:
    """Policies that would be billed for all that their claims have ever been paid."""
    for some in chunks(staging.policies(), 500):
        electing = list(elections_of(connection, [one.policy_id for one in some]))
        for key, position in deductibles(connection, electing, date.max).items():
            if position.lacks_carry_over() and any(position.account(year).owed() for year in position.years()):
                yield key


def overruled(connection: Connection, staging: Staging, number: int) -> Iterator[str]:
    """The policies and groups for which a later event says something else than this import does."""
    for some in chunks(staging.sql.execute("SELECT type, data FROM facts WHERE row IS NOT NULL"), 2_000):
        facts = [INPUT_MODELS[event_type].model_construct(**json.loads(data)) for event_type, data in some]
        for _, events, _ in entries.read_streams(connection, facts[0].stream, {f.stream_key() for f in facts}).by_key():
            ours = [one for one in events if is_of_import(one.source, one.id, number) and one.time >= STAND_INS_UNTIL]
            if any(_replaces(later, one) for one in ours for later in events if later[:3] > one[:3]):
                yield ours[0].data.message_key()


def _replaces(later: Event, ours: Event) -> bool:
    theirs, fact = later.data, ours.data
    if theirs.meaning() == fact.meaning():
        return False
    if isinstance(fact, PayrollReported) and isinstance(theirs, PayrollReported):
        return theirs.period_start <= fact.period_end and theirs.period_end >= fact.period_start
    identity = type(fact).identity
    return isinstance(fact, RosterFiled) or (type(theirs) is type(fact) and identity(theirs) == identity(fact))
