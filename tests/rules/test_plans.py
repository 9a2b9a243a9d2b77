import re
from pathlib import Path

import pytest
from openpyxl import Workbook

from compledger import Ledger, LedgerError, bundled_plan, read_plan
from compledger.rules.plans.bundled import bundled_names
from compledger.services.files.plan_folders import write_plan
from tests.support.books import Book, D


@pytest.fixture
def folder(cli):
    cli("plan", "export", "ohio-public-2011", "mine", "--year", 2012)
    return Path("mine")


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


def test_export_edit_check_load_and_rate(folder, ledger, cli):
    Book().policy().payroll("2007-01-01", "2010-12-31", "20000000").into(ledger)
    edit(folder / "classes.csv", "3.33,1.03", "3.33,2.00")
    assert "is valid" in cli("plan", "check", folder).out
    assert [cli("plan", "load", folder, "--format", "json").json["changed"] for _ in range(2)] == [True, False]
    city = ledger.worksheet("CITY", 2012)
    assert (city.plan, city.expected_losses) == ("custom-public-2012", 400_000)
    # Row 15, credibility 0.39, and no losses.
    assert [row.em for row in ledger.current_modifiers(year=2012)] == [D("0.61")]
    assert ledger.worksheet("CITY", 2011).plan == "ohio-public-2011"
    assert "custom-public-2012" in [
        row["name"] for row in cli("plan", "list", "--format", "json").json if row["in_force"]
    ]
    assert "2.00" in cli("plan", "show", "custom-public-2012").out

    edit(folder / "classes.csv", "3.33,2.00", "3.33,1.00")
    cli("plan", "load", folder)
    ledger.rebuild()
    with Ledger() as another:
        assert another.worksheet("CITY", 2012).expected_losses == 200_000


@pytest.mark.parametrize("name", bundled_names())
def test_every_bundled_plan_comes_back_from_its_export(name):
    write_plan(bundled_plan(name), Path("out"))
    assert read_plan(Path("out")) == bundled_plan(name)


def test_no_rate_is_invented_under_ohios_name(folder, cli):
    assert not bundled_plan("ohio-private-2011").loss_rates
    assert not bundled_plan("ohio-public-2011").break_even
    assert "give it another name" in cli("plan", "load", folder, "--name", "Ohio-2012", status=1).err
    assert not Path("compledger.db").exists()


SAVED = {
    "mark and CRLF": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16 with tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "semicolons and decimal commas": lambda text: re.sub(
        r"(?<=\d)\.(?=\d+(;|\n))", ",", text.replace(",", ";")
    ).encode(),
    "title, blank rows, odd header": lambda text: (
        "Tables \u2013 2012\n\n"
        + text.partition("\n")[0].upper().replace("_", " ")
        + ",\n,,\n"
        + text.partition("\n")[2]
    ).encode("cp1252"),
    "total row": lambda text: (text + "Total,1,1,1,1,1\n").encode(),
    "formatted numbers": lambda text: text.replace("202500,0.350,112500", '"$202,500",35.0%,"112,500"').encode(),
}


@pytest.mark.parametrize("how", SAVED)
def test_a_plan_saved_by_a_spreadsheet_reads_the_same(folder, how):
    clean = read_plan(folder)
    for name in ("credibility", "classes", "limited_loss_ratios", "break_even"):
        path = folder / f"{name}.csv"
        path.write_bytes(SAVED[how](path.read_text()))
    assert read_plan(folder) == clean


def test_a_table_can_be_a_workbooks_second_sheet(folder):
    clean, book = read_plan(folder), Workbook()
    sheet = book.create_sheet()
    header, *rows = (line.split(",") for line in (folder / "credibility.csv").read_text().splitlines())
    for row in (["Credibility"], header, *([float(cell) for cell in row] for row in rows), ["Page 1 of 1"]):
        sheet.append(row)
    sheet["C3"].number_format = "0%"
    book.save(folder / "credibility.xlsx")
    with pytest.raises(LedgerError, match="both there"):
        read_plan(folder)
    (folder / "credibility.csv").unlink()
    assert read_plan(folder) == clean


@pytest.mark.parametrize("typed", ["5", "5.0"])
def test_class_codes_get_their_leading_zeros_back(typed):
    write_plan(bundled_plan("illustrative-private"), Path("out"))
    edit(Path("out/classes.csv"), "0005,", f"{typed},")
    assert "0005" in read_plan(Path("out")).loss_rates


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("classes", "3.33,1.03", "3.33,abc", "classes.csv, row 3, expected_loss_rate"),
        ("classes", "3.33,1.03", "3.33,-1", "classes.csv, row 3, expected_loss_rate"),
        ("classes", "3.33,1.03", "3.33,NaN", "classes.csv, row 3, expected_loss_rate"),
        ("classes", "3.33,1.03", "3.33,1.03%", "classes.csv, row 3, expected_loss_rate"),
        ("classes", "3.33,1.03", "3.33,1,03", "classes.csv, row 3: it has 7 cells"),
        ("classes", "9431,", "9430,", "row 3: row 2 has the same class_code"),
        ("classes", "expected_loss_rate", "rate", "classes.csv: the header has no column expected_loss_rate"),
        ("credibility", "0.350", "35", "credibility.csv, row 13, credibility"),
        ("credibility", "0.350,112500", "0.350,", "credibility.csv, row 13, max_claim_value: is required"),
        ("credibility", "202500", "2025", "must be above group 11's"),
        ("limited_loss_ratios", "0.4195", "0", "limited_loss_ratios.csv, row 2, limited_loss_ratio"),
        ("break_even", "factor\n", "factor\n0.5,1.1\n0.7,1.0\n", "between 0.5 and 0.7 are missing"),
        ("plan", "public,", "municipal,", "plan.csv, row 3, employer_type"),
        ("plan", "cap_multiple", "cap_multipel", "'cap_multipel' is not a parameter"),
    ],
)
def test_a_fault_is_named_by_file_row_and_column(folder, file, old, new, message):
    edit(folder / f"{file}.csv", old, new)
    with pytest.raises(LedgerError, match=re.escape(message)):
        read_plan(folder)


def test_export_overwrites_nothing(folder, cli):
    assert "not an empty folder" in cli("plan", "export", "ohio-public-2010", folder, status=2).err


def test_a_plans_folder_can_be_named_by_a_string():
    write_plan(bundled_plan("illustrative-public"), "ours")
    assert read_plan("ours").parameters == bundled_plan("illustrative-public").parameters
