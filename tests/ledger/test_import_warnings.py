"""Each of an import's warnings carries the code of its cause."""

from pathlib import Path

import pytest

from compledger import ImportMapping
from compledger.events.codes import Code
from tests.support.books import Book

LOSS_RUN = "Claim #,Policy,DOI,Valued On,Status,Med Paid,Ind Paid,Med Reserve,Ind Reserve\n"
CLAIM = "C1,CITY,2011-01-10,2011-06-30,Open,100,200,30,40\n"
PAYROLL = "Policy,Class,Year,Payroll\n"


def warning_codes(ledger, file_type, text, *, good_rows=False, **settings):
    Path("file.csv").write_text(text)
    report = ledger.import_file(file_type, "file.csv", ImportMapping(**settings), good_rows=good_rows)
    assert report.number is not None, report.rejections
    return [warning.code for warning in report.warnings]


@pytest.fixture
def city(ledger):
    Book().policy("CITY").policy("0042").into(ledger)
    return ledger


@pytest.mark.parametrize(
    ("file_type", "text", "code"),
    [
        ("loss-run", LOSS_RUN.replace("\n", ",Legal Paid\n") + CLAIM, Code.COLUMN_NOT_READ),
        ("loss-run", LOSS_RUN + CLAIM.replace(",200,", ",,"), Code.AMOUNT_NOT_GIVEN),
        ("loss-run", LOSS_RUN + CLAIM + CLAIM, Code.ROWS_REPEATED),
        ("loss-run", LOSS_RUN + CLAIM + "Total,,,,,900,200,30,40\n", Code.TOTAL_DIFFERS),
        ("loss-run", LOSS_RUN + "C1,CITY,2011-01-10,2011-06-30,Closed,1,2,1,2\n", Code.RESERVES_MAY_BE_INCURRED),
        ("loss-run", LOSS_RUN + CLAIM.replace("CITY", "TOWN"), Code.POLICY_NOT_REGISTERED),
        ("loss-run", LOSS_RUN + CLAIM.replace("CITY", "42"), Code.POLICY_IDS_ALIKE),
        ("payroll", PAYROLL + "CITY,9431,2009,100\ncity,9431,2009,100\n", Code.POLICY_IDS_ALIKE),
        ("payroll", PAYROLL + "CITY,9431,2009,100\nCITY,9431,2009,200\n", Code.ROWS_REPEATED),
    ],
)
def test_a_doubtful_file_gets_its_code(city, file_type, text, code):
    assert warning_codes(city, file_type, text) == [code]


def test_rows_that_are_meant_to_be_added_are_warned_of_only_if_they_differ(city):
    payroll = PAYROLL + "CITY,9431,2009,100\nCITY,9431,2009,200\n"
    assert warning_codes(city, "payroll", payroll, repeated_rows="add") == []
    loss_run = LOSS_RUN + CLAIM + CLAIM.replace("2011-01-10", "2011-01-11")
    assert warning_codes(city, "loss-run", loss_run, repeated_rows="add") == [Code.ADDED_ROWS_DIFFER]


def test_a_file_that_is_at_odds_with_an_earlier_one_gets_its_code(city):
    assert warning_codes(city, "loss-run", LOSS_RUN + CLAIM) == []
    partly_faulty = LOSS_RUN + CLAIM.replace(",100,", ",150,") + "C2,CITY,never,2011-06-30,Open,1,2,3,4\n"
    assert warning_codes(city, "loss-run", partly_faulty, good_rows=True) == [Code.NOTHING_RETRACTED]
    assert warning_codes(city, "loss-run", LOSS_RUN + CLAIM) == [Code.IMPORT_CORRECTED_SINCE]
    assert warning_codes(city, "loss-run", LOSS_RUN + CLAIM.replace("CITY", "0042")) == [Code.CLAIM_ID_SHARED]


def test_a_file_that_a_later_event_overrules_gets_its_code(city):
    Book().payroll("2009-01-01", "2009-12-31", "500", source="auditor").into(city)
    assert warning_codes(city, "payroll", PAYROLL + "CITY,9431,2009,100\n") == [Code.IMPORT_OVERRULED]


def test_a_rejected_row_has_a_code(memory):
    Path("bad.csv").write_text(
        "Policy Number,Period Start,Period End,Class,Payroll\nA,2010-01-01,2010-12-31,9431,much\n"
    )
    [refusal] = memory.import_file("payroll", "bad.csv", dry_run=True).rejections
    assert refusal.reason.code == Code.REJECTED_IN_IMPORT
