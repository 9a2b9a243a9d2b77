"""A throwaway ledger made from some of a journal's entries, by the same processors as any other."""

import tempfile
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from datetime import date
from pathlib import Path

from sqlalchemy import Connection

from compledger.journal import entries
from compledger.journal.database import Database
from compledger.journal.entries import Entry
from compledger.journal.sql import chunks, storable
from compledger.journal.sqlite import copy_file
from compledger.journal.tables import batches
from compledger.projections import views
from compledger.projections.processing import engine
from compledger.projections.reads.scope import entries_about

_ENTRIES_PER_TRANSACTION = 20_000


@contextmanager
def scratch_ledger(today: date) -> Iterator[Database]:
    """An empty SQLite ledger in a temporary folder, which is removed afterwards."""
    with tempfile.TemporaryDirectory(prefix="compledger-") as folder:
        database = Database(Path(folder) / "scratch.db", create=True, durable=False)
        try:
            engine.prepare(database, today)
            yield database
        finally:
            database.close()


@contextmanager
def upgraded_copy(file: Path, today: date) -> Iterator[Database]:
    """A read-only SQLite ledger of an earlier version, as this version would make it. It takes no writes."""
    with tempfile.TemporaryDirectory(prefix="compledger-") as folder:
        copied = Path(folder) / file.name
        copy_file(file, copied)
        with closing(Database(copied, durable=False)) as database:
            with database.read() as connection:
                as_of = views.as_of(connection)
            engine.prepare(database, as_of or today)
            database.name = str(file)
            database.refuse_writes()
            yield database


def copy_into(scratch: Database, source: Iterable[Entry], progress: engine.Progress | None) -> None:
    """Appends entries to a scratch ledger's journal. They were validated once, so they skip the door."""
    for chunk in chunks(source, _ENTRIES_PER_TRANSACTION):
        with scratch.write() as connection:
            hashed_entries = ((*entry, entries.entry_hash(entry)) for entry in chunk)
            entries.append(connection, hashed_entries, "copy")
        if progress:
            progress("event", len(chunk))


@contextmanager
def as_known_at(
    connection: Connection,
    known_at: int,
    today: date,
    progress: engine.Progress | None,
    *,
    policy_id: str | None,
    policy_year: int | None,
) -> Iterator[Connection]:
    """A connection to the ledger as it was at a moment. With a policy, it holds only what bears on that policy."""
    known_entries: Iterable[Entry]
    if policy_id is None:
        known_entries = entries.read_batches(connection, batches.c.recorded_at <= known_at)
    else:
        about_policy = entries_about(connection, storable(policy_id), policy_year)
        known_entries = (recorded.entry for recorded in about_policy if recorded.recorded_at <= known_at)
    with scratch_ledger(today) as scratch:
        copy_into(scratch, known_entries, progress)
        engine.catch_up(scratch, None, progress, stages=engine.FACTS)
        with scratch.read() as past_connection:
            yield past_connection
