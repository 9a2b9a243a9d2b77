"""Lets one relay at a time work on the outbox, which keeps each key's events in order and sends none twice."""

import sqlite3
import time
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, nullcontext
from typing import NamedTuple

from sqlalchemy import Connection, bindparam, delete

from compledger.journal.database import Database
from compledger.journal.outbox_holds import OutboxRow
from compledger.journal.tables import outbox

# An arbitrary number that names PostgreSQL's advisory lock on relaying.
_RELAY_LOCK = 4123_17_72
_SECONDS_BETWEEN_TRIES = 0.02


class _PostgresqlTurn(NamedTuple):
    """A turn on PostgreSQL: one transaction, which holds the lock."""

    connection: Connection

    def reading(self) -> AbstractContextManager[Connection]:
        return nullcontext(self.connection)

    def delete(self, rows: Sequence[OutboxRow]) -> None:
        if rows:
            # By number, not by range: a lower number may have committed since.
            numbers = [row.number for row in rows]
            self.connection.execute(delete(outbox).where(outbox.c.number.in_(numbers)))


class _SqliteTurn(NamedTuple):
    """A turn on SQLite: short transactions, so that its one write lock is not held while waiting for a broker."""

    database: Database

    def reading(self) -> AbstractContextManager[Connection]:
        return self.database.read()

    def delete(self, rows: Sequence[OutboxRow]) -> None:
        if rows:
            # SQLite uses a deleted row's number again, so the number alone could be that of an event not yet sent.
            sent = delete(outbox).where(outbox.c.number == bindparam("sent"), outbox.c.body == bindparam("sent_body"))
            with self.database.write() as connection:
                connection.execute(sent, [{"sent": row.number, "sent_body": row.body} for row in rows])


@contextmanager
def take_turn(database: Database, patience: float) -> Iterator[_PostgresqlTurn | _SqliteTurn | None]:
    """A turn at the outbox, or None if another relay is still at work after `patience` seconds."""
    give_up_at = time.monotonic() + patience
    try_turn = _try_on_sqlite if database.is_sqlite else _try_on_postgresql
    while True:
        with try_turn(database) as turn:
            if turn is not None or time.monotonic() >= give_up_at:
                yield turn
                return
        time.sleep(_SECONDS_BETWEEN_TRIES)


@contextmanager
def _try_on_postgresql(database: Database) -> Iterator[_PostgresqlTurn | None]:
    with database.write() as connection:
        is_ours = connection.exec_driver_sql(f"SELECT pg_try_advisory_xact_lock({_RELAY_LOCK})").scalar()
        yield _PostgresqlTurn(connection) if is_ours else None


@contextmanager
def _try_on_sqlite(database: Database) -> Iterator[_SqliteTurn | None]:
    """The lock is SQLite's own, on an empty file beside the ledger, so it ends with the process that holds it."""
    is_taken = False
    with ExitStack() as held:
        if database.name != ":memory:":
            try:
                lock = held.enter_context(closing(sqlite3.connect(f"{database.name}-outbox", timeout=0)))
                lock.execute("PRAGMA journal_mode = OFF")
                lock.execute("BEGIN IMMEDIATE")
            except sqlite3.OperationalError as error:
                # Where the file cannot be written, going on risks only sending an event twice.
                is_taken = error.sqlite_errorcode == sqlite3.SQLITE_BUSY
        yield None if is_taken else _SqliteTurn(database)
