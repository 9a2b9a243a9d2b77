"""Opens a ledger's database, and gives the three kinds of transaction that the ledger uses."""

import logging
import math
import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

from sqlalchemy import Connection, inspect
from sqlalchemy.exc import DBAPIError, NoResultFound

from compledger.events.errors import LedgerError, UsageError
from compledger.events.notices import Notice
from compledger.journal import grants, migrations, postgresql, sqlite, stamps
from compledger.journal.addresses import Address, read_address
from compledger.journal.tables import metadata

log = logging.getLogger(__name__)

# An arbitrary number that names PostgreSQL's advisory lock on migrating.
_MIGRATION_LOCK = 4123_17_03
# For each table that a migration adds, the older table whose rights it is given.
_RIGHTS_FROM = {"gaps": "positions"}


class DatabaseUnavailable(LedgerError):
    """The database is down, full or unreachable. The same request can be made again."""


class WriteConflict(DatabaseUnavailable):
    """Another transaction wrote the same row first."""


class Busy(DatabaseUnavailable):
    """Someone else holds the lock, and the caller chose not to wait."""


class ReadOnly(DatabaseUnavailable):
    """The database takes no writes: it is a standby, a failover is under way, or the file is read-only."""


class NotGranted(LedgerError):
    """The database role lacks a right."""


class UpgradeNeeded(LedgerError):
    """An earlier version wrote the ledger, and this user cannot upgrade it."""


class NoLedger(UsageError):
    """The file or database holds no ledger, and the caller did not ask for one to be made."""


class Database:
    """A SQLite or PostgreSQL database at the current schema. Only `create=True` ever makes one."""

    def __init__(
        self,
        target: str | os.PathLike[str],
        *,
        create: bool = False,
        durable: bool = True,
        on_warning: Callable[[Notice], None] = log.warning,
    ) -> None:
        """Opens a path or a URL, and upgrades an earlier schema.

        Without `durable`, SQLite does not wait for the disk, which suits only a scratch file. `on_warning` is given
        each warning once.
        """
        address = read_address(os.fspath(target))
        self.is_sqlite = address.is_sqlite
        self.name = address.name
        self._on_warning = on_warning
        self._warned: set[Notice] = set()
        self._backend: sqlite.SQLite | postgresql.PostgreSQL
        if self.is_sqlite:
            _check_file(address, create)
            self._backend = sqlite.SQLite(address, durable)
        else:
            self._backend = postgresql.PostgreSQL(address.url)
        self.engine = self._backend.engine
        self.engine.update_execution_options(warn_once=self._warn_once)
        try:
            self._migrate(create)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        """Closes the connections that are not in use."""
        self.engine.dispose()

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """A transaction that reads one snapshot. It waits for no writer and holds none up."""
        with self._explaining(), self._backend.read() as connection:
            yield connection

    def write(self) -> AbstractContextManager[Connection]:
        """A transaction for appending. On PostgreSQL any number run at once."""
        return self._writing(self._backend.write())

    def write_views(self, *, patience: float = math.inf) -> AbstractContextManager[Connection]:
        """A transaction for writing views, on one snapshot of the journal.

        Only one runs at a time. Raises Busy after waiting `patience` seconds for its turn.
        """
        return self._writing(self._backend.write_views(patience))

    def refuse_writes(self) -> None:
        """Makes a SQLite database read-only from now on."""
        assert isinstance(self._backend, sqlite.SQLite)
        self._backend.refuse_writes()

    @contextmanager
    def upgrading(self) -> Iterator[None]:
        """A block for the writes that upgrade an earlier version's ledger. If one is refused, raises UpgradeNeeded."""
        try:
            yield
        except (ReadOnly, NotGranted) as error:
            raise UpgradeNeeded(
                f"{self.name} has to be brought up to this version of compledger, which this connection cannot do "
                f"({_first_line(error.__cause__)}). Run `compledger migrate` as the owner of its tables, on the primary"
            ) from error

    @contextmanager
    def _writing(self, transaction: AbstractContextManager[Connection]) -> Iterator[Connection]:
        with self._explaining(), transaction as connection:
            stamps.forget_batches(connection)
            yield connection
            stamps.stamp_batches_again(connection)

    def _warn_once(self, warning: Notice) -> None:
        if warning not in self._warned:
            self._warned.add(warning)
            self._on_warning(warning)

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        """A block whose database errors become LedgerErrors, each of a class that says whether to try again."""
        try:
            yield
        except (DBAPIError, self.engine.dialect.loaded_dbapi.Error) as error:
            raise self._explained(error) from error
        except NoResultFound as error:
            raise DatabaseUnavailable(
                f"{self.name}: a table that always has a row is empty, as while a dump is being restored. Let the "
                "restore finish, then run `compledger recover` and `compledger verify`"
            ) from error

    def _explained(self, error: Exception) -> LedgerError:
        cause: Any = getattr(error, "orig", error)
        message = f"{self.name}: {_first_line(error)}"
        state = getattr(cause, "sqlstate", None)
        if state in postgresql.WRITE_CONFLICTS:
            return WriteConflict(message)
        if state == postgresql.LOCK_NOT_AVAILABLE or sqlite.is_locked(cause):
            return Busy(message)
        if state == postgresql.READ_ONLY:
            return ReadOnly(
                f"{message}. The connection is read-only, as to a standby or during a failover. To find the primary "
                "among several hosts, end the URL with ?target_session_attrs=read-write"
            )
        if sqlite.is_read_only(cause):
            return ReadOnly(f"{message}. This user needs the right to write to the file and to its folder")
        if state == postgresql.INSUFFICIENT_PRIVILEGE:
            return NotGranted(f"{message}. Have the owner grant this role the rights that docs/databases.md lists")
        if is_over_a_limit(cause):
            return LedgerError(message)
        dbapi = self.engine.dialect.loaded_dbapi
        is_outage = isinstance(cause, dbapi.OperationalError | dbapi.InterfaceError)
        if is_outage or state == postgresql.IDLE_TRANSACTION_ENDED:
            return DatabaseUnavailable(message)
        return LedgerError(message)

    def _migrate(self, create: bool) -> None:
        with self.read() as connection:
            revision = self._revision(connection)
        if revision is None and not create:
            raise NoLedger(f"{self.name} holds no ledger. `compledger ingest` or `compledger migrate` starts one")
        if isinstance(self._backend, sqlite.SQLite):
            self._backend.use_wal()
        if revision is None:
            self._run_migrations()
        elif revision != migrations.LATEST_REVISION:
            with self.upgrading():
                self._run_migrations()

    def _run_migrations(self) -> None:
        with self.write() as connection:
            if not self.is_sqlite:
                connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({_MIGRATION_LOCK})")
                self._check_encoding(connection)
            rights_of_new_tables = {
                table: grants.grants_on(connection, older_table)
                for table, older_table in _RIGHTS_FROM.items()
                if not inspect(connection).has_table(table)
            }
            migrations.upgrade(connection)
            for table, rights in rights_of_new_tables.items():
                grants.grant_again(connection, table, rights)

    def _check_encoding(self, connection: Connection) -> None:
        encoding = connection.exec_driver_sql("SHOW server_encoding").scalar()
        if encoding != "UTF8":
            raise UsageError(f"{self.name} is encoded in {encoding}: create it with ENCODING 'UTF8'")

    def _revision(self, connection: Connection) -> str | None:
        """The revision of the database's schema, or None if it holds no ledger."""
        tables = set(inspect(connection).get_table_names())
        if migrations.VERSION_TABLE not in tables:
            if names_taken := tables & set(metadata.tables):
                raise UsageError(f"{self.name} is not a ledger, and already has a table named {min(names_taken)}")
            return None
        revision: str = connection.exec_driver_sql(f"SELECT version_num FROM {migrations.VERSION_TABLE}").scalar_one()
        if revision not in migrations.REVISIONS:
            raise LedgerError(
                f"{self.name} was written by a newer compledger (schema {revision}; this one knows up to "
                f"{migrations.LATEST_REVISION}). Upgrade compledger to open it"
            )
        return revision


def warn_once(connection: Connection, warning: Notice) -> None:
    """Tells whoever opened the connection's database, unless they have been told the same already."""
    connection.get_execution_options()["warn_once"](warning)


def is_over_a_limit(error: object) -> bool:
    """Whether PostgreSQL refused something for its size, as it does a long index row. The driver calls it an outage."""
    return str(getattr(error, "sqlstate", "")).startswith(postgresql.LIMIT_EXCEEDED_CLASS)


def _first_line(error: object) -> str:
    """The first line of a database's message. The rest can quote the row, and with it an event's body."""
    message = str(getattr(error, "orig", error)).strip()
    first_line, _, _ = message.partition("\n")
    return first_line


def _check_file(address: Address, create: bool) -> None:
    path = address.file
    if path is None:
        return
    if path.is_dir():
        raise UsageError(f"{path} is a folder, not a database file")
    if not create and not path.exists():
        raise NoLedger(f"There is no ledger at {path}. Name one with --db, or start one with `compledger ingest`")
    if not path.parent.is_dir():
        raise UsageError(f"The folder for {path} does not exist")
