"""The ledger's own clock, which says when each batch was recorded. Times are nanoseconds since 1970.

A past `--known-at` answer stands only if no batch is ever stamped earlier than the moment that it became visible. So
the time is the database's and never goes back, and a batch is stamped as its transaction ends.
"""

import time
from datetime import date
from typing import Any, NamedTuple

from sqlalchemy import BigInteger, ColumnElement, Connection, literal_column, update

from compledger.journal.tables import batches, view_state

_MILLISECOND = 1_000_000
_DAY = 86_400 * 1_000_000_000
# A `datetime` can tell two stamps apart only if they differ by a microsecond.
_STEP = 1_000

# Several batches, since the newest need not have the latest stamp: an earlier version's are by each writer's own clock.
_NEWEST = "(SELECT recorded_at FROM batches ORDER BY batch DESC LIMIT 20) AS newest"

_SERVER_CLOCK = "CAST(extract(epoch FROM clock_timestamp()) * 1000000000 AS bigint)"
# A stamp more than a day ahead of the server came from some writer's wrong clock. Following it would hide every new
# event from `--known-at` until that day came.
_NEXT_ON_POSTGRESQL = literal_column(
    f"(SELECT greatest({_SERVER_CLOCK}, max(recorded_at) + {_STEP}) FROM {_NEWEST} "
    f"WHERE recorded_at < {_SERVER_CLOCK} + {_DAY})",
    BigInteger,
)
_SQLITE_CLOCK = f"CAST(round((julianday('now') - 2440587.5) * 86400000) AS INTEGER) * {_MILLISECOND}"
_LATEST = f"""(
    SELECT coalesce(max(recorded_at), 0)
    FROM (SELECT recorded_at FROM {_NEWEST} UNION ALL SELECT computed_at FROM view_state)
)"""

# A transaction that ends this soon after its only batch is spared a second stamp, which would cost a round trip.
_SHORT_SECONDS = 0.01
_OWN_BATCHES = "own_batches"


class _OwnBatch(NamedTuple):
    number: int
    written_at: float


def now(connection: Connection) -> int:
    """The time by the database's clock: a moment between this call's start and its end."""
    if connection.dialect.name == "postgresql":
        return int(connection.exec_driver_sql(f"SELECT {_SERVER_CLOCK}").scalar_one())
    # SQLite's clock stops at milliseconds. Python's gives the rest, if the two agree on the millisecond.
    millisecond_start = _ask_sqlite(connection, _SQLITE_CLOCK)
    millisecond_end = millisecond_start + _MILLISECOND
    python_time = time.time_ns()
    if millisecond_start <= python_time < millisecond_end:
        return python_time
    # The millisecond's start may be before this call, and its end is safe to give only once it has passed.
    if _ask_sqlite(connection, _SQLITE_CLOCK) == millisecond_start:
        time.sleep(_MILLISECOND / 1e9)
    return millisecond_end


def today(connection: Connection) -> date:
    """The date by the database's clock, whatever the business date is."""
    return date.fromtimestamp(now(connection) / 1e9)  # noqa: DTZ012


def latest(connection: Connection) -> int:
    """The last moment that a SQLite ledger has recorded: a batch's stamp, or an update of the views."""
    return _ask_sqlite(connection, _LATEST)


def _ask_sqlite(connection: Connection, expression: str) -> int:
    """An expression's value, straight from the driver, since SQLAlchemy would take ten times as long as the query."""
    driver: Any = connection.connection.driver_connection
    [(answer,)] = driver.execute(f"SELECT {expression}").fetchall()
    return int(answer)


def next_stamp(connection: Connection) -> ColumnElement[int] | int:
    """The time, or just after the last one recorded if the clock has gone back. It costs no round trip to a server."""
    if connection.dialect.name == "postgresql":
        return _NEXT_ON_POSTGRESQL
    return max(now(connection), latest(connection) + _STEP)


def keep_later_than(connection: Connection, moment: int) -> None:
    """Makes every later stamp fall after a moment that has passed, even if the clock is set back. Needs the lock."""
    passed = min(moment, now(connection))
    connection.execute(update(view_state).where(view_state.c.computed_at < passed).values(computed_at=passed))


def note_batch(connection: Connection, batch: int) -> None:
    """Remembers a batch that this transaction wrote, for `stamp_batches_again`."""
    connection.info.setdefault(_OWN_BATCHES, []).append(_OwnBatch(batch, time.monotonic()))


def forget_batches(connection: Connection) -> None:
    """Forgets the noted batches at the start of a transaction, since the one before may have been rolled back."""
    connection.info.pop(_OWN_BATCHES, None)


def stamp_batches_again(connection: Connection) -> None:
    """Gives one stamp to the batches of a transaction that is about to commit. A sealed batch keeps its own."""
    own_batches: list[_OwnBatch] = connection.info.pop(_OWN_BATCHES, [])
    has_taken_long = any(time.monotonic() - batch.written_at > _SHORT_SECONDS for batch in own_batches)
    if len(own_batches) > 1 or has_taken_long:
        is_own = batches.c.batch.in_([batch.number for batch in own_batches])
        is_unsealed = batches.c.position.is_(None)
        connection.execute(update(batches).where(is_own, is_unsealed).values(recorded_at=next_stamp(connection)))
