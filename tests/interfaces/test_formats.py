"""Every report holds the same values as JSON, CSV and XLSX, and its table shows them."""

import csv
import io
import json
import re
import shlex
import shutil
from datetime import datetime
from decimal import Decimal

import openpyxl
import pytest

from compledger import Ledger
from tests.conftest import TODAY
from tests.support import surface
from tests.support.books import FIRST_BOOK, PAYMENT, Book, changed
from tests.support.commands import ACTIONS, KAFKA_ACTIONS, REPORTS, SHEETS

FORMULA = "=1+1"


@pytest.fixture(scope="module")
def book_with_everything(tmp_path_factory):
    extras = Book().city("LIFE").city("POOLED").policy("ODD", name=FORMULA)
    extras.payroll("2010-01-01", "2010-12-31", "5000000", "POOLED")
    extras.roster("POOLED", group_id="POOL", year=2010, program="retro", maximum_ratio="1.25")
    extras.claim("PTD", policy_id="LIFE", kind="permanent_total", paid="1200.50")
    benefit = {"birth_year": 1961, "amount": "420", "frequency": "weekly"}
    extras.add("benefit.awarded", claim_id="PTD", effective_on="2011-02-01", **benefit)
    extras.pay("10.00", "2011-03-01", "NEVER-REPORTED")

    path = tmp_path_factory.mktemp("formats") / "book.db"
    with Ledger(path, create=True, today=TODAY, kafka="", on_warning=[].append) as ledger:
        ledger.ingest_files(FIRST_BOOK)
        extras.into(ledger)
        assert ledger.ingest([changed(PAYMENT, amount="much") | {"id": "bad"}]).rejected == 1
        ledger.import_file("policies", SHEETS / "policies.csv")
        ledger.bill("2011-01")
        ledger.study(as_of="2011-12-31", save_as="Year end")
        ledger.tokens.create("viewer", name="Front desk")
    return path


@pytest.fixture
def run(book_with_everything, cli):
    shutil.copy(book_with_everything, "compledger.db")
    return lambda command: cli(*shlex.split(command)).out


def json_rows(run, command):
    answer = json.loads(run(f"{command} --format json"))
    rows = answer if isinstance(answer, list) else [answer]
    assert rows, "the book must give this report some rows"
    return rows


def is_sentences(value):
    return isinstance(value, list) and all(isinstance(item, str) for item in value)


def csv_holds(cell, value):
    if is_sentences(value):
        return cell == "; ".join(value)
    if isinstance(value, list | dict | bool):
        return json.loads(cell) == value
    if value == FORMULA:
        return cell == f"'{FORMULA}"
    return cell == ("" if value is None else str(value))


def workbook_holds(cell, value):
    if is_sentences(value):
        return (cell or "") == "; ".join(value)
    if isinstance(value, dict):
        return json.loads(cell) == value
    if isinstance(cell, datetime):
        return str(cell.date()) == value
    if isinstance(value, str) and type(cell) in (int, float):
        return Decimal(str(cell)) == Decimal(value)
    return cell == (None if value == "" else value)


def assert_sheet_holds(workbook, sheet_name, rows):
    headings, *lines = workbook[sheet_name].values
    assert len(lines) == len(rows)
    nested = {}
    for row, line in zip(rows, lines, strict=True):
        assert list(headings) == list(row)
        for (name, value), cell in zip(row.items(), line, strict=True):
            if cell == f"see sheet {name}":
                parent = {headings[0]: row[headings[0]]}
                nested.setdefault(name, []).extend([*parent.items(), *child.items()] for child in value)
            elif isinstance(value, list) and not is_sentences(value):
                assert json.loads(cell) == value
            else:
                assert workbook_holds(cell, value), (name, cell, value)
    for name, children in nested.items():
        headings, *lines = workbook[name].values
        for child, line in zip(children, lines, strict=True):
            for (field, value), heading, cell in zip(child, headings, line, strict=True):
                assert heading == field
                assert workbook_holds(cell, value), (name, field, cell, value)


def test_every_command_with_a_format_is_a_report_here_or_an_action():
    with_a_format = {
        name.removeprefix("compledger ")
        for name, command in surface.commands()
        if any("--format" in parameter.opts for parameter in command.params)
    }
    compared = {max((name for name in with_a_format if f"{line} ".startswith(f"{name} ")), key=len) for line in REPORTS}
    assert compared == with_a_format - {*ACTIONS, *KAFKA_ACTIONS}


@pytest.mark.parametrize("command", REPORTS)
def test_a_report_has_the_same_values_in_every_format(run, command):
    rows = json_rows(run, command)

    header, *lines = csv.reader(io.StringIO(run(f"{command} --format csv")))
    for row, line in zip(rows, lines, strict=True):
        assert header == list(row)
        for (name, value), cell in zip(row.items(), line, strict=True):
            assert csv_holds(cell, value), (name, cell, value)

    assert run(f"{command} --format xlsx --output out.xlsx") == ""
    assert_sheet_holds(openpyxl.load_workbook("out.xlsx"), "report", rows)

    without_separators = re.sub(r"(?<=\d),(?=\d{3})", "", run(command))
    table_words = set(re.split(r"[\s,:;()]+|\.(?=\s)", without_separators))
    for name in REPORTS[command].split():
        values = [str(row[name]) for row in rows if row[name] is not None]
        assert values, f"the book must give {name} a value"
        for value in values:
            words = re.split(r"[\s,:;()]+|\.(?=\s|$)", re.sub(r"(?<=\d),(?=\d{3})", "", value))
            assert set(filter(None, words)) <= table_words, (name, value)
