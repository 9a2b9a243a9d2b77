"""The command line's hints: near ids for an unknown one, and `import` for a spreadsheet."""

import gzip
import io
import shlex
import sys
from pathlib import Path
from types import SimpleNamespace

import openpyxl
import pytest
from sqlalchemy import event

from compledger import NotFound
from compledger.projections.reads.confinement import Confinement, confining
from compledger.projections.reads.near_ids import near_ids
from tests.support import surface
from tests.support.books import FIRST_BOOK, ROOT, Book
from tests.support.commands import SHEETS

LAST_HINT = {
    "em CTIY --year 2011": "Did you mean CITY?",
    "em CITY --year 2011 --without-claim c1": "Did you mean C1?",
    "em CITY --year 2011 --claim-value C02=5": "Did you mean C2?",
    "em CITY --year 2010 --join-group TOWNSHIP": "Did you mean TOWNSHIPS?",
    "em CTIY --year 2010 --join-group TOWNSHIP": "The ledger has no group 'TOWNSHIP'. Did you mean TOWNSHIPS?",
    "why CTIY": "Did you mean CITY?",
    "forecast CTIY": "Did you mean CITY?",
    "history CTIY": "Did you mean CITY?",
    "modifiers CTIY": "Did you mean CITY?",
    "group townships": "Did you mean TOWNSHIPS?",
    "premium CTIY --year 2011": "Did you mean CITY?",
    "compare CTIY": "Did you mean CITY?",
    "compare CITY --group TOWN": "Did you mean TOWNSHIPS?",
    "what-if-deductible CTIY --per-claim 0": "Did you mean CITY?",
    "retro CTIY": "Did you mean CITY?",
    "retro --group TOWN": "Did you mean TOWNSHIPS?",
    "check-roster TOWN --year 2010": "Did you mean TOWNSHIPS?",
    "check-roster TOWNSHIPS --year 2010 --member twp1": "The ledger has no policy 'twp1'. Did you mean TWP1?",
    "invoices CTIY": "Did you mean CITY?",
    "invoice-causes INV-1": "Did you mean 000001?",
    "invoice-pdf INV-1 -o invoice.pdf": "Did you mean 000001?",
    "statement 'example city'": "Did you mean CITY (Example City)?",
    "triangle --policy CTIY": "Did you mean CITY?",
    "reserves --group TOWN": "Did you mean TOWNSHIPS?",
    "reserves study --policy CTIY": "Did you mean CITY?",
    "reserves roll-forward 2011-06-30 --policy CTIY": "Did you mean CITY?",
    "reserves backtest --policy CTIY": "Did you mean CITY?",
    "reserves deductibles CTIY": "Did you mean CITY?",
    "claims CTIY --format csv": "Did you mean CITY?",
    "events --policy TWP": "Did you mean TWP1, TWP2 or TWP3?",
    "events --claim c-1": "Did you mean C1?",
    "events --group TOWN": "Did you mean TOWNSHIPS?",
    "plan impact ohio-public-2010 ohio-pubic-2011": "Did you mean ohio-public-2011?",
}


@pytest.fixture
def first_book(cli):
    cli("ingest", FIRST_BOOK)
    cli("bill", "--month", "2011-01")


def test_every_command_that_takes_an_id_suggests_near_ones(first_book, cli):
    for command, hint in LAST_HINT.items():
        assert cli(*shlex.split(command), status=1).err.splitlines()[-1] == hint, command


def test_every_report_that_takes_a_policy_or_a_group_is_listed():
    taking_an_id = {
        name.removeprefix("compledger ")
        for name, command in surface.commands()
        if {"policy", "group", "group_id"} & {parameter.name for parameter in command.params}
    }
    # These take ids that the ledger need not have yet.
    reports = {name for name in taking_an_id if not name.startswith(("import ", "token "))}
    assert "statement" in reports
    assert [name for name in reports if not any(line.startswith(f"{name} ") for line in LAST_HINT)] == []


def test_the_hint_follows_the_error_and_comes_only_when_it_helps(first_book, cli):
    error = "Error: Policy {!r} is not registered. `compledger policies` lists those that are\n"
    assert cli("statement", "CTIY", status=1)[1:] == ("", error.format("CTIY") + "Did you mean CITY?\n")
    assert cli("statement", "NOBODY", status=1).err == error.format("NOBODY")
    assert "Did you mean" not in cli("group", "TOWNSHIPS", "--year", 1999, status=1).err
    assert "Did you mean" not in cli("claims", "CITY").err


@pytest.mark.parametrize("command", ["show {}", "export {} folder", "check {}", "load {}"])
def test_a_mistyped_plan_suggests_the_nearest(cli, command):
    ran = cli("plan", *command.format("OHIO-public-211").split(), status=2)
    assert ran.err.endswith("\nDid you mean ohio-public-2011?\n")


@pytest.mark.parametrize(
    ("command", "hint"),
    [
        ("retro CITY --group TOWN", "The ledger has no group 'TOWN'. Did you mean TOWNSHIPS?"),
        ("claims CTIY --known-at 2100-01-01T00:00:00Z", "The ledger has no policy 'CTIY'. Did you mean CITY?"),
        ("token create --role viewer --policy CTIY", "the ledger has no policy 'CTIY' yet.\nDid you mean CITY?"),
        ("import payroll payroll.csv --policy CTIY --dry-run", "The ledger has no policy 'CTIY'. Did you mean CITY?"),
    ],
)
def test_a_command_that_answers_for_an_unknown_id_still_does_and_hints(first_book, cli, command, hint):
    Path("payroll.csv").write_text("Period Start,Period End,Class,Payroll\n2011-01-01,2011-12-31,9431,100\n")
    ran = cli(*command.split())
    assert hint in ran.err
    assert "Did you mean" not in ran.out


def suggested(ledger, subject, typed, **narrowing):
    with ledger.database.read() as connection:
        near = near_ids(connection, subject, typed, **narrowing)
    return near and [near_id.id for near_id in near]


def test_the_ways_that_an_id_is_mistyped(ledger):
    book = Book().policy("0001234", name="Café du Nord").policy("McKay-07", name="McKay Roofing and Siding")
    book.policy("1243", name="北京建筑").policy("50%_", name="Nord")
    book.claim("wc-2011-00aB", policy_id="1243").roster("1243", group_id="G1", name="River Towns")
    ledger.ingest(book)
    meanings = {
        "McKay-07": None,
        "1234": ["0001234"],
        "001243": ["1243"],
        " 1243 ": ["1243"],
        "mckay-07": ["McKay-07"],
        "McKay 07": ["McKay-07"],
        "McKay-7": ["McKay-07"],
        "McKya-07": ["McKay-07"],
        "McKey-07": ["McKay-07"],
        "McKay-077": ["McKay-07"],
        "cafe du nord": ["0001234"],
        "nord": ["50%_"],
        "siding mckay": ["McKay-07"],
        "McKay Rofing and Siding": ["McKay-07"],
        "北京": ["1243"],
        "%%%": [],
        "": [],
        "\udcff\0": [],
        "x" * 100_000: [],
    }
    assert {typed: suggested(ledger, "policy", typed) for typed in meanings} == meanings
    assert suggested(ledger, "claim", "WC-2011-00AB") == ["wc-2011-00aB"]
    assert suggested(ledger, "claim", "WC-2011-00AB", of_policy="0001234") == []
    assert suggested(ledger, "group", "river towns") == ["G1"]
    assert suggested(ledger, "invoice", "9" * 5000) == []


def test_a_claim_is_sought_in_an_index_and_never_by_a_scan(memory):
    memory.ingest(Book().policy().claim("WC-2011-0001"))
    queries = []
    with memory.database.read() as connection:

        def keep(_connection, _cursor, statement, parameters, *_):
            queries.append((statement, parameters))

        event.listen(connection, "before_cursor_execute", keep)
        assert near_ids(connection, "claim", "wc-2099-9999") == []
        event.remove(connection, "before_cursor_execute", keep)
        plans = [connection.exec_driver_sql(f"EXPLAIN QUERY PLAN {sql}", values).all() for sql, values in queries]
    assert 0 < len(plans) < 30
    assert [step.detail for plan in plans for step in plan if step.detail.startswith("SCAN view_")] == []


def test_only_the_command_line_learns_of_near_ids(server, cli):
    assert "Did you mean CITY?" in cli("statement", "CTIY", status=1).err
    with pytest.raises(NotFound) as raised:
        server.ledger.statement("CTIY")
    assert "CITY" not in f"{raised.value} {vars(raised.value)}"
    with server.ledger.database.read() as connection, confining(connection, Confinement(own=frozenset({"TWP1"}))):
        assert near_ids(connection, "policy", "CTIY") == near_ids(connection, "policy", "CITY") == []
    users = [path for path in (ROOT / "services").rglob("*.py") if "near_ids" in path.read_text()]
    assert users == [ROOT / "services" / "cli" / "suggestions.py"]


@pytest.mark.parametrize("name", ["loss-run", "payroll", "roster", "policies"])
@pytest.mark.parametrize("suffix", [".csv", ".dat"])
def test_ingest_of_a_spreadsheet_names_its_import(cli, name, suffix):
    text = (SHEETS / f"{name}.csv").read_text()
    Path(f"my file{suffix}").write_text(text)
    ran = cli("ingest", f"my file{suffix}", status=1)
    line_count = len([line for line in text.splitlines() if line.strip()])
    assert ran.out == f"Accepted 0, duplicates 0, rejected {line_count}.\n"
    assert f"\n  compledger import {name} 'my file{suffix}'\n" in ran.err
    assert ran.err.count("Rejected") == 3
    assert len(cli("rejected", "--format", "json").json) == line_count


def test_ingest_of_a_workbook_names_its_import_whatever_the_file_is_called(cli):
    workbook = openpyxl.Workbook()
    workbook.active.append(["Group", "Policy Year", "Policy Number"])
    workbook.active.append(["G", 2010, "TWP1"])
    workbook.save("download")
    assert "\n  compledger import roster download\n" in cli("ingest", "download", status=1).err


def test_a_spreadsheet_in_a_pipe_is_recognised_in_any_encoding(cli, monkeypatch):
    piped = (SHEETS / "payroll.csv").read_text().replace(",", "\t").encode("utf-16")
    monkeypatch.setattr(sys, "stdin", SimpleNamespace(buffer=io.BytesIO(piped)))
    ran = cli("ingest", "-", "--db", "book.db", status=1)
    assert "run this with the same --db:\n  compledger import payroll -\n" in ran.err


def test_a_spreadsheet_hides_no_other_files_rejections_and_none_from_json(cli):
    Path("events.jsonl").write_text("{}\n" * 5)
    ran = cli("ingest", SHEETS / "payroll.csv", "events.jsonl", FIRST_BOOK, "--format", "json", status=1)
    assert ran.err.count("Rejected events.jsonl") == 5
    assert ran.err.count("compledger import") == 1
    assert (ran.json["accepted"], len(ran.json["rejections"])) == (57, ran.json["rejected"])


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("events.csv", b'{"id": "1", "type": "x"}\n{"id": "2", "type": "x"}\n'),
        ("array.json", b'[\n  {\n    "id": "1",\n    "type": "x",\n    "source": "y",\n'),
        ("notes.txt", b"Dear reader,\nthese are notes\nand no more\n"),
        ("events.jsonl.gz", gzip.compress(FIRST_BOOK.read_bytes(), mtime=0)),
    ],
    ids=["json-named-csv", "array", "prose", "gzip"],
)
def test_other_bad_files_are_not_taken_for_spreadsheets(cli, name, content):
    Path(name).write_bytes(content)
    assert "compledger import" not in cli("ingest", name, status=1).err


def test_publish_of_a_spreadsheet_names_its_import(cli, kafka):
    ran = cli("publish", SHEETS / "payroll.csv", status=1)
    assert ran.out.startswith("Published 0, rejected ")
    assert "\n  compledger import payroll " in ran.err
