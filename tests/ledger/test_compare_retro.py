"""What `compare` says of retro is what billing would charge. Every EM is 1.00, and premium a tenth of payroll."""

import pytest

from compledger import Code, Ledger
from tests.support.books import Book, D, plan_like
from tests.support.serving import serving

TABLES = {
    "classes": "class_code,industry_group,hazard_group,base_rate,expected_loss_rate 9431,1,H,10,0",
    "retro": "maximum_ratio,per_claim_limit,premium_from,basic_factor 1.5,,100000,0.4",
    "group_retro": "maximum_ratio,premium_from,basic_factor 1.25,0,0.4",
}
GROUP = "Retro group G"
AS_OF = "2011-12-31"


@pytest.fixture
def ledger(warned):
    with Ledger("book.db", create=True, today="2014-01-05", on_warning=warned.append) as opened:
        opened.load_plan(plan_like("ohio-public-2011", 2011, TABLES, group_retro_development="2 1.5 1.25"))
        yield opened


def pair(others_first_year=2011):
    """For 2012, CITY has 300,000 of standard premium and OTHER 900,000."""
    book = Book().policy().policy("OTHER").roster("CITY", "OTHER", year=2012, program="retro", maximum_ratio="1.25")
    for year in (2011, 2012):
        book.payroll(f"{year}-01-01", f"{year}-12-31", 3_000_000)
        if year >= others_first_year:
            book.payroll(f"{year}-01-01", f"{year}-12-31", 9_000_000, "OTHER")
    return book


def option(ledger, title, as_of=AS_OF):
    [found] = [one for one in ledger.compare("CITY", 2012, as_of=as_of) if one.option == title]
    return found


def said(notices, code):
    return " ".join(notice for notice in notices if notice.code == code)


@pytest.mark.parametrize(("claims", "adjustment"), [(1, -55_000), (2, 70_000), (3, 75_000)])
def test_a_member_with_no_claims_bears_its_share_of_the_others(ledger, claims, adjustment):
    book = pair()
    for number in range(claims):
        book.claim(f"C{number}", "2011-03-01", "OTHER", paid="400000")
    group = option(book.into(ledger), GROUP)
    # A quarter of: 0.4 x 1,200,000 + 1.25 x 400,000 a claim, at most 1,500,000, less 1,200,000.
    assert group.average_cost - group.total == group.worst_cost - group.total == adjustment


def test_a_group_is_not_costed_on_one_members_history(ledger, warned):
    group = option(pair(others_first_year=2012).into(ledger), GROUP, as_of="2012-12-31")
    assert (group.average_cost, group.worst_cost, group.maximum_cost - group.total) == (None, None, 75_000)
    assert "no other member has an earlier year" in said(warned, Code.GROUP_HISTORY_UNKNOWN)


def test_only_a_token_that_sees_every_member_gets_their_past_years(ledger):
    book = pair().roster("CITY", "OTHER", year=2014, program="retro", maximum_ratio="1.25")
    book.claim("C", "2011-03-01", "OTHER", paid="400000").into(ledger)
    with serving(ledger) as server:
        query = f"compare?policy_id=CITY&year=2012&as_of={AS_OF}"
        address = f"/api/v1/{query}"
        page = server.console("viewer", policy_id="CITY").get(f"/policy/{query}").raise_for_status().text
        employers = server.api("viewer", policy_id="CITY").get(address).raise_for_status().json()
        sponsors = server.api("viewer", group_id="G").get(address).raise_for_status().json()
    [unknown] = [one for one in employers if one["option"] == GROUP]
    [pooled] = [one for one in sponsors if one["option"] == GROUP]
    assert (unknown["average_cost"], unknown["maximum_cost"]) == (None, pooled["maximum_cost"])
    assert D(pooled["average_cost"]) - D(pooled["total"]) == -55_000
    titles = [one["option"] for one in employers]
    assert titles.index("No program") < titles.index(GROUP)
    assert "may not see the other members" in page


def ruinous(book):
    for number in range(9):
        book.claim(f"RUIN{number}", "2012-03-01", paid="900000")
    return book


def assessments_on(ledger, standard):
    """They rise with the standard premium, by the plan's administrative shares."""
    shares = sum(plan_like("ohio-public-2011", 2011).parameters.administrative_shares)
    return ledger.premium("CITY", 2012).assessments + shares * (standard - 300_000)


@pytest.mark.parametrize(("em", "minimum", "billed"), [("1.20", 144_000, 396_000), ("0.80", 96_000, 264_000)])
def test_the_retro_maximum_is_on_the_published_em(ledger, em, minimum, billed):
    book = pair().roster("OTHER", year=2012).publish(em, 2012).enrol("retro", 2012, maximum_ratio="1.5")
    retro = option(book.into(ledger), "Retro, maximum 1.5, no claim limit")
    [invoice] = ruinous(book).into(ledger).bill("2012-12").invoices
    premium = ledger.premium("CITY", 2012)
    # 1.5 less 0.4, of 300,000 x the published EM. The ledger's own minimum is 0.4 x 300,000.
    assert (invoice.amount, premium.em, premium.premium, retro.total) == (billed, 1, 120_000, premium.total)
    highest_standard = 300_000 * max(D(em), 1)
    assert retro.maximum_cost == max(minimum, 120_000) + billed + assessments_on(ledger, highest_standard)
    assert premium.total + invoice.amount <= retro.maximum_cost
    assert f"a minimum premium of {minimum:,}.00" in said(premium.warnings, Code.EM_DIFFERS_FROM_PUBLISHED)


def test_a_retro_groups_maximum_is_on_the_published_em(ledger):
    book = pair().publish("1.20", 2012)
    group = option(book.into(ledger), GROUP)
    invoices = ruinous(book).into(ledger).bill("2013-12").invoices
    # A quarter more than 360,000.
    assert [invoice.amount for invoice in invoices if invoice.policy_id == "CITY"] == [90_000]
    assert group.maximum_cost == 450_000 + assessments_on(ledger, 360_000)
    warnings = ledger.premium("CITY", 2012).warnings
    assert "a standard premium of 360,000.00" in said(warnings, Code.EM_DIFFERS_FROM_PUBLISHED)


def test_with_none_published_it_is_on_the_em_that_was_first_billed(ledger):
    ledger.load_plan(plan_like("illustrative-public", 2012))
    book = Book().city().payroll("2012-01-01", "2012-12-31", 20_000_000).claim("OLD", "2009-02-01", paid="200000")
    ruinous(book.enrol("retro", 2012, maximum_ratio="1.50")).into(ledger)
    before = option(ledger, "Retro, maximum 1.50, no claim limit", as_of=None)
    [invoice] = ledger.bill("2012-12").invoices
    after = option(book.recover("200000", "2009-03-01", "OLD").into(ledger), before.option, as_of=None)
    assert after.em < before.em
    assert after.maximum_cost == before.maximum_cost == before.total + invoice.amount
    warnings = ledger.premium("CITY", 2012).warnings
    assert f"EM of {before.em}, and deducts a minimum premium of {before.premium:,}" in " ".join(warnings)
