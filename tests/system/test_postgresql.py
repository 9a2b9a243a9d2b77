"""PostgreSQL as funds run it: with standbys, a pooler, timeouts and publications."""

import ctypes
import os
import socket
import struct
import sys
import time
from contextlib import contextmanager
from datetime import UTC, datetime

import pytest

from compledger import DatabaseUnavailable, Ledger, UsageError
from compledger.journal import outbox
from compledger.journal.addresses import read_address
from compledger.journal.database import Busy
from infra.local_pgbouncer import LocalPgBouncer
from infra.local_replicas import LocalStandby, on_servers
from infra.local_servers import LocalPostgres, new_database
from tests.conftest import needing_a_server
from tests.support.books import FIRST_BOOK, ROOT, Book, D, check_first_book
from tests.support.databases import exported, run_sql
from tests.support.processes import wait_until

POLICIES = ROOT / "examples" / "spreadsheets" / "policies.csv"


@pytest.fixture
def standby():
    with needing_a_server(), LocalPostgres() as primary, LocalStandby(primary) as following:
        yield following


def make_read_only(server):
    """As an operator fences off an old primary. Its sessions stay connected."""
    run_sql(server.url, "ALTER SYSTEM SET default_transaction_read_only = on")
    run_sql(server.url, "SELECT pg_reload_conf()")
    wait_until(lambda: run_sql(server.url, "SHOW transaction_read_only") == [("on",)], "it is read-only")


def test_open_ledgers_follow_two_failovers_without_an_error(standby):
    primary = standby.primary
    url = on_servers(new_database(primary.url), primary, standby)
    book = Book().policy().claim(paid="1").pay("20", "2011-02-01").pay("300", "2011-02-01")
    with Ledger(url, create=True) as writer, Ledger(url) as reader:
        writer.ingest(book[:3])
        with writer.database.read(), writer.database.read(), writer.database.read():
            assert reader.claims()[0].paid == D(1)
        standby.wait_until_caught_up()
        make_read_only(primary)
        standby.promote()
        writer.ingest(book[3:4])
        assert reader.claims()[0].paid == D(21)

        primary.stop()
        with LocalStandby(standby, primary.port) as third:
            third.wait_until_caught_up()
            standby.stop()
            third.promote()
            writer.ingest(book[4:])
            assert reader.claims()[0].paid == D(321)
            assert reader.verify().faults == []


def test_sessions_that_the_server_ended_and_a_lock_not_had_leave_the_pool_fit_for_use(postgres):
    with Ledger(create=True) as ledger:
        database = ledger.database
        with database.write_views(), database.read(), pytest.raises(Busy), database.write_views(patience=0):
            pass
        others = "FROM pg_stat_activity WHERE datname = current_database() AND application_name = 'compledger'"
        assert run_sql(postgres, f"SELECT state {others}") == [("idle",)] * 3
        run_sql(postgres, f"SELECT pg_terminate_backend(pid, 60000) {others}")
        with database.read(), database.read():
            assert ledger.ingest(Book().policy()).accepted == 1


def test_a_standby_gives_reports_and_lacks_what_it_did_not_receive(standby, cli):
    db = new_database(standby.primary.url)
    replica = on_servers(db, standby)
    cli("ingest", FIRST_BOOK, "--db", db)
    standby.wait_until_caught_up()
    standby.stop_receiving()
    cli("ingest", Book().policy("LATE").file(), "--db", db)

    assert cli("verify", "--db", replica, "--format", "json").json["events"] == 57
    assert len(cli("claims", "--known-at", datetime.now(UTC), "--db", replica, "--format", "json").json) == 9
    assert "Exported 57 events" in cli("export", "copy.jsonl", "--db", replica).err
    assert "target_session_attrs=read-write" in cli("refresh", "--db", replica, status=1).err

    def sessions_of_two_reads(url):
        sessions = set()
        with Ledger(url) as ledger:
            for _ in range(2):
                with ledger.database.read() as connection:
                    sessions.add(connection.exec_driver_sql("SELECT pg_backend_pid()").scalar_one())
        return len(sessions)

    assert sessions_of_two_reads(replica) == 2
    assert sessions_of_two_reads(f"{replica}?target_session_attrs=standby") == 1
    standby.resume_receiving()
    standby.wait_until_caught_up()
    assert cli("verify", "--db", replica, "--format", "json").json["events"] == 58


@pytest.mark.parametrize(
    ("url", "hosts", "ports"),
    [
        ("postgresql://u:se,c/ret@one:1,two:2/db?target_session_attrs=read-write", "one,two", "1,2"),
        ("postgres://u@one,two:2/db?password=secret", "one,two", ",2"),
        ("postgresql+psycopg://u:secret@[::1]:1,two/db", "::1,two", "1,"),
    ],
)
def test_a_url_may_list_several_hosts(url, hosts, ports):
    address = read_address(url)
    assert (address.url.query["host"], address.url.query["port"], address.url.database) == (hosts, ports, "db")
    assert "two" in address.name
    assert "ret" not in address.name


@pytest.mark.parametrize("url", ["postgresql://u:secret@one:x,two:2/db", "postgresql://u:top@secret@one/db"])
def test_a_url_that_cannot_be_read_is_not_quoted(url):
    with pytest.raises(UsageError, match="cannot be read") as refused:
        read_address(url)
    assert "secret" not in str(refused.value)


def test_no_setting_leaks_through_pgbouncer_and_none_is_lost(postgres, cli, monkeypatch):
    changed = "SELECT name, setting FROM pg_settings WHERE name ~ '^(jit$|enable_|tcp_|idle_|lock_t|transaction_i)'"
    with needing_a_server(), LocalPgBouncer(postgres, pool_size=1) as pooler:
        monkeypatch.setenv("COMPLEDGER_DB", pooler.url)
        before = run_sql(pooler.url, changed)
        cli("ingest", FIRST_BOOK)
        check_first_book(cli)
        cli("verify")
        assert run_sql(pooler.url, changed) == before
        with Ledger() as ledger:
            run_sql(pooler.url, "RESET ALL")
            for transaction in (ledger.database.read, ledger.database.write, ledger.database.write_views):
                with transaction() as connection:
                    assert connection.exec_driver_sql("SHOW enable_seqscan").scalar_one() == "off"


def test_long_work_outlasts_the_servers_limit_on_idle_transactions(postgres):
    def limited(url):
        return f"{url}?options=-c idle_in_transaction_session_timeout=500"

    paused = []

    def pause(kind="", _=0):
        """Once for each piece of work, in the middle of its transaction."""
        if kind in waiting_for:
            waiting_for.clear()
            paused.append(kind)
            time.sleep(0.8)

    waiting_for = set()
    with Ledger(limited(postgres), create=True, on_progress=pause, on_warning=len) as ledger:
        ledger.ingest_files(FIRST_BOOK)
        work = [
            ("event", lambda: ledger.verify().ok),
            ("event", lambda: len(ledger.claims(known_at=datetime.now(UTC))) == 9),
            ("row", lambda: exported(ledger)),
            ("claim", lambda: ledger.rebuild() is None),
            ("event", lambda: ledger.import_file("policies", POLICIES).accepted),
            ("broker", lambda: outbox.relay(ledger.database, lambda _: pause("broker"))),
        ]
        for kind, succeeds in work:
            waiting_for.add(kind)
            assert succeeds()
        assert len(paused) == len(work)


@pytest.mark.parametrize(("servers", "writers"), [("0", "0"), ("5s", "10min"), ("1h", "1h")])
def test_a_frozen_writer_stays_subject_to_a_limit_if_the_server_has_one(postgres, servers, writers):
    with Ledger(f"{postgres}?options=-c idle_in_transaction_session_timeout={servers}", create=True) as ledger:
        for transaction in (ledger.database.write, ledger.database.write_views):
            with transaction() as connection:
                assert connection.exec_driver_sql("SHOW idle_in_transaction_session_timeout").scalar_one() == writers


def test_every_table_has_a_key_and_can_be_published(postgres, cli):
    run_sql(postgres, "CREATE PUBLICATION everything FOR ALL TABLES")
    cli("ingest", FIRST_BOOK)
    check_first_book(cli)
    cli("rebuild")
    cli("verify")
    keyless = """
        SELECT relname FROM pg_class WHERE relkind = 'r' AND relnamespace = 'public'::regnamespace
        AND NOT EXISTS (SELECT FROM pg_index WHERE indrelid = pg_class.oid AND indisprimary)
    """
    assert run_sql(postgres, keyless) == []
    assert ("view_state",) in run_sql(postgres, "SELECT tablename FROM pg_publication_tables")


@contextmanager
def socket_of(connection):
    with socket.socket(fileno=os.dup(connection.connection.driver_connection.fileno())) as duplicate:
        yield duplicate


def drop_all_that_arrives(own_socket):
    """With no reset and no acknowledgement, as when the other machine has lost power."""
    so_attach_filter = 26
    keep_no_bytes = ctypes.create_string_buffer(struct.pack("HBBI", 0x06, 0, 0, 0))
    own_socket.setsockopt(socket.SOL_SOCKET, so_attach_filter, struct.pack("HP", 1, ctypes.addressof(keep_no_bytes)))


@pytest.mark.skipif(sys.platform != "linux", reason="Socket filters and TCP_USER_TIMEOUT are Linux's")
def test_a_query_to_a_server_that_has_vanished_ends(postgres):
    options = socket.TCP_KEEPIDLE, socket.TCP_KEEPINTVL, socket.TCP_KEEPCNT, socket.TCP_USER_TIMEOUT
    with Ledger(create=True) as ledger, ledger.database.read() as connection, socket_of(connection) as own:
        assert [own.getsockopt(socket.IPPROTO_TCP, option) for option in options] == [30, 10, 3, 60_000]

    def ask_after_it_vanishes(database):
        with database.read() as connection:
            with socket_of(connection) as own:
                drop_all_that_arrives(own)
            connection.exec_driver_sql("SELECT 1")

    with Ledger(f"{postgres}?tcp_user_timeout=1000") as ledger:
        with pytest.raises(DatabaseUnavailable, match="timed out"):
            ask_after_it_vanishes(ledger.database)
        assert ledger.status().events == 0
