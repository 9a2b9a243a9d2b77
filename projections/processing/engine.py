"""Runs the processors over the stale keys, in the order that they depend on each other.

A stale key has a kind, which names its processor. The kind of an event's own key is the event's stream.
"""

import logging
import math
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import date

from sqlalchemy import Connection, delete, func, insert, select, update
from sqlalchemy.exc import DBAPIError

from compledger.events.errors import LedgerError
from compledger.journal import chain, stale, stamps
from compledger.journal.database import Busy, Database, is_over_a_limit
from compledger.journal.sql import one_of, storable
from compledger.journal.tables import journal, view_state
from compledger.projections import views
from compledger.projections.processing import (
    accounts,
    announcements,
    claims,
    plans,
    policies,
    pools,
    ratings,
    retractions,
    rosters,
    view_tables,
)
from compledger.projections.processing.view_date import working_date
from compledger.rules.book.step_table import require_processors

log = logging.getLogger(__name__)

Processor = Callable[[Connection, Collection[str]], None]
# Told the kind and the number of keys each time some are done.
Progress = Callable[[str, int], None]


def _has_no_view(connection: Connection, keys: Collection[str]) -> None:
    """The processor of a stream that reports read from the journal itself."""


# The processors of the journal's streams, in order. They are enough for every report that is computed on demand.
FACTS: Mapping[str, Processor] = {
    "retraction": retractions.process_retractions,
    "plan": plans.process_plans,
    "month": _has_no_view,
    "retro_em": _has_no_view,
    "lost_invoice": _has_no_view,
    "import": _has_no_view,
    "study": _has_no_view,
    "invoice": accounts.process_invoices,
    "remittance": accounts.process_remittances,
    "policy": policies.process_policies,
    "roster": rosters.process_rosters,
    "claim": claims.process_claims,
}
require_processors(FACTS)

# After the facts come the processors that keep the modifiers, and announce their changes.
EVERYTHING: Mapping[str, Processor] = {
    **FACTS,
    "rating": ratings.process_ratings,
    ratings.PROJECTED_RATING: ratings.process_projected_ratings,
    "pool": pools.process_pools,
    "announcement": announcements.process_announcements,
}

# How many keys a processor is given in one call.
_KEYS_AT_ONCE = {"roster": 50, "invoice": 200, "policy": 10_000, "claim": 15_000, "rating": 10_000}
_USUAL_KEYS_AT_ONCE = 2_000
KEYS_PER_TRANSACTION = 30_000
_LONGEST_ERROR_KEPT = 300


@dataclass(frozen=True)
class Freshness:
    """When the views were computed, and how far behind the journal they are."""

    as_of: date | None
    computed_at: int | None
    # The position in the hash chain that the views reflect. None while they are part of the way to one.
    position: int | None
    # How many there are of each kind.
    stale_keys: dict[str, int]
    set_aside: int


def freshness(connection: Connection) -> Freshness:
    """The state of the views in this connection's snapshot."""
    state = connection.execute(select(view_state)).one()
    return Freshness(
        as_of=state.as_of,
        computed_at=state.computed_at,
        position=state.position,
        stale_keys=stale.counts(connection),
        set_aside=set_aside(connection),
    )


def set_aside(connection: Connection) -> int:
    """The number of keys that are set aside because computing them failed."""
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
    failure = views.failures.c
    for key_kind, keys in _take_stale_keys(connection, stages):
        connection.execute(delete(views.failures).where(failure.kind == key_kind, one_of(failure.key, keys)))
        _process(connection, key_kind, stages[key_kind], keys)
        if progress:
            progress(key_kind, len(keys))
        budget -= len(keys)
        if budget <= 0:
            break
    _record_position(connection)
    return budget > 0


def _take_stale_keys(connection: Connection, key_kinds: Collection[str]) -> Iterator[tuple[str, list[str]]]:
    """A later kind starts only once the earlier ones are done, so that no modifier is made from half the news."""
    for key_kind in key_kinds:
        keys_at_once = _KEYS_AT_ONCE.get(key_kind, _USUAL_KEYS_AT_ONCE)
        for keys in stale.take(connection, key_kind, keys_at_once):
            yield key_kind, keys


def _record_position(connection: Connection) -> None:
    """The views reflect a position in the journal only when no key at all is stale."""
    position = None
    if not stale.any_marked(connection, EVERYTHING):
        position = chain.head(connection).position
    connection.execute(update(view_state).values(computed_at=stamps.next_stamp(connection), position=position))


def _process(connection: Connection, key_kind: str, processor: Processor, keys: list[str]) -> None:
    """Runs a processor. If it fails, halves the keys until the ones at fault are found, and sets those aside."""
    try:
        with connection.begin_nested():
            processor(connection, keys)
    except Exception as error:
        cause = error.orig if isinstance(error, DBAPIError) else error
        if not _is_fault_of_a_key(connection, cause):
            raise
        if len(keys) > 1:
            middle = len(keys) // 2
            _process(connection, key_kind, processor, keys[:middle])
            _process(connection, key_kind, processor, keys[middle:])
        else:
            [key] = keys
            _set_key_aside(connection, key_kind, key, cause)


def _is_fault_of_a_key(connection: Connection, cause: BaseException | None) -> bool:
    """No key is to blame when the machine or the database fails, unless the database refused one of its rows."""
    driver = connection.dialect.loaded_dbapi
    if isinstance(cause, driver.DataError) or is_over_a_limit(cause):
        return True
    return not isinstance(cause, MemoryError | driver.Error)


def _set_key_aside(connection: Connection, key_kind: str, key: str, cause: BaseException | None) -> None:
    error_type = type(cause).__name__
    # The log gets no message, which could quote the event.
    log.error("Set aside %s %r after %s", key_kind, key, error_type)
    on_one_line = " ".join(str(cause).split())
    reason = storable(f"{error_type}: {on_one_line[:_LONGEST_ERROR_KEPT]}")
    connection.execute(insert(views.failures).values(kind=key_kind, key=key, error=reason))
    if key_kind == "claim":
        claims.keep_policies_named(connection, key)


def retry_set_aside(connection: Connection) -> None:
    """Marks every key that is set aside, so that it is computed again."""
    stale.mark_all(connection, views.failures.c.kind, views.failures.c.key)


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
    """Returns once the views include all that was journaled before the call. With no `today`, their date stays."""
    budget = KEYS_PER_TRANSACTION
    is_first_round = True
    while not stopped():
        # Waiting in turns, so that a worker can stop during someone else's long rebuild.
        with suppress(Busy), database.write_views(patience=2) as connection:
            if today:
                move_to(connection, today)
            events_have_arrived = chain.seal(connection)
            # With events still arriving, only a transaction that takes on the whole backlog ever reaches the end.
            if events_have_arrived and not is_first_round:
                budget *= 2
            is_done = _work(connection, stages, budget, progress)
            if is_done:
                return
            is_first_round = False


def is_behind(connection: Connection, today: date) -> bool:
    """Whether `catch_up` has anything to do."""
    return views.as_of(connection) != working_date(connection, today) or stale.any_marked(connection, EVERYTHING)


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
    with database.read() as connection:
        if _has_current_views(database, connection):
            return
    with database.upgrading(), database.write_views() as connection:
        # Another process may have rebuilt them while this one waited for the lock.
        if not _has_current_views(database, connection):
            view_tables.make_empty(connection)
            rebuild(connection, today)


def _has_current_views(database: Database, connection: Connection) -> bool:
    version: int = connection.execute(select(view_state.c.version)).scalar_one()
    if version > views.VERSION:
        raise LedgerError(f"{database.name} has views from a newer compledger. Upgrade compledger to open it")
    return version == views.VERSION
