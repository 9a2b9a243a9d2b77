"""Connections and transactions on PostgreSQL.

No setting outlives its transaction, because a pooler such as PgBouncer hands the session to other clients.
"""

import math
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

from sqlalchemy import URL, Connection, create_engine

# A URL's own parameters win. A server that has vanished is given up after a minute, whether or not data is in flight.
_DEFAULT_PARAMETERS = {
    "application_name": "compledger",
    "connect_timeout": "10",
    "keepalives_idle": "30",
    "keepalives_interval": "10",
    "keepalives_count": "3",
    "tcp_user_timeout": "60000",
}
_SETTINGS = (
    # Every query has an index made for it. Left to choose, the planner scans a table that was small when last
    # analysed, and `stale` is full of dead rows that only a plain index scan learns to skip.
    "SET LOCAL jit = off",
    "SET LOCAL enable_seqscan = off",
    "SET LOCAL enable_bitmapscan = off",
    # So that the server notices a worker whose machine has vanished, and frees its locks.
    "SET LOCAL tcp_keepalives_idle = 30",
    "SET LOCAL tcp_keepalives_interval = 10",
    "SET LOCAL tcp_keepalives_count = 3",
    "SET LOCAL tcp_user_timeout = 60000",
)
# A reader is idle while `verify` computes or while its output is consumed, which can take hours. It blocks no writer.
_READER_MAY_IDLE = "SET LOCAL idle_in_transaction_session_timeout = 0"
# A writer is idle while it computes or waits for a broker. A server's limit still frees the locks of a frozen one.
_WRITER_MAY_IDLE = (
    "SELECT set_config('idle_in_transaction_session_timeout', '10min', true) "
    "WHERE current_setting('idle_in_transaction_session_timeout')::interval BETWEEN '1ms' AND '10min'"
)
_ASKING_FOR_A_STANDBY = ("read-only", "standby", "prefer-standby")

# The server's SQLSTATE codes.
READ_ONLY = "25006"
IDLE_TRANSACTION_ENDED = "25P03"
INSUFFICIENT_PRIVILEGE = "42501"
LOCK_NOT_AVAILABLE = "55P03"
# A unique violation, a serialization failure and a deadlock.
WRITE_CONFLICTS = ("23505", "40001", "40P01")
LIMIT_EXCEEDED_CLASS = "54"


class PostgreSQL:
    """Opens each transaction in one round trip, with its settings and its lock."""

    def __init__(self, url: URL) -> None:
        self.engine = create_engine(
            url.update_query_dict(_DEFAULT_PARAMETERS | dict(url.query)),
            # A prepared plan made while a table was small would go on scanning it once it is large.
            connect_args={"prepare_threshold": None, "client_encoding": "utf8"},
            pool_use_lifo=True,
        )
        self._wants_a_standby = url.query.get("target_session_attrs") in _ASKING_FOR_A_STANDBY

    def read(self) -> AbstractContextManager[Connection]:
        return self._transaction("REPEATABLE READ", _READER_MAY_IDLE)

    def write(self) -> AbstractContextManager[Connection]:
        return self._transaction("READ COMMITTED", _WRITER_MAY_IDLE)

    def write_views(self, patience: float) -> AbstractContextManager[Connection]:
        # SET and LOCK take no snapshot, so the first SELECT sees all that the lock's previous holder wrote.
        return self._transaction(
            "REPEATABLE READ",
            f"SET LOCAL lock_timeout = {_lock_timeout(patience)}",
            "LOCK TABLE view_state IN EXCLUSIVE MODE",
            "SET LOCAL lock_timeout = 0",
            _WRITER_MAY_IDLE,
        )

    @contextmanager
    def _transaction(self, isolation: str, *statements: str) -> Iterator[Connection]:
        """A transaction that begins with some statements.

        Starting it also tests a pooled session. One that is dead or read-only gives way to a new one.
        A new session that is read-only is used but not kept: after a failover, the URL may lead to another server.
        """
        while True:
            with self.engine.connect() as connection:
                # The driver would spend a round trip on a BEGIN of its own. It still commits and rolls back.
                connection.execution_options(isolation_level="AUTOCOMMIT")
                driver: Any = connection.connection.driver_connection
                was_pooled = connection.info.get("has_been_used", False)
                connection.info["has_been_used"] = True
                try:
                    is_read_only = _begin(driver, isolation, statements)
                except driver.Error as error:
                    # A standby refuses the views' lock before it can be asked whether it is read-only.
                    if driver.closed or error.sqlstate == READ_ONLY:
                        connection.invalidate()
                        if was_pooled:
                            continue
                    raise
                is_unwanted = is_read_only and not self._wants_a_standby
                if is_unwanted and was_pooled:
                    connection.invalidate()
                    continue
                try:
                    with connection.begin():
                        yield connection
                    return
                finally:
                    if is_unwanted:
                        connection.invalidate()


def _lock_timeout(patience: float) -> int:
    """Seconds of patience as PostgreSQL's milliseconds, in which 0 means no limit."""
    if patience == math.inf:
        return 0
    return max(int(patience * 1000), 1)


def _begin(driver: Any, isolation: str, statements: tuple[str, ...]) -> bool:
    """Starts a transaction, and says whether it is read-only."""
    script = [f"BEGIN ISOLATION LEVEL {isolation}", *_SETTINGS, *statements, "SHOW transaction_read_only"]
    with driver.cursor() as cursor:
        cursor.execute("; ".join(script))
        last_result = cursor.set_result(-1)
        [(read_only_setting,)] = last_result.fetchall()
    return bool(read_only_setting == "on")
