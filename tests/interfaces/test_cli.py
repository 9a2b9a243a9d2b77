import csv
import io
import itertools
import json
import sqlite3
import subprocess
import sys
from contextlib import closing
from datetime import date
from pathlib import Path
from types import SimpleNamespace

import jsonschema
import openpyxl
import pytest

from compledger.events.schemas import schema_files
from compledger.services.cli import progress
from tests.support.books import FIRST_BOOK, PAYMENT, ROOT, Book, changed

REPORTS = [
    "em --year 2011",
    "em CITY --year 2011",
    "em TWP3 --year 2010",
    "modifiers",
    "history CITY --year 2011",
    "policies",
    "claims",
    "invoices",
    "statement CITY",
    "triangle",
    "triangle --factors",
    "reserves --method incurred-development",
    "exceptions",
    "rejected",
    "bill --month 2011-04 --dry-run",
]


@pytest.fixture
def first_book(cli):
    cli("ingest", FIRST_BOOK)
    cli("bill", "--month", "2011-01")


@pytest.mark.parametrize("command", [*REPORTS, "status", "verify", "rebuild", "export"])
def test_a_missing_ledger_is_reported_and_not_created(cli, command):
    ran = cli(*command.split(), "--format=json" if command != "export" else "-", status=2)
    assert ("There is no ledger at compledger.db" in ran.err, ran.out) == (True, "")
    assert list(Path().iterdir()) == []


def test_a_postgresql_database_with_no_ledger_is_left_empty(cli, new_db):
    url = new_db("postgres")
    for _ in range(2):
        ran = cli("claims", "--db", url, status=2)
        assert "holds no ledger" in ran.err


@pytest.mark.parametrize(
    ("command", "status", "message"),
    [
        ("em NOBODY --year 2011", 1, "'NOBODY' is not registered"),
        ("claims \udcff", 1, "is not registered"),
        ("statement \udcff", 1, "is not registered"),
        ("em --year 11", 2, "not a year"),
        ("em", 2, "--year"),
        ("claims --as-of 3/4/2011", 2, "YYYY-MM-DD"),
        ("claims --known-at 2011-03-04T10:00:00", 2, "no offset"),
        ("claims --format pdf", 2, "--format"),
        ("claims -o missing/out.csv", 2, "its folder does not exist"),
        ("claims -o compledger.db", 2, "would destroy it"),
        ("bill --month 2011-13", 2, "YYYY-MM"),
        ("bill --month 2010-12", 1, "was never billed"),
        ("bill --month 2012-06", 1, "has not ended"),
        ("ingest missing.jsonl", 2, "There is no file missing.jsonl"),
        ("ingest .", 2, "is a folder"),
        ("claims --db mysql://x/y", 2, "not supported"),
        ("claims --db postgresql://u:secret@127.0.0.1:1/x", 1, "u:***@127.0.0.1"),
        ("worker", 2, "No Kafka brokers"),
        ("replay", 2, "No Kafka brokers"),
        ("topics --kafka http://127.0.0.1", 2, "host:port"),
        ("plan show nope", 2, "ohio-public-2011"),
        ("plan check nowhere", 2, "no plan.csv"),
        ("verify --head 12", 2, "64 hexadecimal"),
        ("demo --db compledger.db", 2, "already holds events"),
    ],
)
def test_a_users_mistake_gets_a_message(first_book, cli, command, status, message):
    ran = cli(*command.split(), status=status)
    assert (message in ran.err, ran.out, "secret" in ran.err) == (True, "", False)


def test_a_wrong_setting_is_named(cli, monkeypatch):
    monkeypatch.setenv("COMPLEDGER_TODAY", "yesterday")
    assert "COMPLEDGER_TODAY: 'yesterday' is not a date" in cli("ingest", FIRST_BOOK, status=2).err


def test_another_programs_file_is_left_alone(cli):
    Path("notes.txt").write_text("not a database, " * 20)
    assert "not a database" in cli("ingest", FIRST_BOOK, "--db", "notes.txt", status=1).err
    with closing(sqlite3.connect("other.db")) as other:
        other.execute("CREATE TABLE journal (x)")
    assert "already has a table named journal" in cli("ingest", FIRST_BOOK, "--db", "other.db", status=2).err


def test_db_can_come_before_or_after_the_command(cli):
    cli("--db", "odd name?#%41.db", "ingest", FIRST_BOOK)
    assert len(cli("claims", "--db", "odd name?#%41.db", "--format", "json").json) == 9
    assert Path("odd name?#%41.db").exists()


def test_users_text_stays_text(cli):
    name = '=SUM(A1) [bold]\x1b[2J "北"\n'
    cli("ingest", Book().policy("'; --", name=name).policy("-1", name="@x\ry").file())
    assert cli("policies", "--format", "json").json[0]["name"] == name
    assert "[bold]\\x1b[2J" in cli("em", "'; --", "--year", 2011).out
    rows = list(csv.reader(io.StringIO(cli("policies", "--format", "csv").out, newline="")))
    assert [(row[0], row[-1]) for row in rows[1:]] == [("'; --", "'" + name), ("'-1", "'@x\ry")]
    cli("policies", "--format", "xlsx", "-o", "out.xlsx")
    cell = openpyxl.load_workbook("out.xlsx")["report"]["D2"]
    assert (cell.data_type, cell.value[:8]) == ("s", "=SUM(A1)")


def test_a_credit_stays_a_number_in_a_spreadsheet(first_book, cli):
    cli("bill", "--month", "2011-04")
    assert ",-2799.50," in cli("bill", "--month", "2011-05", "--format", "csv").out
    cli("invoices", "--month", "2011-05", "--format", "xlsx", "-o", "out.xlsx")
    book = openpyxl.load_workbook("out.xlsx")
    header, *lines = book["lines"].values
    assert book["report"]["G2"].value == sum(row[header.index("amount")] for row in lines) == -2799.5


def test_ingest_reads_utf_16_from_a_pipe():
    command = [sys.executable, "-m", "compledger", "ingest", "-", "--format", "json"]
    text = FIRST_BOOK.read_text().replace("\n", "\r\n\r\n")
    assert (
        json.loads(subprocess.run(command, input=text.encode("utf-16"), capture_output=True, check=True).stdout)[
            "accepted"
        ]
        == 57
    )


def test_long_work_shows_a_progress_bar_only_on_a_terminal(capsys, monkeypatch):
    clock = itertools.count(step=2)
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: next(clock)))
    monkeypatch.setenv("TERM", "xterm")
    for on_terminal in (False, True):
        monkeypatch.setattr(sys.stderr, "isatty", lambda answer=on_terminal: answer)
        with closing(progress.ProgressBar()) as bar:
            assert sum(bar.counting("event", [1] * 3000)) == 3000
        shown = capsys.readouterr()
        assert ("3,000" in shown.err, shown.out) == (on_terminal, "")


def test_help_loads_no_heavy_library():
    probe = "import sys, compledger.services.cli.main; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", probe], capture_output=True, text=True, check=True).stdout.split()
    assert not {"sqlalchemy", "pydantic", "pandas", "kafka", "faust"} & set(loaded)


def test_the_published_schemas_are_those_of_the_models():
    folder = ROOT / "docs" / "schemas"
    assert {path.name: path.read_text() for path in folder.iterdir()} == schema_files(), "run `make schemas`"
    for one in map(json.loads, FIRST_BOOK.read_text().splitlines()):
        jsonschema.validate(one, json.loads((folder / f"{one['type']}.json").read_text()))
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(changed(PAYMENT, category="dental"), json.loads((folder / "payment.made.json").read_text()))


def test_a_simulated_book_is_repeatable_valid_and_untidy(cli):
    first, again, other = (cli("simulate", "--policies", 150, "--seed", seed).out for seed in (3, 3, 4))
    assert first == again != other
    Path("book.jsonl").write_text(first)
    counts = cli("ingest", "book.jsonl", "--format", "json").json
    assert counts["rejected"] == 0 < counts["duplicates"]
    times = [json.loads(line)["time"] for line in first.splitlines()]
    assert times != sorted(times)
    assert max(times) < "2012-06-16"
    for name in ("illustrative-private", "illustrative-public"):
        cli("plan", "load", name)
    rated = cli("em", "--year", 2013, "--format", "json").json
    assert {row["status"] for row in rated} == {"projected"}
    assert any(row["group_id"] for row in rated)
    sizes = sorted(float(row["expected_losses"]) for row in rated)
    assert sum(sizes[-15:]) > sum(sizes) / 2


@pytest.mark.parametrize("today", [date(2026, 9, 1), date(2028, 2, 29)])
def test_the_demo_reaches_the_stop_loss_on_any_day(cli, monkeypatch, today):
    monkeypatch.setenv("COMPLEDGER_TODAY", str(today))
    monkeypatch.setenv("COMPLEDGER_DB", "real.db")
    shown = cli("demo").out
    for part in ("illustrative", "Limited expected losses", "Aggregate stop-loss at 75,000.00", "Ultimate"):
        assert part in shown
    assert not Path("real.db").exists()


def test_the_demo_replaces_its_own_file_but_not_a_users_events(cli):
    assert cli("demo").out == cli("demo").out
    cli("ingest", FIRST_BOOK, "--db", "compledger-demo.db")
    assert "already holds events" in cli("demo", status=2).err


@pytest.mark.parametrize(
    ("command", "enrolment", "warning"),
    [
        ("premium", {"program": "drug_free", "level": "basic"}, "There is no discount for the basic Drug-Free"),
        ("em", {"program": "one_claim", "claim_id": "C1"}, "The One Claim Program does not apply"),
    ],
)
def test_a_whole_books_report_says_that_the_plan_does_not_offer_a_program(cli, command, enrolment, warning):
    cli("ingest", FIRST_BOOK, Book().enrol(year=2010, **enrolment).file())
    said = cli(command, "--year", 2010, "--format", "json").err
    assert f"Warning: {warning}" in said
    assert "plan ohio-public-2010 does not offer" in " ".join(said.split())
