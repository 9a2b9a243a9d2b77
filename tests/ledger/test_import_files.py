"""Reading: untidy files give what a clean one gives, and doubtful ones are refused by row and column."""

import csv
import io
import re
import zipfile
from datetime import date
from pathlib import Path

import pytest
from openpyxl import Workbook

from compledger import ImportMapping, Ledger, UsageError
from compledger.rules import cells
from compledger.services.files import grids as files
from tests.support.books import ROOT, Book, D

HEADER = (
    "claim_id,policy_id,injury_date,kind,status,paid_medical,paid_indemnity,outstanding_medical,"
    "outstanding_indemnity,recovered,valued_on"
)
ROWS = [
    "1234,CITY,2011-03-04,lost_time,open,1234.50,-250.00,0.00,5000.00,0.00,2011-12-31",
    "Café,CITY,2011-01-02,permanent_total,closed,20000.00,0.00,0.00,0.00,100.00,2011-12-31",
]
CLEAN = "\n".join([HEADER, *ROWS, ""])
# Paid, outstanding and incurred: 1,234.50 - 250 + 5,000, and 20,000 - 100.
CLAIMS = [
    ("1234", date(2011, 3, 4), "open", D("984.50"), D(5000), D("5984.50")),
    ("Café", date(2011, 1, 2), "closed", D(20000), D(0), D(19900)),
]


@pytest.fixture
def city():
    with Ledger(":memory:", create=True) as opened:
        yield Book().policy().into(opened)


def take(ledger, content, kind="loss-run", good_rows=False, **mapping):
    Path("in").write_bytes(content.encode() if isinstance(content, str) else content)
    return ledger.import_file(kind, "in", ImportMapping(**mapping), good_rows=good_rows)


def claims(ledger):
    return [(c.claim_id, c.injury_date, c.status, c.paid, c.outstanding, c.incurred) for c in ledger.claims()]


def workbook(*sheets):
    book = Workbook()
    book.remove(book.active)
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(out := io.BytesIO())
    return out.getvalue()


def typed(text):
    def cell(value):
        if re.fullmatch(r"\d{4}-\d\d-\d\d", value):
            return date.fromisoformat(value)
        return float(value) if re.fullmatch(r"-?[\d.]+", value) else value

    return [list(map(cell, row)) for row in csv.reader(io.StringIO(text))]


def swapped(*pairs):
    text = CLEAN
    for old, new in zip(pairs[::2], pairs[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return text


USUAL = "Claim #,Policy No., DOI ,CLAIM TYPE,Claim Status,Med Paid,Paid - Indemnity,Med O/S,Ind Reserve,Subro,As Of"
TWO_ROWS = ",,,,,Paid,,Outstanding,,,\nClaim,Policy,DOL,Type,Status,Medical,Indemnity,Medical,Indemnity,Recovery,As of"
SAVED = {
    "byte-order mark and CRLF": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "semicolons and decimal commas": swapped(",", ";", ".", ",", "1234,50", "1.234,50"),
    "titles and footers": f"Loss run\nValued:,2011-12-31\n\n{CLEAN},,,\nPage 1 of 1\nPrinted on:,1/2/2012\n2 claims\n",
    "totals": "\n".join(
        [HEADER, ROWS[0], ",CITY Total,,,,1234.50", HEADER, ROWS[1], "Subtotal,,,,,20000", ",,,,,21234.50,-250"]
    ),
    "usual headers": swapped(HEADER, USUAL, "lost_time", "Indemnity", "permanent_total", "Permanent Total"),
    "a header on two rows": swapped(HEADER, TWO_ROWS, ",open", ",Re-Open"),
    "accounting": swapped("1234.50", '"$1,234.50"', "-250.00", "($250.00)", ",0.00", ", $ - "),
    "a trailing minus": swapped("-250.00", "250.00-", ",0.00", ",\u2013"),
    "negative recoveries": swapped("100.00", "(100.00)"),
    "US dates": swapped("2011-03-04", "3/4/2011", "2011-01-02", "1/2/11"),
    "day first, as another column shows": swapped(
        "2011-03-04", "4/3/2011", "2011-01-02", "2/1/2011", "2011-12-31", "31/12/2011"
    ),
    "named months": swapped("2011-03-04", "04-Mar-11", "2011-01-02", '"January 2, 2011"'),
    "times and day numbers": swapped("2011-03-04", "2011-03-04 00:00:00", "2011-01-02", "40545"),
    "an id as a float": swapped("1234,", "1234.0,"),
    "an exponent that keeps its cents": swapped("1234.50", "1.23450E+03"),
    "a repeated row": CLEAN + ROWS[0],
    "a workbook's second sheet": workbook([["Cover"], ["Policy", "CITY"]], [["Loss run"], [], *typed(CLEAN)]),
}


@pytest.mark.parametrize("how", SAVED)
def test_an_untidy_file_is_the_same_import_as_the_clean_one(city, how):
    report = take(city, SAVED[how])
    assert (report.rejections, claims(city)) == ([], CLAIMS)
    assert not [warning for warning in report.warnings if "repeated" not in warning]
    again = take(city, CLEAN)
    assert (again.accepted, again.duplicates) == (0, report.accepted)


DAMAGED = {
    "row 3: column 'injury_date': it mixes date orders": swapped("2011-03-04", "3/14/2011", "2011-01-02", "21/1/2011"),
    "row 2: column 'claim_id': a spreadsheet turned this id into the number 1.34E+09": swapped("1234,", "1.34E+09,"),
    "row 2: column 'claim_id': a spreadsheet turned this id into the date": workbook(
        typed(swapped("1234,", "2011-01-02,"))
    ),
    "row 2: column 'claim_id': '#REF!' is a spreadsheet's error": swapped("1234,", "#REF!,"),
    "row 4: column 'paid_medical': claim 1234 is in the file twice": CLEAN + ROWS[0].replace("1234.50", "1.00"),
    "row 4: column 'policy_id': claim 1234 is in the file twice": CLEAN + ROWS[0].replace("CITY", "TWP1"),
    "row 2: column 'status': 'pending' is not open, closed or denied": swapped(",open", ",pending"),
    "row 2: column 'status': it is empty": swapped(",open", ","),
    "row 3: column 'injury_date': it is empty": swapped("2011-01-02", "", "permanent_total", "Permanent Total"),
    "row 3: column 'claim_id': it is empty": swapped("Café", ""),
    "row 2: column 'injury_date': '2011-02-30' is not a day": swapped("03-04", "02-30"),
    "row 2: column 'injury_date': '2011' is not a date": swapped("2011-03-04", "2011"),
    "row 2: column 'injury_date': 2012-03-04 is after the valuation date": swapped("2011-03", "2012-03"),
    "row 2: column 'paid_medical': '12,50' is not a number": swapped("1234.50", '"12,50"'),
    "row 2: column 'paid_medical': '12 34' is not a number": swapped("1234.50", "12 34"),
    "row 2: column 'outstanding_indemnity': outstanding comes to -5000.00": swapped("5000.00", "-5000.00"),
    "row 2: it has 12 cells and the header has 11": swapped("1234.50", "1,234.50"),
    "row 3: it has 6 cells and the header has 11": CLEAN[: CLEAN.index("20000") + 3],
    "row 4: it has 1 cells": CLEAN + "C9",
    "row 4: it has amounts alone": CLEAN + ",,,,,77.00,,,,,",
    "row 2: a quotation mark is not closed": swapped(",open", ',"open'),
    "row 2: '1,250' could hold decimals or thousands": swapped(",", ";", "1234.50", "1,250", ".00", ""),
    "row 1: the header has no column for policy_id. Give it with --policy": swapped("policy_id", "x"),
    "row 1: 'injury_date' and 'DOI' could each be injury_date": swapped("valued_on", "DOI"),
    "row 1: there are no rows of data": HEADER,
    "more than one sheet has such a table": workbook(typed(CLEAN), typed(CLEAN)),
    "the file is empty": b"",
    "neither a workbook nor a text file": b"%PDF-1.4 \x00\x81\x01 binary",
    "nor a text file in utf-8. Save": CLEAN.encode() + b"\xff",
    "row 2: column 'paid_medical': '1.2E+03' is not a number": swapped("1234.50", "1.2E+03"),
    "an old .xls workbook": b"\xd0\xcf\x11\xe0" + bytes(100),
    "not an XLSX workbook, or it is damaged": workbook(typed(CLEAN))[:-300],
}


@pytest.mark.parametrize("message", DAMAGED)
def test_what_is_doubtful_is_refused_and_nothing_is_imported(city, message):
    report = take(city, DAMAGED[message])
    assert message in "\n".join(map(str, report.rejections))
    assert (bool(report.rejected), report.accepted, city.claims(), city.imports()) == (True, 0, [], [])


def test_the_report_says_how_dates_were_read_and_an_option_changes_it(city):
    assert "month first, as in the US" in " ".join(take(city, SAVED["US dates"]).notes)
    assert "day first, as asked" in " ".join(take(city, SAVED["US dates"], date_order="day-first").notes)
    assert [claim.injury_date for claim in city.claims()] == [date(2011, 4, 3), date(2011, 2, 1)]


def test_more_than_two_decimals_are_rounded_once_after_adding(city):
    row = "A,CITY,2011-03-04,lost_time,open,{},0,0,0,0,2011-12-31\n"
    report = take(city, f"{HEADER}\n{row.format('0.004') * 3}{row.format('1.003')}", repeated_rows="add")
    assert city.claims()[0].paid == D("1.02")
    assert (
        "Amounts with more than two decimals are rounded to the cent (4 rows, the first being row 2)." in report.notes
    )


def test_a_total_that_does_not_add_up_and_unread_money_are_warned_of(city):
    text = swapped("\n", ",9\n", "valued_on,9", "valued_on,Legal Paid") + "Total,,,,,99999.00"
    [unread, total] = take(city, text).warnings
    assert "Legal Paid" in unread
    assert "Row 4 gives a total of 99,999.00" in total


@pytest.mark.parametrize(
    ("header", "row", "expected"),
    [
        ("Total Paid,Total Incurred", "100,350", (100, 0, 250, 0)),
        ("Reserve,Total Incurred", "250,350", (100, 0, 250, 0)),
        ("Med Paid,Ind Paid,Exp Paid,Total Incurred", "60,40,7,357", (100, 7, 250, 0)),
        ("Med Paid,Ind Paid,Med Incurred,Ind Incurred", "60,40,60,290", (100, 0, 250, 0)),
        ("Paid,Recovered,Net Incurred", "100,30,320", (100, 0, 250, 30)),
        ("Paid,Outstanding,Recovered,Incurred", "100,250,30,320", (100, 0, 250, 30)),
        ("Med Paid,Ind Paid,Exp Paid,Outstanding,Incurred", "60,40,7,250,350", (100, 7, 250, 0)),
        ("Med Paid,Ind Paid,Med Reserve,Ind Reserve,Incurred", "100,,,250,350", (100, 0, 250, 0)),
        ("Paid,Outstanding,Incurred", "100,250,351", "it is 351, and paid and outstanding add up to 350"),
        ("Med Paid,Ind Paid,Total Paid", "60,40,110", "it is 110, and its parts add up to 100"),
        ("Paid,Incurred", "100,90", "it is 10 less than the figures that it should include"),
        ("Paid,Incurred", ",", "the claim has no amounts"),
        ("Incurred", "350", "the header has no column for paid"),
    ],
)
def test_any_two_of_paid_outstanding_and_incurred_give_the_third(city, header, row, expected):
    constants = {"policy_id": "CITY", "valued_on": "2011-12-31"}
    report = take(city, f"Claim,DOI,{header}\nA,2011-03-04,{row}\n", constants=constants)
    if isinstance(expected, str):
        assert expected in report.rejections[0].reason
    else:
        assert [(c.paid, c.expense_paid, c.outstanding, c.recovered) for c in city.claims()] == [expected]


def test_an_empty_amount_is_not_zero(city):
    take(city, CLEAN)
    later = swapped("2011-12-31", "2012-03-31", "20000.00", "")
    assert "paid_medical is not given" in take(city, later).warnings[0]
    assert city.claims()[1].paid == 20000
    take(city, later, empty_amounts="zero")
    assert city.claims()[1].paid == 0


def test_the_mapping_in_the_docs_reads_its_layout_and_comes_back_from_its_saved_form(city):
    [text] = re.findall(r"```toml\n(.*?)```", (ROOT / "docs" / "imports.md").read_text(), re.DOTALL)
    Path("in").write_text(
        "Location,Seq,Happened,Status,Med Paid,TD Paid,PD Paid,Med Reserve,Ind Reserve,Paid This Quarter\n"
        "A,1,2011-03-04,In Suit,10,20,,15,100,1\nA,1,2011-03-04,Closed,1,,2,1,2,1\n"
    )
    report = city.import_file("loss-run", "in", ImportMapping.parse(text.encode()).changed({"valued_on": "2011-12-31"}))
    assert claims(city) == [("A-1", date(2011, 3, 4), "open", 33, 85, 118)]
    assert city.import_file("loss-run", "in", ImportMapping.parse(report.mapping.encode())).duplicates == 4


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("colums = 1", "colums: is not a known field"),
        ("[columns\n", "is not valid TOML"),
        ('[columns]\nclaim = "x"', "'claim' is not a field of this import"),
        ('[constants]\nvalued_on = "soon"', "valued_on: 'soon' is not a date"),
    ],
)
def test_a_wrong_mapping_is_named(city, text, message):
    Path("in").write_text(CLEAN)
    with pytest.raises(UsageError, match=message):
        city.import_file("loss-run", "in", ImportMapping.parse(text.encode()))


def test_reserves_that_look_like_incurred_are_warned_of(city):
    assert "reserve_means" in take(city, swapped("20000.00,0.00,0.00", "20000.00,0.00,20000.00")).warnings[0]


def test_a_workbook_that_unpacks_too_far_is_refused_unopened(city, monkeypatch):
    with zipfile.ZipFile(out := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", bytes(2_000_000))
    monkeypatch.setattr(files, "MAX_UNPACKED_BYTES", 1_000_000)
    assert "unpacks to 2,000,000 bytes, and the limit is 1,000,000" in take(city, out.getvalue()).rejections[0].reason


def test_a_workbook_keeps_the_zeros_that_it_shows(city):
    book = Workbook()
    for row in typed(CLEAN):
        book.active.append(row)
    book.active["A2"].number_format = "000000"
    book.save("in.xlsx")
    city.import_file("loss-run", "in.xlsx")
    assert city.claims()[0].claim_id == "001234"


@pytest.mark.parametrize("day_number", [(40606, cells.EXCEL_EPOCH), (39144, date(1904, 1, 1))])
def test_day_numbers_count_from_the_workbooks_own_start(day_number):
    assert cells.day(str(day_number[0]), "month-first", day_number[1]) == date(2011, 3, 4)


PAYROLL = "policy_id,period_start,period_end,class_code,payroll\nA,2009-01-01,2009-06-30,0005,100.00\n"


def test_payroll_gets_its_class_codes_back_and_adds_a_repeated_class(city):
    more = "A,2009-01-01,2009-06-30,5.0,50\nA,2009-01-01,2009-06-30,Total,150\n"
    assert "A class is repeated" in take(city, PAYROLL + more, "payroll").warnings[0]
    assert '"lines":[{"class_code":"0005","payroll":"150.00"}]' in "".join(e.body for e in city.events(policy_id="A"))


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("A,2009-06-01,2009-12-31,5,1", "overlaps that of row 2"),
        ("A,2009-12-31,2009-07-01,5,1", "before the period's start"),
        ("A,2009-07-01,2009-12-31,5,", "it is empty"),
        ("A,2009-07-01,2009-12-31,5,(1)", "-1 is negative"),
        ("A,2009-07-01,2009-12-31,,1", "it is empty"),
    ],
)
def test_doubtful_payroll_is_refused(city, row, message):
    [refusal] = take(city, PAYROLL + row, "payroll").rejections
    assert (refusal.place, message in refusal.reason) == ("in, row 3", True)


def test_good_rows_never_make_a_report_short(city):
    more = "A,2009-01-01,2009-06-30,8810,?\nA,2009-07-01,2009-12-31,5,7\n"
    report = take(city, PAYROLL + more, "payroll", good_rows=True)
    assert [(row["line"], row["rows"], row["payroll"]) for row in report.totals] == [
        ("In the file", 3, 107),
        ("Rows left out", -2, -100),
        ("To import", 1, 7),
    ]


def test_a_roster_can_be_one_column_and_a_missing_member_is_no_footer(city):
    constants = {"group_id": "G", "policy_year": "2010"}
    take(city, "Our members\n\nPolicy\nCITY\nTOTAL CARE\nCITY\nPage 1 of 1\n", "roster", constants=constants)
    assert sorted(member.policy_id for member in city.group("G").members) == ["CITY", "TOTAL CARE"]
    assert take(city, "Group,Year,Policy\nThe Group,2010,CITY\nThe Group,2010,\n", "roster").rejected == 1


def test_a_policy_id_that_lost_its_zeros_is_not_registered_again(city):
    Book().add(
        "policy.registered", source="x", policy_id="0042", name="", employer_type="public", effective_on="2000-01-01"
    ).into(city)
    assert "42 and 0042" in take(city, PAYROLL.replace("A,", "42,"), "payroll").warnings[0]
    assert len(city.policies()) == 2
