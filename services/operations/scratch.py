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
from compledger.journal.sql import chunks
from compledger.journal.sqlite import copy_file
from compledger.journal.tables import batches
from compledger.projections import views
from compledger.projections.processing import engine
from compledger.projections.reads.scope import entries_about


@contextmanager
def scratch_ledger(today: date) -> Iterator[Database]:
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
    for some in chunks(source, 20_000):
        with scratch.write() as connection:
            entries.append(connection, ((*entry, entries.entry_hash(entry)) for entry in some), "copy")
        if progress:
            progress("event", len(some))


@contextmanager
def as_known_at(
    connection: Connection,
    known_at: int,
    today: date,
    about: tuple[str, int | None] | None,
    progress: engine.Progress | None,
) -> Iterator[Connection]:
    """The ledger as it was at a moment. `about`, a policy and a year, keeps it to what bears on that policy."""
    if about:
        known: Iterable[Entry] = (row.entry for row in entries_about(connection, *about) if row.recorded_at <= known_at)
    else:
        known = entries.read_batches(connection, batches.c.recorded_at <= known_at)
    with scratch_ledger(today) as scratch:
        copy_into(scratch, known, progress)
        engine.catch_up(scratch, None, progress, stages=engine.FACTS)
        with scratch.read() as then:
            yield then
