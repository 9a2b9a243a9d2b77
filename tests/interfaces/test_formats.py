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
from tests.support.books import FIRST_BOOK, PAYMENT, ROOT, Book, changed

SHEETS = ROOT / "examples" / "spreadsheets"
FORMULA = "=1+1"

# Each command that only reads, with arguments that give it rows, and fields that its table must show.
REPORTS = {
    "bill --month 2011-04 --dry-run": "amount due_on",
    "billing-runs": "month amount",
    "check-roster TOWNSHIPS --year 2010": "group_id deadline industry_group",
    "claims": "claim_id paid outstanding incurred",
    "compare CITY": "option",
    "em --year 2011": "policy_id name expected_losses em",
    "em CITY --year 2011": "expected_losses limited_losses em",
    "em TWP3 --year 2010": "group_em em",
    "events --claim C1": "event_id summary",
    "exceptions": "kind message",
    "forecast CITY": "policy_year em_so_far em",
    "general-ledger --month 2011-01": "account debit credit",
    "group": "group_id policy_year",
    "group TOWNSHIPS": "policy_id expected_losses em",
    "history CITY --year 2011": "event_id em",
    "import list": "file rows",
    "invoices": "number amount",
    "loss-ratios --year 2010": "policies premium",
    "modifiers": "policy_id em",
    "plan impact ohio-public-2010 ohio-public-2011": "policy_id em_before em_after",
    "plan list": "name policy_year",
    "plan show ohio-public-2010": "name",
    "policies": "policy_id name effective_on",
    "premium --year 2011": "policy_id base_premium total",
    "premium CITY --year 2011": "total",
    "rejected": "field reason",
    "reserves --method incurred-development": "paid ultimate ibnr",
    "reserves annuities": "claim_id present_value",
    "reserves backtest": "method predicted actual",
    "reserves deductibles": "policy_year owed_on_paid",
    "reserves roll-forward 2010-12-31 2011-12-31 --exhibit roll_forward": "item nominal",
    "reserves studies": "name as_of",
    "reserves study --exhibit selected": "origin ultimate unpaid",
    "retro": "group_id evaluated_on status",
    "statement CITY": "invoiced balance",
    "status": "head",
    "token list": "id name role",
    "triangle": "origin value",
    "triangle --factors": "earlier later factor",
    "verify": "head",
    "what-if-deductible CITY --per-claim 5000": "net_paid what_if_owed",
    "why CITY --year 2011": "from_em em",
}
# These say what they did, which differs each time that they are run.
ACTIONS = {
    "import loss-run",
    "import payroll",
    "import policies",
    "import roster",
    "import undo",
    "ingest",
    "plan check",
    "plan load",
    "publish",
    "rebuild",
    "recover",
    "refresh",
    "replay",
    "restore",
    "token create",
    "token revoke",
}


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
    assert compared == with_a_format - ACTIONS


@pytest.mark.parametrize("command", REPORTS)
def test_a_report_has_the_same_values_in_every_format(run, command):
    rows = json_rows(run, command)

    header, *lines = csv.reader(io.StringIO(run(f"{command} --format csv")))
    for row, line in zip(rows, lines, strict=True):
        assert header == list(row)
        for (name, value), cell in zip(row.items(), line, strict=True):
            assert csv_holds(cell, value), (name, cell, value)

    run(f"{command} --format xlsx --output out.xlsx")
    assert_sheet_holds(openpyxl.load_workbook("out.xlsx"), "report", rows)

    without_separators = re.sub(r"(?<=\d),(?=\d{3})", "", run(command))
    table_words = set(re.split(r"[\s,:;()]+|\.(?=\s)", without_separators))
    for name in REPORTS[command].split():
        values = [str(row[name]) for row in rows if row[name] is not None]
        assert values, f"the book must give {name} a value"
        for value in values:
            words = re.split(r"[\s,:;()]+|\.(?=\s|$)", re.sub(r"(?<=\d),(?=\d{3})", "", value))
            assert set(filter(None, words)) <= table_words, (name, value)
