"""A formula's file is all that there is to know about it: the rest of the ledger follows what it says."""

import re
from datetime import date
from typing import get_args

import pytest

from compledger import Ledger
from compledger.rules.experience import adjustments
from compledger.rules.experience.formulas import FORMULAS
from compledger.rules.experience.formulas.california import California
from compledger.rules.plans.rows import FormulaName
from tests.support.books import FIRST_BOOK, ROOT, Book, D, plan_like


def test_a_plan_can_name_every_formula_and_no_other():
    assert set(FORMULAS) == set(get_args(FormulaName))


def test_nothing_outside_the_formulas_asks_which_one_a_plan_has():
    asks = re.compile(r"\.formula (==|!=|in|not in) |\.is_split\b")
    sources = [path for folder in ("rules", "projections", "services") for path in (ROOT / folder).rglob("*.py")]
    asking = [path.relative_to(ROOT).as_posix() for path in sources if asks.search(path.read_text())]
    # A plan needs to know whether a class without an industry group can be rated.
    assert asking == ["rules/plans/plan.py"]


class SurveyedOn(California):
    def __init__(self, month, day):
        self.month, self.day = month, day

    def dates(self, policy_year, employer_type):
        return super().dates(policy_year, employer_type)._replace(survey_date=date(policy_year, self.month, self.day))


@pytest.fixture
def surveyed(monkeypatch):
    """Opens one ledger on any business date, under a formula whose survey date is in the policy year's own calendar."""

    def open_on(today, month=3, day=31):
        monkeypatch.setitem(FORMULAS, "california", SurveyedOn(month, day))
        ledger = Ledger("surveyed.db", create=True, today=today, on_warning=lambda _: None)
        tables = {
            "classes": "class_code,base_rate,expected_loss_rate 9431,3,1",
            "d_ratios": "class_code,split_point,d_ratio 9431,15000,0.3",
            "split": "expected_losses_from,split_point 10000,15000",
        }
        ledger.load_plan(plan_like("illustrative-california", 2011, tables))
        return ledger

    return open_on


def employer():
    """E is 100,000 and Ee 70,000. A claim of 5,250, less the first 250, gives (5,000 + 70,000) / 100,000 = 0.75."""
    book = Book().policy(employer_type="private").payroll("2009-01-01", "2009-12-31", "10000000")
    return book.payroll("2010-01-01", "2011-06-30", "0").claim("C1", "2009-05-01", paid="5250")


def every_em(ledger, year):
    [stored] = ledger.current_modifiers("CITY", year)
    sheet = ledger.worksheet("CITY", year)
    *_, last_move = ledger.history("CITY", year)
    *_, last_point = ledger.path("CITY", year)
    return {(stored.em, stored.status), (sheet.em, sheet.status), (last_move.em, last_move.status)}, last_point.em


def test_a_payment_before_a_formulas_own_survey_date_moves_the_final_em_everywhere(surveyed):
    book = employer()
    with surveyed("2012-06-15") as ledger:
        book.into(ledger)
        assert every_em(ledger, 2012) == ({(D("0.75"), "final")}, D("0.75"))
        # After Ohio's survey date, and before this formula's. Ap is 15,000 less 250: (14,750 + 70,000) / 100,000.
        book.pay("10000", "2012-02-15").into(ledger)
        assert every_em(ledger, 2012) == ({(D("0.85"), "final")}, D("0.85"))


def test_a_year_is_projected_until_a_formulas_own_survey_date(surveyed):
    with surveyed("2012-03-30") as ledger:
        employer().publish("1.00", 2011).into(ledger)
        assert ledger.current_years("private") == [2011, 2012]
        assert every_em(ledger, 2012) == ({(D("0.75"), "projected")}, D("0.75"))
        assert ledger.change("CITY").policy_year == 2012
        assert [(mover.policy_year, mover.em) for mover in ledger.movers()] == [(2012, D("0.75"))]
    with surveyed("2012-03-31") as ledger:
        ledger.refresh()
        assert ledger.current_years("private") == [2011, 2012, 2013]
        assert every_em(ledger, 2012) == ({(D("0.75"), "final")}, D("0.75"))


def test_the_year_in_force_may_itself_be_projected(surveyed):
    with surveyed("2012-08-01", month=9, day=30) as ledger:
        employer().pay("10000", "2012-07-15").into(ledger)
        assert ledger.current_years("private") == [2012]
        assert every_em(ledger, 2012) == ({(D("0.85"), "projected")}, D("0.85"))


def test_a_members_stored_em_and_its_worksheet_take_the_same_adjustment(memory, monkeypatch):
    monkeypatch.setattr(adjustments, "break_even", lambda plan, group_em: adjustments.Rating(D("0.77")))
    memory.ingest_files(FIRST_BOOK)
    Book().roster("TWP1", "TWP2", year=2012).into(memory)
    [stored] = memory.current_modifiers("TWP1", 2012)
    assert stored.em == memory.worksheet("TWP1", 2012).em == D("0.77")
