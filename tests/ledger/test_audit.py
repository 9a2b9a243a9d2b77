import io
import shutil
from datetime import UTC, datetime
from hashlib import sha256
from pathlib import Path

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import select, text

from compledger import Ledger, LedgerError, bundled_plan
from compledger.journal import chain, entries, migrations, tables
from compledger.projections import views
from compledger.rules.plans.tables import renamed
from tests.support.books import FIRST_BOOK, FIXTURES, Book, D, answers, check_first_book
from tests.support.databases import exported


@pytest.fixture
def billed(ledger):
    ledger.ingest_files(FIRST_BOOK)
    ledger.ingest([b"\xff\x00 not an event"])
    ledger.load_plan(bundled_plan("illustrative-public"))
    for month in ("2011-01", "2011-02"):
        ledger.bill(month)
    return ledger


def tamper(ledger, *statements):
    with ledger.database.write() as connection:
        for statement in statements:
            assert connection.execute(text(statement)).rowcount


def rehash(ledger):
    """What someone with the database and the source could do to cover an edit."""
    journal, batches = tables.journal, tables.batches
    with ledger.database.write() as connection:
        for batch in connection.scalars(select(batches.c.batch)).all():
            digest = sha256()
            for seq, *row in connection.execute(
                select(journal.c.seq, *entries.ENTRY_COLUMNS).where(entries.in_batch(batch)).order_by(journal.c.seq)
            ).all():
                digest.update(row_hash := entries.entry_hash(row))
                connection.execute(journal.update().where(journal.c.seq == seq).values(checksum=row_hash[:8]))
            connection.execute(
                batches.update().where(batches.c.batch == batch).values(digest=digest.digest(), position=None)
            )
        connection.execute(tables.chain_end.update().values(chain.START._asdict()))
        chain.seal(connection)


COPY = "INSERT INTO journal SELECT {}, source, 'forged', type, time, stream, key, body, checksum "
COPY += "FROM journal WHERE id = '8'"


@pytest.mark.parametrize(
    ("statement", "fault"),
    [
        (
            "UPDATE journal SET body = replace(body, 'C1', 'C9') WHERE id = '8'",
            "(event '8' of source 'example') does not",
        ),
        ("UPDATE journal SET time = time + 1 WHERE id = '8'", "it was edited"),
        ("UPDATE journal SET key = 'elsewhere' WHERE id = '8'", "it was edited"),
        ("UPDATE journal SET body = 'not JSON' WHERE id = 'invoice-000001'", "it was edited"),
        ("DELETE FROM journal WHERE id = '8'", "row 100007 of batch 1 was deleted"),
        (COPY.format(100_099), "it was inserted"),
        (COPY.format(7), "belongs to no batch"),
        ("UPDATE batches SET recorded_at = 5 WHERE batch = 1", "does not match its seal"),
        ("DELETE FROM batches WHERE batch = 2", "a batch was deleted"),
        ("UPDATE view_movements SET paid_medical = paid_medical + 1 WHERE claim_id = 'D2'", "view_movements differs"),
        ("DELETE FROM view_ratings WHERE policy_id = 'TWP3'", "view_ratings differs from the journal at TWP3"),
        ("UPDATE view_invoices SET amount = 1", "view_invoices differs"),
    ],
)
def test_verify_detects(billed, cli, statement, fault):
    cli("verify")
    tamper(billed, statement)
    assert fault in cli("verify", status=1).out


def test_a_kept_head_detects_a_journal_rewritten_with_its_hashes(billed):
    head = billed.verify().head
    billed.bill("2011-03")
    assert billed.verify(head).ok
    tamper(billed, "UPDATE journal SET body = replace(body, 'Example City', 'Another') WHERE id = '1'")
    rehash(billed)
    billed.rebuild()
    assert "does not pass through" in billed.verify(head).faults[0]


def test_verify_bills_each_month_again(billed):
    tamper(billed, "UPDATE journal SET body = replace(body, '1200.50', '1200.00') WHERE stream = 'claim'")
    rehash(billed)
    billed.rebuild()
    assert "Invoice 000001 is for 11200.50, and the journal gives 11200.00" in billed.verify().faults[0]


def test_cutting_off_the_last_batch_is_detected(billed):
    tamper(billed, "DELETE FROM journal WHERE id = 'billing-2011-02'", "DELETE FROM batches WHERE position = 6")
    assert "last batches were deleted" in billed.verify().faults[0]
    Book().policy("LATER").into(billed)
    assert "a batch was deleted" in billed.verify().faults[0]


def test_a_user_who_may_only_read_can_verify_and_report(postgres, cli):
    db = postgres
    cli("ingest", FIRST_BOOK, "--db", db)
    read_only = f"{db}?options=-c default_transaction_read_only=on"
    assert cli("verify", "--db", read_only, "--format", "json").json["events"] == 57
    assert len(cli("claims", "--db", read_only, "--format", "json").json) == 9
    assert "read-only" in cli("bill", "--month", "2011-01", "--db", read_only, status=1).err


def test_rebuild_mends_views_while_readers_get_the_old_answers(billed):
    before, during = answers(billed), []
    with Ledger(on_progress=lambda *_: during.append(answers(billed, [2011], [None]))) as rebuilding:
        rebuilding.rebuild()
    assert len(during) > 3
    assert all(before[key] == seen[key] for seen in during for key in seen)
    tamper(billed, "DELETE FROM view_invoice_lines", "UPDATE view_development SET net_paid = 0")
    billed.rebuild()
    assert answers(billed) == before
    assert [one.amount for one in billed.bill("2011-03").invoices] == [D("23799.50")]


def test_known_at_leaves_out_what_was_recorded_later(ledger, cli):
    book = Book().city().policy("TOWN").claim(injured="2008-01-01", paid="1000")
    book.into(ledger)
    then = datetime.now(UTC).isoformat()
    reports = [("claims",), ("claims", "CITY"), ("em", "--year", 2011), ("em", "CITY", "--year", 2011), ("reserves",)]
    before = [cli(*report, "--format", "json").json for report in reports]
    book.retract().claim(injured="2008-01-01", policy_id="TOWN").pay("7", "2008-02-02").into(ledger)
    ledger.load_plan(renamed(bundled_plan("illustrative-public"), policy_year=2011))
    ledger.rebuild()
    for report, answer in zip(reports, before, strict=True):
        assert (
            cli(*report, "--known-at", then, "--format", "json").json == answer != cli(*report, "--format", "json").json
        )
    assert cli("claims", "--known-at", "2011-01-01T00:00:00Z", "--format", "json").json == []


def test_history_names_the_events_that_moved_the_modifier(ledger):
    book = Book().city().claim(injured="2008-01-01").pay("92700", "2008-02-01").pay("1", "2008-02-01").retract("4")
    moves = book.into(ledger).history("CITY", 2011)
    assert [(move.event_id, move.type, move.em, move.change) for move in moves] == [
        ("1", "policy.registered", D("1.00"), None),
        ("2", "payroll.reported", D("0.65"), D("-0.35")),
        ("4", "payment.made", D("0.83"), D("0.18")),
        ("6", "event.retracted", D("0.65"), D("-0.18")),
    ]
    assert {(move.policy_year, move.status) for move in ledger.history("CITY")} == {(2013, "projected")}


@pytest.mark.parametrize("kind", ["sqlite", "postgres"])
def test_restore_gives_an_identical_ledger_on_either_database(billed, cli, new_db, kind):
    target = new_db(kind)
    cli("export", "ledger.jsonl")
    cli("restore", "ledger.jsonl", "--db", target)
    with Ledger(target, on_warning=print) as copy:
        assert exported(copy) == Path("ledger.jsonl").read_bytes()
        assert (answers(copy), copy.verify(), copy.plans()) == (answers(billed), billed.verify(), billed.plans())
        assert copy.ingest([b"another bad one"]).rejected == 1
        assert copy.bill("2011-03").invoices == billed.bill("2011-03").invoices
    assert "not empty" in cli("restore", "ledger.jsonl", "--db", target, status=1).err


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda data: data[: data.rindex(b"\n", 0, -1)], "cut short"),
        (lambda data: data[: len(data) // 2], "not a line of a compledger export"),
        (lambda data: data.replace(b"1200.50", b"1200.51"), "was altered"),
        (lambda data: data.replace(b'"version":3', b'"version":4'), "newer compledger"),
        (lambda data: FIRST_BOOK.read_bytes(), "use `compledger ingest`"),
        (lambda data: b"", "cut short"),
    ],
)
def test_a_damaged_export_restores_nothing(billed, spoil, message):
    with Ledger("copy.db", create=True) as copy:
        with pytest.raises(LedgerError, match=message):
            copy.restore(io.BytesIO(spoil(exported(billed))))
        assert copy.status().events == 0


def test_the_migrations_build_the_tables_that_the_code_describes(ledger):
    def ours(name, kind, parents):
        return kind != "table" or name in tables.metadata.tables

    with ledger.database.read() as connection:
        assert (
            compare_metadata(MigrationContext.configure(connection, opts={"include_name": ours}), tables.metadata) == []
        )
    scripts = ScriptDirectory(str(Path(migrations.__file__).parent)).walk_revisions()
    assert tuple(reversed([script.revision for script in scripts])) == migrations.REVISIONS


@pytest.mark.parametrize(
    "statement", ["UPDATE compledger_version SET version_num = '9999'", "UPDATE view_state SET version = 9999"]
)
def test_a_newer_database_is_refused(ledger, cli, statement):
    tamper(ledger, statement)
    for command in (["claims"], ["ingest", FIRST_BOOK]):
        assert "newer compledger" in cli(*command, status=1).err


def test_a_new_version_of_the_rules_rebuilds_the_views(billed, monkeypatch):
    before = answers(billed)
    tamper(billed, "UPDATE view_movements SET paid_medical = 0")
    monkeypatch.setattr(views, "VERSION", views.VERSION + 1)
    with Ledger(on_warning=print) as upgraded:
        assert answers(upgraded) == before


@pytest.mark.parametrize("stored", sorted(path.name for path in FIXTURES.glob("ledger-*")))
def test_a_ledger_stored_by_an_earlier_version_opens_whole(cli, stored):
    """Each holds the first book, its bills through March, a plan, a study and a rejection. Never write them again."""
    if stored.endswith(".db"):
        shutil.copy(FIXTURES / stored, "compledger.db")
    else:
        cli("restore", FIXTURES / stored)
    assert cli("verify", "--format", "json").json["invoices"] == 3
    check_first_book(cli)
    assert len(cli("rejected", "--format", "json").json) == 1
    assert cli("reserves", "studies", 1, "--format", "json").json["reproduced"]
    assert cli("em", "CITY", "--year", 2012, "--format", "json").json[0]["plan"] == "illustrative-public"
