"""The ledger's own warnings, and what `verify` finds, carry a code and a remedy."""

import pickle
import sqlite3
import warnings
from contextlib import closing

import pytest

from compledger import Code, Ledger, LedgerWarning, Notice
from compledger.journal import stamps
from tests.support.books import FIRST_BOOK

TODAY = "2012-06-15"
AN_HOUR = 3600 * 10**9


@pytest.fixture
def book(tmp_path):
    """The file of a ledger that holds the first book."""
    file = tmp_path / "book.db"
    with Ledger(file, create=True, today=TODAY) as ledger:
        ledger.ingest_files(FIRST_BOOK)
    return file


@pytest.fixture
def slow_clock(book, monkeypatch):
    true_clock = stamps.now
    monkeypatch.setattr(stamps, "now", lambda connection: true_clock(connection) - AN_HOUR)


def codes(notices):
    return [notice.code for notice in notices]


def test_a_warning_has_the_code_and_remedy_of_its_notice():
    warning = LedgerWarning(Notice(Code.VIEWS_BEHIND, "The views are behind."))
    for same_warning in (warning, pickle.loads(pickle.dumps(warning))):
        assert str(same_warning) == "The views are behind."
        assert same_warning.code is Code.VIEWS_BEHIND
        assert same_warning.remedy == Code.VIEWS_BEHIND.remedy


@pytest.mark.parametrize("arguments", [(), ("Plain text.",)])
def test_a_warning_of_plain_text_has_no_code_or_remedy(arguments):
    warning = LedgerWarning(*arguments)
    assert warning.code is None
    assert warning.remedy is None


def test_the_default_handler_keeps_the_code(book, slow_clock):
    with Ledger(book, today=TODAY) as ledger, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", LedgerWarning)
        ledger.claims(known_at="2000-01-01T00:00:00Z")
    assert codes(record.message for record in caught) == [Code.CLOCK_BEHIND_LEDGER]


def test_a_handler_of_text_is_given_text_that_has_a_code(book, slow_clock):
    heard = []
    with Ledger(book, today=TODAY, on_warning=heard.append) as ledger:
        ledger.claims(known_at="2000-01-01T00:00:00Z")
    [warning] = heard
    assert "ahead of this machine's clock" in warning
    assert warning.code is Code.CLOCK_BEHIND_LEDGER


def test_verify_says_by_code_what_it_did_not_check(book):
    with Ledger(book, today=TODAY) as ledger:
        verification = ledger.verify()
    assert verification.ok
    assert codes(verification.unchecked) == [Code.KAFKA_NOT_CONFIGURED]


def test_verify_tells_a_damaged_journal_from_a_damaged_view(book):
    with Ledger(book, today=TODAY) as ledger:
        assert codes(ledger.verify(head="1:" + "0" * 64).faults) == [Code.JOURNAL_DAMAGED]
    with closing(sqlite3.connect(book)) as connection, connection:
        connection.execute("DELETE FROM view_names")
    with Ledger(book, today=TODAY) as ledger:
        assert codes(ledger.verify().faults) == [Code.VIEW_DIFFERS_FROM_JOURNAL]
