"""Tables fit the terminal, and lose nothing by it."""

import fcntl
import itertools
import os
import pty
import re
import struct
import subprocess
import sys
import termios
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from rich.cells import cell_len

from compledger.services.cli.text.blocks import Table, records_table
from compledger.services.cli.text.rendering import render
from compledger.services.cli.text.wrapping import wrapped
from compledger.services.output.columns import plain_columns
from tests.support.books import FIRST_BOOK, ROOT, Book, D

REPORTS = [
    "em --year 2011",
    "em CITY --year 2011 --without-claim C1",
    "em TWP3 --year 2010",
    "why CITY --year 2011",
    "forecast CITY",
    "forecast-backtest",
    "history CITY --year 2011",
    "modifiers",
    "group TOWNSHIPS",
    "plan list",
    "plan show ohio-public-2011",
    "plan impact ohio-public-2010 ohio-public-2011",
    "premium --year 2011",
    "premium CITY --year 2011",
    "compare CITY",
    "what-if-deductible CITY --per-claim 5000",
    "loss-ratios --year 2009",
    "invoices",
    "statement CITY",
    "billing-runs",
    "general-ledger --month 2011-01",
    "triangle --period accident-quarter",
    "triangle --factors",
    "reserves --method incurred-development",
    "reserves study",
    "reserves deductibles",
    "policies",
    "claims",
    "events --claim C1",
    "exceptions",
    "import payroll payroll.csv --dry-run",
]
RESERVES = Table(
    ["Origin", "Paid to date", "Outstanding", "Ultimate"],
    [["2010", D("1250000.00"), D("20000.50"), D("1270000.50")], ["2011", D("5.00"), None, D("-1000.00")]],
)


def lines_of(table, width):
    return list(render([table], width))


def test_a_table_that_fits_is_as_it_is_in_a_file():
    as_in_a_file = [
        "Origin  Paid to date  Outstanding      Ultimate",
        "------  ------------  -----------  ------------",
        "2010    1,250,000.00    20,000.50  1,270,000.50",
        "2011            5.00            -     -1,000.00",
    ]
    assert lines_of(RESERVES, None) == lines_of(RESERVES, 47) == as_in_a_file


def test_text_and_headings_wrap_before_anything_else():
    table = Table(["Policy year", "Item", "Amount"], [[2011, "Claim C-1001, deductible 25,000.00", D("17300.00")]])
    assert lines_of(table, 43) == [
        "Policy",
        "  year  Item                         Amount",
        "------  ------------------------  ---------",
        "  2011  Claim C-1001, deductible  17,300.00",
        "        25,000.00",
    ]


def test_figures_that_cannot_fit_are_split_into_tables_that_repeat_the_key():
    assert lines_of(RESERVES, 46) == [
        "Origin  Paid to date  Outstanding",
        "------  ------------  -----------",
        "2010    1,250,000.00    20,000.50",
        "2011            5.00            -",
        "",
        "Origin      Ultimate",
        "------  ------------",
        "2010    1,270,000.50",
        "2011       -1,000.00",
    ]


def test_one_row_that_cannot_fit_is_a_block_of_labels_and_values():
    assert lines_of(Table(RESERVES.headings, RESERVES.rows[:1]), 46) == [
        "Origin:       2010",
        "Paid to date: 1,250,000.00",
        "Outstanding:  20,000.50",
        "Ultimate:     1,270,000.50",
    ]


def test_rows_that_no_column_tells_apart_are_blocks_and_not_split():
    first_row, _ = RESERVES.rows
    assert lines_of(Table(RESERVES.headings, [first_row, first_row]), 46).count("Origin:       2010") == 2


@pytest.mark.parametrize("width", [60, 40, 30, 10])
def test_an_id_is_not_wrapped_even_at_its_spaces(width):
    policy_id = "CITY OF NORTH EXAMPLE 0042"
    records = [{"policy_id": policy_id, "name": "The City of North Example and its Boards", "paid": D("1.00")}]
    lines = render(records_table(records, plain_columns(["policy_id", "name", "paid"])), width)
    assert any(policy_id in line for line in lines)


def test_wide_characters_count_as_two_cells_and_wrap_without_spaces():
    table = Table(["Name", "Paid"], [["北京市朝阳区建筑工程有限责任公司第三分公司", D("1200.00")], ["Ash", D("3.00")]])
    assert lines_of(table, 30) == [
        "Name                      Paid",
        "--------------------  --------",
        "北京市朝阳区建筑工程  1,200.00",
        "有限责任公司第三分公",
        "司",
        "Ash                       3.00",
    ]


def test_a_figure_among_wide_characters_stays_whole():
    assert wrapped("支払額は1,250,000.00円です", 12) == ["支払額は", "1,250,000.00", "円です"]


words = st.text("abcdefgh北京市é", min_size=1, max_size=45)
sentences = st.lists(words, max_size=8).map(" ".join)
amounts = st.decimals(-(10**11), 10**11, places=2)


@given(
    st.lists(st.tuples(st.dates(), sentences, amounts, amounts, sentences), min_size=1, max_size=5),
    st.integers(20, 120),
)
def test_any_table_fits_with_every_figure_whole_and_no_letter_lost(rows, width):
    lines = lines_of(Table(["ON", "WHAT IT IS", "SUM", "SUM SO FAR", "WHY"], rows), width)
    assert max(map(cell_len, lines)) <= width
    shown = " ".join(lines)
    for day, _, amount, running_amount, _ in rows:
        assert {str(day), f"{amount:,f}", f"{running_amount:,f}"} <= set(shown.split())
    texts = "".join(what + why for _, what, _, _, why in rows)
    for letter in set(texts) - {" "}:
        assert shown.count(letter) >= texts.count(letter)


def test_an_endless_table_starts_at_once_and_keeps_each_rows_parts_close():
    columns = ["claim_id", "paid", "outstanding", "incurred"]
    amount = D("1000000.00")
    endless = (dict(zip(columns, [f"C{n}", amount, amount, amount], strict=True)) for n in itertools.count(1))
    first_lines = list(itertools.islice(render(records_table(endless, plain_columns(columns)), 40), 100))
    assert len([line for line in first_lines if line.startswith("C1 ")]) == 2


def figures_and_ids(text):
    return {word for word in text.split() if re.search(r"\d", word)}


def test_every_report_fits_and_keeps_every_word(cli, monkeypatch):
    cli("ingest", FIRST_BOOK, Book().policy("北京-1", name="北京市朝阳区建筑工程有限责任公司 第三分公司").file())
    cli("bill", "--month", "2011-01")
    Path("payroll.csv").write_bytes((ROOT / "examples" / "spreadsheets" / "payroll.csv").read_bytes())
    for report in REPORTS:
        monkeypatch.delenv("COLUMNS", raising=False)
        in_a_pipe = cli(*report.split()).out
        for width in (100, 80, 60):
            monkeypatch.setenv("COLUMNS", str(width))
            fitted = cli(*report.split()).out
            assert max(map(cell_len, fitted.splitlines())) <= width, report
            # A heading in a block has a colon after it.
            fitted_words = {word.removesuffix(":") for word in fitted.split()}
            lost = {word.removesuffix(":") for word in in_a_pipe.split() if word.isascii()} - fitted_words
            assert {word for word in lost if word.strip("-")} == set(), (report, width)


def test_columns_changes_no_file_and_no_other_format(cli, monkeypatch):
    cli("ingest", FIRST_BOOK)
    answers = {name: cli("claims", "--format", name).out for name in ("table", "csv", "json")}
    monkeypatch.setenv("COLUMNS", "40")
    cli("claims", "-o", "claims.txt")
    assert Path("claims.txt").read_text() == answers["table"] != cli("claims").out
    assert cli("claims", "--format", "csv").out == answers["csv"]
    assert cli("claims", "--format", "json").out == answers["json"]
    for nonsense in ("", "0", "-5", "wide"):
        monkeypatch.setenv("COLUMNS", nonsense)
        assert cli("claims").out == answers["table"]


def test_a_token_is_one_line_however_narrow_the_terminal(cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "10")
    [token] = cli("token", "create", "--role", "viewer").out.splitlines()
    cli("token", "revoke", token)


def on_a_terminal(width, *arguments):
    screen, terminal = pty.openpty()
    fcntl.ioctl(terminal, termios.TIOCSWINSZ, struct.pack("HHHH", 24, width, 0, 0))
    command = [sys.executable, "-m", "compledger", *arguments]
    shown = b""
    with subprocess.Popen(command, stdout=terminal, stderr=subprocess.DEVNULL, env=dict(os.environ)) as process:
        os.close(terminal)
        # Linux reports the end of a terminal's output as an error.
        with suppress(OSError):
            while chunk := os.read(screen, 65536):
                shown += chunk
    os.close(screen)
    assert process.returncode == 0
    return shown.decode()


@pytest.mark.parametrize(("reported_width", "width"), [(60, 60), (0, 80)])
def test_a_worksheet_fits_a_real_terminal(cli, reported_width, width):
    cli("ingest", FIRST_BOOK)
    in_a_pipe = cli("em", "CITY", "--year", 2011).out
    shown = on_a_terminal(reported_width, "em", "CITY", "--year", "2011")
    assert width - 10 < max(map(len, shown.splitlines())) <= width < max(map(len, in_a_pipe.splitlines()))
    assert figures_and_ids(shown) == figures_and_ids(in_a_pipe)


@pytest.mark.parametrize(
    ("report", "row"),
    [
        ("em --year 2011", ["CITY", "0.94"]),
        ("claims --as-of 2011-01-31", ["D1", "10,000.00"]),
        ("general-ledger --month 2011-01", ["accounts_receivable", "11,200.50", "0.00"]),
    ],
)
def test_a_narrow_table_has_the_main_figure_on_a_rows_first_line(cli, monkeypatch, report, row):
    cli("ingest", FIRST_BOOK)
    cli("bill", "--month", "2011-01")
    monkeypatch.setenv("COLUMNS", "80")
    lines = [line.split() for line in cli(*report.split()).out.splitlines()]
    first_line = next(words for words in lines if row[0] in words)
    assert set(row) <= set(first_line)
