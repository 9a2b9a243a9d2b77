"""The processors' rows and stale keys, and the loss run as a stream."""

import pytest
from sqlalchemy import insert

from compledger import NotFound, UsageError
from compledger.journal import door, stale
from compledger.projections import views
from compledger.projections.processing import engine, rows
from compledger.rules.book.claim_value import Movement
from compledger.rules.book.payroll import Span
from tests.ledger.test_door import messages
from tests.support.books import Book, D

ROW_TYPES = {
    "policies": rows.PolicyRow,
    "names": rows.NameRow,
    "elections": rows.ElectionRow,
    "carryovers": rows.CarryoverRow,
    "published_ems": rows.PublishedEmRow,
    "conditions": rows.ConditionRow,
    "successions": rows.SuccessionRow,
    "claims": rows.ClaimRow,
    "movements": rows.MovementRow,
    "groups": rows.GroupRow,
    "memberships": rows.MembershipRow,
    "invoices": rows.InvoiceRow,
    "invoice_lines": rows.InvoiceLineRow,
    "remittances": rows.RemittanceRow,
    "findings": rows.FindingRow,
}


def test_each_row_has_the_columns_of_its_view_in_order():
    for view, row_type in ROW_TYPES.items():
        assert list(row_type._fields) == getattr(views, view).c.keys()
    assert ["policy_id", *Span._fields] == views.payroll.c.keys()
    assert ["claim_id", *Movement._fields, "accident_year", "known_from"] == views.movements.c.keys()


def test_replacing_rows_names_those_that_went_and_came(ledger):
    kept = rows.CarryoverRow("CITY", 2010, 100)
    with ledger.database.write_views() as connection:
        views.replace_rows(connection, views.carryovers, ["CITY"], [kept, ("CITY", 2011, 200)])
        changes = views.replace_rows(connection, views.carryovers, ["CITY"], [kept, ("CITY", 2011, 250)])
    gone, came = changes.named(rows.CarryoverRow)
    assert [(row.policy_year, row.billed) for row in gone] == [(2011, 200)]
    assert [(row.policy_year, row.billed) for row in came] == [(2011, 250)]


@pytest.mark.parametrize(("paid_on", "marked"), [("2010-03-01", "rating"), ("2012-06-01", "projection")])
def test_a_payment_after_every_final_survey_date_marks_only_the_projected_rating(ledger, paid_on, marked):
    book = Book().city().claim("C1", injured="2009-05-01", paid="100")
    book.into(ledger)
    door.admit(ledger.database, messages(book.pay("50", paid_on)[-1:]), "test")
    with ledger.database.write_views() as connection:
        engine.work(connection, engine.FACTS)
        assert stale.counts(connection) == {marked: 1}


def test_a_projected_rating_that_is_set_aside_is_listed_under_its_policy(ledger):
    Book().city().into(ledger)
    with ledger.database.write_views() as connection:
        connection.execute(insert(views.failures).values(kind="projection", key="CITY", error="Error"))
    assert [(listed.kind, listed.policy_id) for listed in ledger.exceptions()] == [("set_aside", "CITY")]
    ledger.refresh()
    assert ledger.exceptions() == []


def test_iter_claims_checks_its_arguments_when_it_is_called(ledger):
    Book().policy().into(ledger)
    with pytest.raises(UsageError, match="as_of"):
        ledger.iter_claims(as_of="yesterday")
    with pytest.raises(UsageError, match="known_at"):
        ledger.iter_claims(known_at="yesterday")
    with pytest.raises(NotFound, match="NOWHERE"):
        ledger.iter_claims("NOWHERE")


def test_iter_claims_reads_nothing_until_it_is_iterated(ledger):
    book = Book().policy().claim("C1", paid="10")
    book.into(ledger)
    claims = ledger.iter_claims("CITY")
    assert ledger.database.engine.pool.checkedout() == 0
    book.claim("C2", paid="20").into(ledger)
    assert next(claims).paid == D(10)
    assert ledger.database.engine.pool.checkedout() == 1
    assert [claim.paid for claim in claims] == [D(20)]
    assert ledger.database.engine.pool.checkedout() == 0


def test_iter_claims_knows_a_policy_that_only_an_unprocessed_claim_names(ledger, warned):
    door.admit(ledger.database, messages(Book().claim("C1", policy_id="TOWN")), "test")
    assert list(ledger.iter_claims("TOWN")) == []
    assert [warning.code for warning in warned] == ["policy_not_registered"]
