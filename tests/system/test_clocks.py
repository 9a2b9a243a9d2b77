"""Wrong clocks and wrong business dates."""

import io
import json
import time
from contextlib import contextmanager
from datetime import UTC, date, datetime, timedelta

import pytest
from sqlalchemy import select

from compledger import Ledger
from compledger.events.envelope import Message
from compledger.journal import door, outbox, stamps
from compledger.journal.tables import batches
from compledger.projections import views
from compledger.projections.processing import engine
from tests.support.books import FIRST_BOOK, ROOT, Book, D
from tests.support.databases import exported
from tests.support.processes import Process, as_bytes, drain, wait_until

HOUR = 3600 * 10**9
BOOK = Book().policy().claim(paid="1").pay("20", "2011-02-01").pay("300", "2011-02-01")
FIRST, SECOND, THIRD = BOOK[:3], BOOK[3:4], BOOK[4:]


def paid(ledger, known_at):
    return sum(claim.paid for claim in ledger.claims(known_at=known_at))


def recorded_times(ledger):
    with ledger.database.read() as connection:
        return connection.scalars(select(batches.c.recorded_at).order_by(batches.c.batch)).all()


@contextmanager
def clock_off_by(nanoseconds, *, whole_machine=False):
    """The writer's clock, and with `whole_machine` also that of a SQLite in it."""
    python_clock = time.time_ns
    with pytest.MonkeyPatch.context() as patched:
        patched.setattr(time, "time_ns", lambda: python_clock() + nanoseconds)
        if whole_machine:
            patched.setattr(stamps, "now", lambda connection: time.time_ns())
        yield


@pytest.mark.parametrize("error", [-HOUR, HOUR])
def test_a_writers_own_clock_does_not_stamp_its_events(ledger, error):
    ledger.ingest(FIRST)
    before = datetime.now(UTC)
    with clock_off_by(error):
        ledger.ingest(SECOND)
    between = datetime.now(UTC)
    ledger.ingest(THIRD)
    assert [paid(ledger, moment) for moment in (before, between, datetime.now(UTC))] == [D(1), D(21), D(321)]
    assert ledger.verify().faults == []


@pytest.mark.parametrize("error", [-HOUR, 0, HOUR])
def test_sqlites_time_is_neither_before_it_is_asked_for_nor_after_it_is_given(memory, error):
    """SQLite counts whole milliseconds, and an ingest can reach its stamp in less than one."""
    true_time = time.time_ns
    with memory.database.read() as connection, clock_off_by(error):
        for _ in range(200):
            assert true_time() <= stamps.now(connection) <= true_time()


def test_an_answer_stands_when_the_file_goes_to_a_slow_machine_after_a_quiet_period():
    with clock_off_by(-5 * HOUR, whole_machine=True), Ledger("book.db", create=True) as long_ago:
        long_ago.ingest(FIRST)
    an_hour_ago = datetime.now(UTC) - timedelta(hours=1)
    with Ledger("book.db") as ledger:
        assert paid(ledger, an_hour_ago) == D(1)
        with clock_off_by(-3 * HOUR, whole_machine=True):
            ledger.ingest(SECOND)
        assert paid(ledger, an_hour_ago) == D(1)
        assert paid(ledger, datetime.now(UTC)) == D(21)


def test_asking_about_the_future_does_not_move_the_clock(ledger):
    ledger.ingest(FIRST)
    assert paid(ledger, "2100-01-01T00:00Z") == D(1)
    ledger.ingest(SECOND)
    assert paid(ledger, datetime.now(UTC)) == D(21)


def test_a_sqlite_ledger_that_a_fast_machine_wrote_says_so(memory, warned):
    with clock_off_by(HOUR, whole_machine=True):
        memory.ingest(FIRST)
    assert paid(memory, datetime.now(UTC)) == 0
    assert "ahead of this machine's clock" in warned[-1]


@pytest.mark.parametrize(("hours_ahead", "is_followed"), [(1, True), (24 * 365, False)])
def test_postgresql_follows_a_stored_stamp_unless_it_is_far_ahead(memory, new_db, hours_ahead, is_followed):
    with clock_off_by(hours_ahead * HOUR, whole_machine=True):
        memory.ingest(FIRST)
    with Ledger(new_db("postgres"), create=True) as ledger:
        ledger.restore(io.BytesIO(exported(memory)))
        ledger.ingest(SECOND)
        stored, new = recorded_times(ledger)
        assert (new > stored) == is_followed
        assert ledger.verify().faults == []


def test_a_long_transaction_counts_whole_from_when_it_ends(ledger):
    ledger.ingest(FIRST)
    with ledger.database.write() as connection:
        for [event] in (SECOND, THIRD):
            list(door.admit_within(connection, [Message("slow", as_bytes(event))], "test"))
        meanwhile = datetime.now(UTC)
        assert paid(ledger, meanwhile) == D(1)
    assert paid(ledger, meanwhile) == D(1)
    assert paid(ledger, datetime.now(UTC)) == D(321)
    assert len(set(recorded_times(ledger))) == 2
    assert ledger.verify().faults == []


# The views' date


def announced(ledger):
    sent = []
    outbox.relay(ledger.database, sent.extend)
    news = [json.loads(item.body)["data"] for item in sent if item.topic == "experience"]
    return [(one["policy_id"], one["policy_year"], one["status"]) for one in news]


@pytest.fixture
def settled(ledger):
    """The first book as of 2012-06-15, with nothing left to announce."""
    ledger.ingest_files(FIRST_BOOK)
    assert announced(ledger)
    return ledger


@pytest.mark.parametrize("wrong", ["2011-06-15", "2112-06-15"])
def test_no_work_moves_the_views_to_a_wrong_date(settled, wrong, monkeypatch):
    modifiers = list(settled.current_modifiers())
    warnings = []
    monkeypatch.setattr(views, "VERSION", views.VERSION + 1)
    with Ledger(today=wrong, on_warning=warnings.append) as mistaken:
        mistaken.ingest_files(FIRST_BOOK)
        mistaken.refresh()
        mistaken.rebuild()
        assert (list(settled.current_modifiers()), announced(settled)) == (modifiers, [])
        with mistaken.database.read() as connection:
            assert not engine.is_behind(connection, mistaken.today)
        [warning] = warnings
        mistaken.import_file("policies", ROOT / "examples" / "spreadsheets" / "policies.csv")
        Book().policy("NEW").into(mistaken)
    assert {one.as_of for one in settled.current_modifiers("NEW")} == {date(2012, 6, 15)}
    for part in (wrong, "2012-06-15", "COMPLEDGER_TODAY", "refresh --rewind"):
        assert part in warning
    assert settled.verify().faults == []


def test_reports_are_computed_at_an_earlier_business_date_without_a_word(settled, warned):
    with Ledger(today="2011-01-31", on_warning=warned.append) as earlier:
        warned.clear()
        assert earlier.claims() == settled.claims(as_of="2011-01-31") != settled.claims()
    assert warned == []


def test_rewind_brings_back_views_that_a_wrong_date_moved_ahead(settled, cli):
    modifiers = list(settled.current_modifiers())
    with Ledger(today="2012-07-15") as mistaken:
        mistaken.refresh()
    assert "stay as of 2012-07-15" in cli("refresh").err
    announced(settled)
    assert "as of 2012-06-15" in cli("refresh", "--rewind").out
    assert list(settled.current_modifiers()) == modifiers
    # A public employer's modifier for 2013 is final from 2012-06-30, and has to be projected again.
    assert ("CITY", 2013, "projected") in announced(settled)
    assert settled.verify().faults == []


def test_views_go_far_ahead_when_told_to_and_then_on_by_themselves(settled):
    for today, rewind in (("2112-06-15", True), ("2112-06-16", False)):
        with Ledger(today=today) as ahead:
            ahead.refresh(rewind=rewind)
        assert settled.status().views_as_of == date.fromisoformat(today)


def test_a_ledger_that_has_announced_nothing_takes_any_date(ledger, warned):
    with Ledger(today="2011-06-15", on_warning=warned.append) as earlier:
        earlier.ingest_files(FIRST_BOOK)
    assert (ledger.status().views_as_of, warned) == (date(2011, 6, 15), [])


def test_a_worker_with_an_earlier_date_works_at_the_views_date_and_warns_once(kafka, cli):
    cli("ingest", FIRST_BOOK)
    cli("publish", Book().policy("NEW").file())
    assert drain(today="2011-06-15").count("stay as of 2012-06-15") == 1
    assert {row["as_of"] for row in cli("modifiers", "NEW", "--format", "json").json} == {"2012-06-15"}


def test_a_server_with_an_earlier_date_works_at_the_views_date_and_warns_once(cli):
    cli("ingest", FIRST_BOOK)
    with Ledger() as ledger:
        door.admit(ledger.database, [Message("new", as_bytes(Book().policy("NEW")[0]))], "test")
        with Process("serve", "--port", 0, today="2011-06-15") as server:
            wait_until(lambda: not ledger.status().stale_keys, "the server has updated the views")
            assert server.output.count("stay as of 2012-06-15") == 1
        assert ledger.status().views_as_of == date(2012, 6, 15)
