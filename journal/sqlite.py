"""Connections and transactions on SQLite, which has one lock for all writing."""

import logging
import math
import os
import sqlite3
import stat
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from sqlalchemy import Connection, StaticPool, create_engine, event
from sqlalchemy.exc import DBAPIError

from compledger.events.errors import LedgerError
from compledger.journal.addresses import Address

log = logging.getLogger(__name__)

# The first version with RETURNING.
_OLDEST_VERSION = (3, 35)
_SILENT_SECONDS = 2.0
_SECONDS_BETWEEN_NOTICES = 30.0
_TUNING = (
    # A negative size is in kibibytes.
    "cache_size = -200000",
    "journal_size_limit = 268435456",
    "wal_autocheckpoint = 20000",
)


class SQLite:
    """Begins each transaction itself, and waits for the file's lock in a way that can be interrupted."""

    def __init__(self, address: Address, durable: bool) -> None:
        _check_version()
        self._durable = durable
        self._wait = _LockWait(address.name)
        self._needs_wal = False
        url = address.url
        path = address.file
        if path and _is_frozen(path):
            # To read a file in WAL mode SQLite makes two more beside it, unless told that nobody can be writing.
            url = url.set(database=path.resolve().as_uri(), query={"uri": "true", "immutable": "1"})
        # The driver's own transaction handling is off, since it would not BEGIN before a read or before DDL.
        arguments = {"isolation_level": None, "timeout": 0.25, "check_same_thread": False}
        # A database in memory lasts only as long as its one connection.
        pool_class = None if path else StaticPool
        self.engine = create_engine(url, connect_args=arguments, poolclass=pool_class)
        event.listen(self.engine, "connect", self._configure)

    def _configure(self, connection: sqlite3.Connection, _: object) -> None:
        synchronous = "FULL" if self._durable else "OFF"
        for pragma in (f"synchronous = {synchronous}", *_TUNING):
            self._wait.run(connection.execute, f"PRAGMA {pragma}")

    def refuse_writes(self) -> None:
        self.engine.dispose()
        event.listen(self.engine, "connect", lambda connection, _: connection.execute("PRAGMA query_only = ON"))

    def use_wal(self) -> None:
        """Puts the file in WAL mode or, if it is in use or is read-only, leaves that to the first write.

        In any other mode, such as that of a copy made by VACUUM INTO, readers and writers block each other.
        """
        self._needs_wal = True
        with suppress(DBAPIError), self.engine.connect() as connection:
            self._change_to_wal(connection, patience=0)

    def _change_to_wal(self, connection: Connection, patience: float) -> None:
        self._wait.run(connection.exec_driver_sql, "PRAGMA journal_mode = WAL", patience)
        self._needs_wal = False

    @contextmanager
    def read(self) -> Iterator[Connection]:
        with self.engine.begin() as connection:
            connection.exec_driver_sql("BEGIN")
            # The first read takes the snapshot, and is the only one that can find the file locked.
            self._wait.run(connection.exec_driver_sql, "PRAGMA schema_version")
            yield connection

    @contextmanager
    def write(self, patience: float = math.inf) -> Iterator[Connection]:
        with self.engine.begin() as connection:
            if self._needs_wal:
                self._change_to_wal(connection, patience)
            self._wait.run(connection.exec_driver_sql, "BEGIN IMMEDIATE", patience)
            yield connection

    write_views = write


class _LockWait:
    """Waits for a locked file in short turns, since SQLite's own wait cannot be interrupted, and logs a long wait."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._started = -math.inf
        self._last_refused = -math.inf
        self._next_notice = -math.inf

    def run(self, execute: Callable[[str], Any], statement: str, patience: float = math.inf) -> None:
        """Executes a statement, again and again while the file is locked, for up to `patience` seconds."""
        deadline = time.monotonic() + patience
        while True:
            try:
                execute(statement).close()
            except (DBAPIError, sqlite3.OperationalError) as error:
                if time.monotonic() > deadline or not is_locked(getattr(error, "orig", error)):
                    raise
                self._note_refusal()
                time.sleep(0.002)
            else:
                return

    def _note_refusal(self) -> None:
        now = time.monotonic()
        # A caller that runs out of patience and comes straight back is still in the same wait.
        if now - self._last_refused > _SILENT_SECONDS:
            self._started = now
            self._next_notice = now + _SILENT_SECONDS
        self._last_refused = now
        if now >= self._next_notice:
            self._next_notice = now + _SECONDS_BETWEEN_NOTICES
            log.warning(
                "%s is locked by another connection, such as an import, a rebuild or an open transaction in a SQL "
                "tool. Still waiting after %.0f seconds",
                self._name,
                now - self._started,
            )


def copy_file(source: Path, target: Path) -> None:
    """Copies one snapshot of a database, and writes nothing to it."""
    option = "immutable=1" if _is_frozen(source) else "mode=ro"
    uri = f"{source.resolve().as_uri()}?{option}"
    try:
        with closing(sqlite3.connect(uri, uri=True)) as original, closing(sqlite3.connect(target)) as copy:
            original.backup(copy)
    except sqlite3.Error as error:
        raise LedgerError(f"{source} could not be copied to {target.parent}: {error}") from error


def is_locked(error: object) -> bool:
    """Whether the driver's error says that another connection holds the lock."""
    return getattr(error, "sqlite_errorname", "").startswith("SQLITE_BUSY")


def is_read_only(error: object) -> bool:
    """Whether the driver's error says that the file cannot be written."""
    return getattr(error, "sqlite_errorname", "").startswith("SQLITE_READONLY")


def _is_frozen(path: Path) -> bool:
    """Whether no user can write to the file, and all of its contents are in it."""
    if not path.is_file():
        return False
    this_user_can_write = os.access(path, os.W_OK, effective_ids=os.access in os.supports_effective_ids)
    if this_user_can_write:
        return False
    has_pending_changes = any(Path(f"{path.resolve()}-{suffix}").exists() for suffix in ("wal", "journal"))
    if has_pending_changes:
        return False
    write_permissions = path.stat().st_mode & (stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH)
    return not write_permissions


def _check_version() -> None:
    if sqlite3.sqlite_version_info < _OLDEST_VERSION:
        installed = ".".join(map(str, sqlite3.sqlite_version_info))
        needed = ".".join(map(str, _OLDEST_VERSION))
        raise LedgerError(
            f"This Python has SQLite {installed}, and compledger needs SQLite {needed} or later, even beside "
            "PostgreSQL for `verify` and `--known-at`. Use a Python that was built with a newer SQLite"
        )
