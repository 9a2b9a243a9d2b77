"""Runs the processors over the stale keys, in the order that they depend on each other."""

import logging
import math
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import date

from sqlalchemy import Connection, delete, func, insert, select, update
from sqlalchemy.exc import DBAPIError

from compledger.events.errors import LedgerError
from compledger.events.models import ClaimReported
from compledger.journal import chain, entries, stale, stamps
from compledger.journal.database import Busy, Database, is_over_a_limit
from compledger.journal.sql import one_of, storable
from compledger.journal.tables import journal, view_state
from compledger.projections import views
from compledger.projections.processing import plans, processors, ratings, view_tables
from compledger.projections.processing.view_date import working_date

log = logging.getLogger(__name__)

Processor = Callable[[Connection, Collection[str]], None]
# Told the kind and the number of keys each time some are done.
Progress = Callable[[str, int], None]

# Enough for every report that is computed on demand.
FACTS: Mapping[str, Processor] = {
    "retraction": processors.process_retractions,
    "plan": plans.process_plans,
    "month": lambda connection, keys: None,
    "lost_invoice": lambda connection, keys: None,
    "import": lambda connection, keys: None,
    "study": lambda connection, keys: None,
    "invoice": processors.process_invoices,
    "remittance": processors.process_remittances,
    "roster": processors.process_rosters,
    "policy": processors.process_policies,
    "claim": processors.process_claims,
}
EVERYTHING: Mapping[str, Processor] = {
    **FACTS,
    "rating": ratings.process_ratings,
    "projection": ratings.process_projections,
    "pool": ratings.process_pools,
    "announcement": ratings.process_announcements,
}
_KEYS_AT_ONCE = {"roster": 50, "invoice": 200, "policy": 10_000, "claim": 15_000, "rating": 10_000}
KEYS_PER_TRANSACTION = 30_000


@dataclass(frozen=True)
class Freshness:
    """When the views were computed, and how far behind the journal they are."""

    as_of: date | None
    computed_at: int | None
    position: int | None
    stale_keys: dict[str, int]
    set_aside: int


def freshness(connection: Connection) -> Freshness:
    state = connection.execute(select(view_state)).one()
    return Freshness(state.as_of, state.computed_at, state.position, stale.counts(connection), set_aside(connection))


def set_aside(connection: Connection) -> int:
    return connection.execute(select(func.count()).select_from(views.failures)).scalar_one()


def work(
    connection: Connection,
    stages: Mapping[str, Processor] = EVERYTHING,
    budget: float = math.inf,
    progress: Progress | None = None,
) -> bool:
    """Processes up to `budget` keys under the views' lock. True if these stages have none left in its snapshot."""
    chain.seal(connection)
    return _work(connection, stages, budget, progress)


def _work(connection: Connection, stages: Mapping[str, Processor], budget: float, progress: Progress | None) -> bool:
    # A later stage starts only once the earlier ones are done, so no modifier is made from half the news.
    marked = ((kind, keys) for kind in stages for keys in stale.take(connection, kind, _KEYS_AT_ONCE.get(kind, 2_000)))
    for kind, keys in marked:
        failure = views.failures.c
        connection.execute(delete(views.failures).where(failure.kind == kind, one_of(failure.key, keys)))
        _process(connection, kind, stages[kind], keys)
        if progress:
            progress(kind, len(keys))
        if (budget := budget - len(keys)) <= 0:
            break
    position = None if stale.any_marked(connection, EVERYTHING) else chain.head(connection).position
    connection.execute(update(view_state).values(computed_at=stamps.next_stamp(connection), position=position))
    return budget > 0


def _process(connection: Connection, kind: str, processor: Processor, keys: list[str]) -> None:
    """Halves a failing set of keys until the ones at fault are found, and sets those aside."""
    try:
        with connection.begin_nested():
            processor(connection, keys)
    except Exception as error:
        cause = error.orig if isinstance(error, DBAPIError) else error
        dbapi = connection.dialect.loaded_dbapi
        is_fault_of_a_row = isinstance(cause, dbapi.DataError) or is_over_a_limit(cause)
        if isinstance(cause, MemoryError | dbapi.Error) and not is_fault_of_a_row:
            raise
        if len(keys) > 1:
            for half in (keys[: len(keys) // 2], keys[len(keys) // 2 :]):
                _process(connection, kind, processor, half)
            return
        # The log gets no message, which could quote the event.
        log.error("Set aside %s %r after %s", kind, keys[0], type(cause).__name__)
        reason = storable(f"{type(cause).__name__}: {' '.join(str(cause).split())[:300]}")
        connection.execute(insert(views.failures).values(kind=kind, key=keys[0], error=reason))
        if kind == "claim":
            _keep_policies_named(connection, keys[0])


def _keep_policies_named(connection: Connection, claim_id: str) -> None:
    """Billing holds back the policies of a claim that is set aside, so it must know them even for a new claim."""
    try:
        [(_, counting, retracted)] = entries.read_streams(connection, "claim", [claim_id]).by_key()
    except (ValueError, KeyError, LedgerError):
        # Its events cannot be read, which is why it was set aside.
        return
    reports = (event.data for event in counting + retracted if isinstance(event.data, ClaimReported))
    views.replace_rows(connection, views.claim_mentions, [claim_id], {(claim_id, one.policy_id) for one in reports})


def move_to(connection: Connection, today: date) -> None:
    """Brings the views to a business date, unless `working_date` holds them where they are."""
    _set_date(connection, working_date(connection, today))


def rewind(connection: Connection, today: date) -> None:
    """Puts the views at a date that an operator vouches for, and forgets a time that a fast clock left on them."""
    _set_date(connection, today)
    connection.execute(update(view_state).values(computed_at=stamps.now(connection)))


def _set_date(connection: Connection, day: date) -> None:
    as_of = views.as_of(connection)
    if as_of != day:
        connection.execute(update(view_state).values(as_of=day))
        ratings.mark_for_new_date(connection, as_of, day)


def catch_up(
    database: Database,
    today: date | None,
    progress: Progress | None = None,
    *,
    stages: Mapping[str, Processor] = EVERYTHING,
    stopped: Callable[[], bool] = lambda: False,
) -> None:
    """Returns once the views include all that was journaled before the call. None leaves their date as it is."""
    budget, first = KEYS_PER_TRANSACTION, True
    while not stopped():
        # Waiting in turns, so that a worker can stop during someone else's long rebuild.
        with suppress(Busy), database.write_views(patience=2) as connection:
            if today:
                move_to(connection, today)
            # With events still arriving, only a transaction that takes on the whole backlog ever reaches the end.
            if chain.seal(connection) and not first:
                budget *= 2
            if _work(connection, stages, budget, progress):
                return
            first = False


def is_behind(connection: Connection, today: date) -> bool:
    """Whether `catch_up` has anything to do."""
    return views.as_of(connection) != working_date(connection, today) or stale.any_marked(connection, EVERYTHING)


def retry_set_aside(connection: Connection) -> None:
    stale.mark_all(connection, views.failures.c.kind, views.failures.c.key)


def rebuild(connection: Connection, today: date, progress: Progress | None = None) -> None:
    """Computes every view afresh. It is one transaction, so readers get the old answers until it commits."""
    # DELETE, since PostgreSQL's TRUNCATE would make readers wait.
    for table in views.metadata.sorted_tables:
        connection.execute(delete(table))
    connection.execute(update(view_state).values(version=views.VERSION, as_of=working_date(connection, today)))
    stale.mark_all(connection, journal.c.stream, journal.c.key)
    work(connection, progress=progress)


def prepare(database: Database, today: date) -> None:
    """Creates the views of a new ledger, and rebuilds those that an earlier version of the rules computed."""

    def is_current(connection: Connection) -> bool:
        version: int = connection.execute(select(view_state.c.version)).scalar_one()
        if version > views.VERSION:
            raise LedgerError(f"{database.name} has views from a newer compledger. Upgrade compledger to open it")
        return version == views.VERSION

    with database.read() as connection:
        if is_current(connection):
            return
    with database.upgrading(), database.write_views() as connection:
        if not is_current(connection):
            view_tables.make_empty(connection)
            rebuild(connection, today)
