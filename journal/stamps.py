"""The ledger's own clock, which says when each batch was recorded. Times are nanoseconds since 1970.

A past `--known-at` answer stands only if no batch is ever stamped earlier than the moment that it became visible. So
the time is the database's and never goes back, and a batch is stamped as its transaction ends.
"""

import time
from datetime import date

from sqlalchemy import BigInteger, ColumnElement, Connection, literal, literal_column, update

from compledger.journal.tables import batches, view_state

_MILLISECOND = 1_000_000
_DAY = 86_400 * 1_000_000_000
# A `datetime` can tell two stamps apart only if they differ by a microsecond.
_STEP = 1_000

# Earlier versions took each writer's own clock, so the newest batch need not have the latest stamp.
_RECORDED = """(
    SELECT recorded_at FROM (SELECT recorded_at FROM batches ORDER BY batch DESC LIMIT 50) AS newest
    UNION ALL SELECT computed_at FROM view_state
) AS recorded"""

_SERVER_CLOCK = "CAST(extract(epoch FROM clock_timestamp()) * 1000000000 AS bigint)"
# A stamp more than a day ahead of the server came from some writer's wrong clock. Following it would hide every new
# event from `--known-at` until that day came.
_NEXT_ON_POSTGRESQL = literal_column(
    f"(SELECT greatest({_SERVER_CLOCK}, max(recorded_at) + {_STEP}) FROM {_RECORDED} "
    f"WHERE recorded_at < {_SERVER_CLOCK} + {_DAY})",
    BigInteger,
)
_UNSTAMPED = "batches_to_stamp"


def now(connection: Connection) -> int:
    if connection.dialect.name == "postgresql":
        return int(connection.exec_driver_sql(f"SELECT {_SERVER_CLOCK}").scalar_one())
    since_1970 = "SELECT CAST(round((julianday('now') - 2440587.5) * 86400000) AS INTEGER)"
    started: int = connection.exec_driver_sql(since_1970).scalar_one() * _MILLISECOND
    # SQLite's clock stops at milliseconds, and Python's gives the rest.
    return min(max(time.time_ns(), started), started + _MILLISECOND)


def today(connection: Connection) -> date:
    """The date by the database's clock, whatever the business date is."""
    return date.fromtimestamp(now(connection) / 1e9)  # noqa: DTZ012


def latest(connection: Connection) -> int:
    """The last moment that the ledger has recorded: a batch's stamp, or an update of the views."""
    return connection.exec_driver_sql(f"SELECT max(recorded_at) FROM {_RECORDED}").scalar_one() or 0


def next_stamp(connection: Connection) -> ColumnElement[int]:
    """The time, or just after the last one recorded if the clock has gone back. It costs no round trip to a server."""
    if connection.dialect.name == "postgresql":
        return _NEXT_ON_POSTGRESQL
    return literal(max(now(connection), latest(connection) + _STEP), BigInteger)


def keep_later_than(connection: Connection, moment: int) -> None:
    """Makes every later stamp fall after a moment that has passed, even if the clock is set back. Needs the lock."""
    passed = min(moment, now(connection))
    connection.execute(update(view_state).where(view_state.c.computed_at < passed).values(computed_at=passed))


def stamp_at_commit(connection: Connection, batch: int) -> None:
    connection.info.setdefault(_UNSTAMPED, []).append(batch)


def forget_batches(connection: Connection) -> None:
    """For the start of a transaction, since the one before may have been rolled back."""
    connection.info.pop(_UNSTAMPED, None)


def stamp_batches(connection: Connection) -> None:
    """Gives one stamp to the batches of a transaction that is about to commit. A sealed batch keeps its own."""
    if numbers := connection.info.pop(_UNSTAMPED, None):
        unsealed = batches.c.batch.in_(numbers), batches.c.position.is_(None)
        connection.execute(update(batches).where(*unsealed).values(recorded_at=next_stamp(connection)))
