"""A SQLite file that is locked, copied, read-only or opened by an old library."""

import gc
import os
import pwd
import shutil
import sqlite3
import tempfile
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

from compledger import Ledger, LedgerError
from compledger.events.envelope import Message
from compledger.journal import door, sqlite
from compledger.projections.processing import engine
from tests.support.books import FIRST_BOOK, FIXTURES, Book
from tests.support.old_rejections import OLD_REJECTIONS, store_at_schema_0002
from tests.support.processes import Process, as_bytes


def connected(path):
    return closing(sqlite3.connect(path, isolation_level=None))


def journal_mode(path):
    with connected(path) as connection:
        return connection.execute("PRAGMA journal_mode").fetchone()[0]


@pytest.fixture
def vacuumed(cli):
    cli("ingest", FIRST_BOOK, "--db", "book.db")
    with connected("book.db") as connection:
        connection.execute("VACUUM INTO 'copy.db'")
    assert journal_mode("copy.db") == "delete"
    return "copy.db"


@pytest.mark.parametrize(
    ("file", "lock", "command"),
    [("book.db", "BEGIN IMMEDIATE", ["ingest", FIRST_BOOK]), ("copy.db", "BEGIN EXCLUSIVE", ["claims"])],
)
def test_a_command_says_that_it_waits_for_a_lock_and_then_goes_on(vacuumed, file, lock, command):
    with connected(file) as other:
        other.execute(lock)
        with Process(*command, db=file) as waiting:
            waiting.wait_for_log(f"Warning: {file} is locked")
            other.execute("ROLLBACK")
            assert waiting.wait() == 0


def test_a_wait_in_short_turns_is_logged_again_and_again(vacuumed, monkeypatch, caplog):
    monkeypatch.setattr(sqlite, "_SECONDS_BETWEEN_NOTICES", 0.5)
    with Ledger("book.db") as ledger, connected("book.db") as other:
        door.admit(ledger.database, [Message("new", as_bytes(Book().policy("NEW")[0]))], "test")
        other.execute("BEGIN IMMEDIATE")
        engine.catch_up(ledger.database, None, stopped=lambda: caplog.text.count("book.db is locked") >= 2)
        assert ledger.status().stale_keys == 1


def test_a_vacuumed_copy_returns_to_wal(vacuumed, cli):
    cli("claims", "--db", vacuumed)
    assert journal_mode(vacuumed) == "wal"


def test_a_copy_that_someone_is_reading_opens_and_returns_to_wal_at_the_first_write(vacuumed):
    with connected(vacuumed) as other:
        other.execute("BEGIN")
        other.execute("SELECT count(*) FROM journal").fetchall()
        with Ledger(vacuumed) as ledger:
            assert len(ledger.claims()) == 9
            other.execute("ROLLBACK")
            assert journal_mode(vacuumed) == "delete"
            ledger.refresh()
    assert journal_mode(vacuumed) == "wal"


@contextmanager
def on_a_read_only_shelf(file):
    """Yields a copy that this process cannot write, in a folder that it cannot write, even if it is root's."""
    with tempfile.TemporaryDirectory() as folder:
        shelved = Path(shutil.copy(file, folder))
        shelved.chmod(0o444)
        shelved.parent.chmod(0o555)
        # Another user could not delete the temporary files that earlier tests have dropped.
        gc.collect()
        user = os.geteuid()
        os.seteuid(user or pwd.getpwnam("nobody").pw_uid)
        try:
            yield shelved
        finally:
            os.seteuid(user)
        assert shelved.read_bytes() == Path(file).read_bytes()


@pytest.mark.parametrize("file", ["book.db", "copy.db", FIXTURES / "ledger-0001.db"], ids=lambda file: Path(file).name)
def test_a_read_only_file_gives_reports_and_verifies_and_takes_no_event(vacuumed, warned, file):
    with on_a_read_only_shelf(file) as shelved, Ledger(shelved, on_warning=warned.append) as ledger:
        assert len(ledger.claims(known_at="2100-01-01T00:00Z")) == 9
        assert ledger.verify().faults == []
        with pytest.raises(LedgerError, match=f"{shelved}: attempt to write a readonly database"):
            ledger.ingest(Book().policy("NEW"))
    assert any("upgraded copy" in message for message in warned) == (Path(file).parent == FIXTURES)


def test_a_read_only_file_at_schema_0002_gives_its_rejections_with_their_codes(warned):
    store_at_schema_0002("old.db")
    with on_a_read_only_shelf("old.db") as shelved, Ledger(shelved, on_warning=warned.append) as ledger:
        assert [rejection.code for _, _, rejection in ledger.rejections()] == [old.code for old in OLD_REJECTIONS]
    assert any("upgraded copy" in message for message in warned)


def test_a_sqlite_that_is_too_old_is_named_before_anything_is_written(cli, monkeypatch):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 34, 1))
    assert "has SQLite 3.34.1, and compledger needs SQLite 3.35" in cli("ingest", FIRST_BOOK, status=1).err
    assert not Path("compledger.db").exists()
