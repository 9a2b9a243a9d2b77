"""The invariants that a run holds its own lines to, and the causes that it can name for them."""

import pytest

from compledger.rules.billing.deductible import YearAccount
from compledger.rules.pricing import retro as retro_rules
from tests.ledger.test_billing_seams import deductible, group, retracting, retro
from tests.support.books import Book, amounts
from tests.support.faults import Months


@pytest.fixture
def months(db):
    return Months(db)


def refusal(months, month):
    """The reason that a month's run gave for issuing nothing."""
    run = months.run(month)
    reason = run.held_years[0].reason
    assert (run.invoices, {held.reason.code for held in run.held_years}) == ([], {"invariant_broken"})
    assert reason in months.listed("billing_held")[0].message
    return reason


def test_a_line_past_the_stop_loss_is_refused(months, monkeypatch):
    months.send(deductible(aggregate_limit="5000"))
    with monkeypatch.context() as broken:
        broken.setattr(YearAccount, "owed", YearAccount.before_limit)
        assert "8,000.00 in all, past its limit of 5,000.00" in refusal(months, "2012-03")
    assert (months.bill("2012-04"), months.listed("billing_held"), months.verifies()) == ({"A": "5000.00"}, [], True)


def test_a_line_past_the_retro_maximum_is_refused(months, monkeypatch):
    months.send(retro().pay("100000", "2012-04-01", "X"))
    monkeypatch.setattr(retro_rules.Terms, "premium", lambda terms, losses: terms.basic_premium + losses)
    assert "550,000.00 in all, past its limit of 504,000.00" in refusal(months, "2012-12")


def test_shares_that_do_not_add_up_are_refused(months, monkeypatch):
    months.send(group())
    monkeypatch.setattr(retro_rules, "shares", lambda amount, premiums: dict.fromkeys(premiums, amount // 3 + 1))
    assert "shares would come to -515,999.97" in refusal(months, "2013-12")


def test_a_credit_of_what_was_never_billed_is_refused(months, monkeypatch):
    months.send(deductible().add("deductible.carried_over", policy_id="A", policy_year=2012, billed="9000"))
    monkeypatch.setattr(YearAccount, "billable", lambda account: account.owed() - account.carried_over)
    assert "credited 1,000.00 that was never billed" in refusal(months, "2012-03")


@pytest.mark.parametrize(
    ("start", "damage"),
    [
        (deductible, "UPDATE view_claims SET net_paid = 100"),
        (deductible, "DELETE FROM view_elections"),
        (group, "UPDATE view_groups SET maximum_ratio = 200"),
    ],
)
def test_a_line_that_moves_with_no_fact_behind_it_is_refused(months, start, damage):
    book = start()
    months.send(book).run("2013-12")
    # Neither of these bears on what is billed.
    months.send(book.reserve("50", "2014-01-05", "X").add("em.published", policy_id="A", policy_year=2014, em="1.00"))
    with months.on() as ledger, ledger.database.write_views() as connection:
        connection.exec_driver_sql(damage)
    assert "no fact that it depends on has changed" in refusal(months, "2014-01")
    with months.on() as ledger:
        ledger.rebuild()
    assert (months.run("2014-02").held_years, months.verifies()) == ([], True)


def causes(months, month):
    run = months.run(month)
    with months.on() as ledger:
        found = ledger.invoice_causes(run.invoices[-1].number)
    return [(cause.claim_id or cause.item, cause.why, cause.event_id) for cause in found]


def test_a_line_names_what_has_moved_it_since_the_last_run(months):
    book = deductible(aggregate_limit="9000").claim("QUIET", "2012-03-02", "A", paid="5")
    early = book.pay("400", "2012-04-10", "X")[-1]["id"]
    book.pay("1", "2012-09-10", "X")
    months.send(book).run("2012-03")
    late = book.pay("3000", "2012-03-20", "X")[-1]["id"]
    book.reserve("50", "2012-04-05", "X").pay("60", "2012-04-05", "X", "expense").pay("2", "2012-10-10", "X")
    moved = [("date_reached", early), ("arrived", late)]
    assert causes(months.send(book), "2012-04") == [(item, *cause) for item in ("X", "stop_loss") for cause in moved]

    retraction = book.retract(late)[-1]["id"]
    assert causes(months.send(book), "2012-05") == [(item, "retracted", retraction) for item in ("X", "stop_loss")]
    # What arrives later changes no issued invoice's causes.
    with months.send(book.pay("9", "2012-04-01", "X")).on() as ledger:
        assert [cause.event_id for cause in ledger.invoice_causes(2)] == [early, late] * 2


def test_a_share_names_the_evaluation_and_a_fellows_claim(months):
    book = group()
    months.send(book).run("2013-12")
    payment = book.pay("90000", "2014-03-01", "X")[-1]["id"]
    assert months.send(book.claim("OTHER", "2013-01-01", "B", paid="5")).bill("2014-06") == {}
    assert causes(months, "2014-12") == [("premium", "evaluation", None), ("premium", "arrived", payment)]


def test_a_reversal_names_the_retracted_succession(months):
    book = deductible().policy("WRONG").succeed("A", "WRONG", "2012-03-15")
    assert amounts(months.send(book).run("2012-03")) == {"WRONG": "8000.00"}
    retraction = retracting(Book(book), "policy.succeeded")
    assert causes(months.send(retraction), "2012-04") == [("X", "retracted", retraction[-1]["id"])]
