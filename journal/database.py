"""Opens a ledger's database, and gives the three kinds of transaction that the ledger uses."""

import math
import os
import sqlite3
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, Engine, StaticPool, create_engine, event, inspect
from sqlalchemy.exc import DBAPIError

from compledger.events.errors import LedgerError, UsageError
from compledger.journal import migrations
from compledger.journal.addresses import read_address
from compledger.journal.tables import metadata

# An arbitrary number that names PostgreSQL's advisory lock on migrating.
_MIGRATION_LOCK = 4123_17_03


class DatabaseUnavailable(LedgerError):
    """The database is down, full or unreachable. The same request can be made again."""


class WriteConflict(DatabaseUnavailable):
    """Another transaction wrote the same row first."""


class Busy(DatabaseUnavailable):
    """Someone else holds the lock, and the caller chose not to wait."""


class NoLedger(UsageError):
    pass


class Database:
    """A SQLite or PostgreSQL database at the current schema. Only `create=True` ever makes one."""

    def __init__(self, target: str | os.PathLike[str], *, create: bool = False, durable: bool = True) -> None:
        address = read_address(os.fspath(target))
        url = address.url
        self.is_sqlite = address.is_sqlite
        self.name = address.name
        self.engine = _sqlite_engine(url, create, durable) if self.is_sqlite else _postgresql_engine(url)
        try:
            self._migrate(create)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self.engine.dispose()

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """One snapshot. It waits for no writer and holds none up."""
        with self._transaction("REPEATABLE READ") as connection:
            if self.is_sqlite:
                connection.exec_driver_sql("BEGIN")
            yield connection

    @contextmanager
    def write(self) -> Iterator[Connection]:
        """For appending. On PostgreSQL any number run at once."""
        with self._transaction("READ COMMITTED") as connection:
            if self.is_sqlite:
                _retry_while_locked(lambda: connection.exec_driver_sql("BEGIN IMMEDIATE"))
            yield connection

    @contextmanager
    def write_views(self, *, patience: float = math.inf) -> Iterator[Connection]:
        """One at a time, each on one snapshot of the journal. Raises Busy after waiting `patience` seconds."""
        with self._transaction("REPEATABLE READ") as connection:
            if self.is_sqlite:
                _retry_while_locked(lambda: connection.exec_driver_sql("BEGIN IMMEDIATE"), patience)
            else:
                # These take no snapshot, so the first query sees all that the previous holder wrote.
                milliseconds = 0 if patience == math.inf else max(int(patience * 1000), 1)
                connection.exec_driver_sql(
                    f"SET LOCAL lock_timeout = {milliseconds}; LOCK TABLE view_state IN EXCLUSIVE MODE; "
                    "SET LOCAL lock_timeout = 0"
                )
            yield connection

    @contextmanager
    def _transaction(self, isolation: str) -> Iterator[Connection]:
        try:
            with self.engine.connect() as connection:
                if not self.is_sqlite:
                    connection.execution_options(isolation_level=isolation)
                with connection.begin():
                    yield connection
        except (DBAPIError, self.engine.dialect.loaded_dbapi.Error) as error:
            raise self._explained(error) from error

    def _explained(self, error: Exception) -> LedgerError:
        cause: Any = getattr(error, "orig", error)
        # The first line only: the rest can quote the row, and with it an event's body.
        message = f"{self.name}: {str(cause).strip().partition(chr(10))[0]}"
        state = getattr(cause, "sqlstate", None)
        if state in ("23505", "40001", "40P01"):
            return WriteConflict(message)
        if state == "55P03" or _is_locked(cause):
            return Busy(message)
        dbapi = self.engine.dialect.loaded_dbapi
        # 25006 is a read-only server, as during a failover, and 25P03 one that ended an idle transaction.
        if isinstance(cause, dbapi.OperationalError | dbapi.InterfaceError) or state in ("25006", "25P03"):
            return DatabaseUnavailable(message)
        return LedgerError(message)

    def _migrate(self, create: bool) -> None:
        with self.read() as connection:
            revision = self._revision(connection)
        if revision == migrations.REVISIONS[-1]:
            return
        if revision is None and not create:
            raise NoLedger(f"{self.name} holds no ledger. `compledger ingest` or `compledger migrate` starts one")
        if self.is_sqlite:
            with self._transaction("") as connection:
                _retry_while_locked(lambda: connection.exec_driver_sql("PRAGMA journal_mode = WAL"))
        with self.write() as connection:
            if not self.is_sqlite:
                connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({_MIGRATION_LOCK})")
                if (encoding := connection.exec_driver_sql("SHOW server_encoding").scalar()) != "UTF8":
                    raise UsageError(f"{self.name} is encoded in {encoding}: create it with ENCODING 'UTF8'")
            migrations.upgrade(connection)

    def _revision(self, connection: Connection) -> str | None:
        tables = set(inspect(connection).get_table_names())
        if migrations.VERSION_TABLE not in tables:
            if taken := sorted(tables & set(metadata.tables)):
                raise UsageError(f"{self.name} is not a ledger, and already has a table named {taken[0]}")
            return None
        revision: str = connection.exec_driver_sql(f"SELECT version_num FROM {migrations.VERSION_TABLE}").scalar_one()
        if revision not in migrations.REVISIONS:
            raise LedgerError(
                f"{self.name} was written by a newer compledger (schema {revision}; this one knows up to "
                f"{migrations.REVISIONS[-1]}). Upgrade compledger to open it"
            )
        return revision


def _sqlite_engine(url: URL, create: bool, durable: bool) -> Engine:
    in_memory = url.database in (None, "", ":memory:")
    if not in_memory:
        path = Path(str(url.database))
        if path.is_dir():
            raise UsageError(f"{path} is a folder, not a database file")
        if not create and not path.exists():
            raise NoLedger(f"There is no ledger at {path}. Name one with --db, or start one with `compledger ingest`")
        if not path.parent.is_dir():
            raise UsageError(f"The folder for {path} does not exist")
    # The driver's own transaction handling is off, since it would not BEGIN before a read or before DDL.
    arguments = {"isolation_level": None, "timeout": 0.25, "check_same_thread": False}
    engine = create_engine(url, connect_args=arguments, poolclass=StaticPool if in_memory else None)

    @event.listens_for(engine, "connect")
    def configure(connection: sqlite3.Connection, _: object) -> None:
        for pragma in (
            f"synchronous = {'FULL' if durable else 'OFF'}",
            "cache_size = -200000",
            "journal_size_limit = 268435456",
            "wal_autocheckpoint = 20000",
        ):
            _retry_while_locked(partial(connection.execute, f"PRAGMA {pragma}"))

    return engine


def _postgresql_engine(url: URL) -> Engine:
    # A prepared plan made while a table was small would go on scanning it once it is large.
    arguments = {"prepare_threshold": None, "client_encoding": "utf8"}
    defaults = {"connect_timeout": "10", "keepalives_idle": "30", "application_name": "compledger"}
    engine = create_engine(
        url.update_query_dict(defaults | dict(url.query)),
        connect_args=arguments,
        pool_pre_ping=True,
        pool_use_lifo=True,
    )

    @event.listens_for(engine, "connect")
    def configure(connection: Any, _: object) -> None:
        # Every query has an index made for it. Left to choose, the planner scans a table that was small when last
        # analysed, and `stale` is full of dead rows that only a plain index scan learns to skip.
        connection.execute("SET jit = off; SET enable_seqscan = off; SET enable_bitmapscan = off")
        # So that the server notices a worker whose machine has vanished, and frees its locks.
        connection.execute("SET tcp_keepalives_idle = 30; SET tcp_keepalives_interval = 10")
        connection.commit()

    return engine


def _is_locked(error: object) -> bool:
    return getattr(error, "sqlite_errorname", "").startswith("SQLITE_BUSY")


def _retry_while_locked(statement: Callable[[], object], patience: float = math.inf) -> None:
    """Waits in short turns, since SQLite's own wait cannot be interrupted."""
    deadline = time.monotonic() + patience
    while True:
        try:
            statement()
        except (DBAPIError, sqlite3.OperationalError) as error:
            if time.monotonic() > deadline or not _is_locked(getattr(error, "orig", error)):
                raise
            time.sleep(0.002)
        else:
            return
