"""The oracle alone, against answers that were worked out without it."""

import ast
import json
import sys
from datetime import date
from fractions import Fraction
from pathlib import Path

import pytest

from tests.support import oracle
from tests.support.books import FIXTURES, Book
from tests.support.oracle import Biller, Oracle, Plan
from tests.support.oracle.arithmetic import ONE_DAY, month_end, shown
from tests.support.oracle.modifiers import modifier
from tests.support.oracle.premium import premium
from tests.support.oracle.statements import settled_together, unpaid

PLANS = [Plan("illustrative-public"), Plan("illustrative-private")]
REFUNDS = {"A": -258_000, "B": -129_000, "C": -129_000}


def parts(name):
    files = sorted((FIXTURES / "faults").glob(f"{name}-[0-9].jsonl"))
    return [[json.loads(line) for line in file.read_text().splitlines()] for file in files]


def whole(name):
    return Oracle([event for part in parts(name) for event in part], PLANS)


def billed(books, *months):
    """Each month's run follows one more part of the book."""
    biller, runs = Biller(), []
    for count, month in enumerate(months, 1):
        facts = Oracle([event for part in books[:count] for event in part], PLANS)
        runs.append(biller.run(facts, month, month_end(*map(int, month.split("-"))) + ONE_DAY))
    return biller, runs


def by_payer(run):
    return {payer: sum(v for key, v in run.amounts.items() if key[0] == payer) for payer, *_ in run.amounts}


def test_the_oracle_imports_only_itself_and_the_standard_library():
    imported = set()
    for path in Path(oracle.__file__).parent.glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                imported |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and node.level != 1:
                imported.add("." * node.level + (node.module or ""))
    assert "csv" in imported
    assert imported <= sys.stdlib_module_names - {"importlib"}


@pytest.mark.parametrize(
    ("name", "invoices", "held_at_last"),
    [
        ("retro-late-withdrawal", {"2012-12": {"A": 450_000}, "2013-01": {}}, ""),
        ("deductible-late-withdrawal", {"2013-06": {"A": 100_000}, "2013-07": {}}, ""),
        ("deductible-timely-notice", {"2013-06": {}}, ""),
        ("succession-without-effect", {"2012-07": {"P": 8_000}, "2012-08": {}}, ""),
        (
            "succession-retracted",
            {"2012-06": {"WRONG": 20_000}, "2012-07": {"WRONG": -20_000, "P": 20_000}, "2012-08": {"P": -20_000}},
            "",
        ),
        ("group-retro-cancel", {"2013-12": REFUNDS, "2014-12": {}}, ""),
        ("group-retro-refiled", {"2013-12": REFUNDS, "2014-01": {}}, "ABC"),
        ("group-retro-published-em", {"2013-12": {"A": -132_300, "B": -110_250, "C": -110_250}}, ""),
        # 0.32 x 1,212,000 + 300,000 - 1,212,000, in halves.
        ("retro-reopened", {"2015-12": {"A": -262_080, "B": -262_080}, "2020-01": {}}, ""),
        ("retro-migrated", {"2016-12": {}}, "A"),
        ("retro-plus-renewed-deductible", {"2013-12": {"A": 150_000}}, ""),
        ("retro-first-evaluation", {"2014-02": {"A": 100_000}}, ""),
        # With no losses, 68% of 900,000 and of 300,000 comes back. B's share goes to its successor.
        ("group-retro-claim-after-succession", {"2013-12": {"A": -612_000, "S": -204_000}}, ""),
        ("claim-before-policy", {"2012-06": {}}, ""),
    ],
)
def test_it_bills_the_known_faults_rightly(name, invoices, held_at_last):
    books = parts(name)
    assert books
    _, runs = billed(books, *invoices)
    assert [by_payer(run) for run in runs] == list(invoices.values())
    assert {account.policy_id for account in runs[-1].held} == set(held_at_last)


def test_what_a_former_system_billed_releases_a_retro_year():
    carried = Book().add("retro.carried_over", policy_id="A", policy_year=2012, billed="200000")
    _, runs = billed([*parts("retro-migrated"), carried], "2016-12", "2017-01")
    assert [by_payer(run) for run in runs] == [{}, {"A": 50_000}]


def test_an_em_that_was_never_published_stays_as_it_was_first_used():
    first, void = parts("retro-reopened")
    unpublished = [event for event in first if event["type"] != "em.published"]
    _, runs = billed([unpublished, void], "2015-12", "2020-01")
    assert [by_payer(run) for run in runs] == [{"A": -262_080, "B": -262_080}, {}]
    assert modifier(whole("retro-reopened"), "A", 2012, date(2020, 1, 31)).em < Fraction("1.01")


def test_a_successors_payment_and_credit_settle_its_predecessors_invoice():
    biller, _ = billed(parts("successor-pays"), "2012-03", "2012-04", "2012-05")
    facts, as_of = whole("successor-pays"), date(2012, 12, 5)
    assert [(one.payer, one.amount) for one in biller.invoices] == [("P", 75_000), ("S", -25_000)]
    assert unpaid(facts, biller.invoices, settled_together(facts, "P", as_of), as_of) == {1: 0, 2: 0}


@pytest.mark.parametrize(
    ("name", "policy_id", "year", "as_of", "em"),
    [
        ("one-claim-arrears", "A", 2013, "2015-01-05", "0.60"),
        ("one-claim-arrears", "A", 2014, "2015-01-05", "1.10"),
        ("succession-rerates-group", "B", 2012, "2013-02-05", "0.53"),
    ],
)
def test_it_rates_the_known_faults_rightly(name, policy_id, year, as_of, em):
    assert modifier(whole(name), policy_id, year, date.fromisoformat(as_of)).em == Fraction(em)


def test_an_old_claim_does_not_enter_the_one_claim_program():
    rated = modifier(whole("one-claim-old-claim"), "A", 2013, date(2014, 1, 5))
    assert rated.em == rated.individual_em > 1


def test_it_prices_the_known_faults_rightly():
    removed = whole("removal-part-year")
    credits = [premium(removed, one, 2012, date(2013, 2, 5)).deductible_credit for one in ("NEW", "ENDS")]
    assert [str(shown(credit)) for credit in credits] == ["4204.20", "9240.00"]
    assert premium(whole("retro-plus-renewed-deductible"), "A", 2013, date(2014, 1, 5)).premium == 192_000
    drug_free = premium(whole("drug-free-lost-to-failed-one-claim"), "A", 2013, date(2015, 1, 5))
    assert drug_free.premium == drug_free.modified_premium * Fraction("0.94") > 0
