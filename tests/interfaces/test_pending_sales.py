"""A sale that has not taken effect moves nothing that another employer's token is told. Today is 2012-03-15."""

from datetime import UTC, datetime

import pytest

from compledger import Ledger
from tests.support.books import Book, D, plan_like
from tests.support.serving import serving

API = "/api/v1"
LATER = "2012-12-01"
GROUPS = {"BUYERS": ["BUYER", "ALLY"], "SELLERS": ["SELLER", "FELLOW"]}
RETRO = {"program": "retro", "maximum_ratio": "1.25"}


def two_groups(**sellers_terms):
    """Each city has 20,000,000 of payroll in an experience period, at 1.00 for each 100: expected losses of 200,000."""
    book = Book()
    for group_id, members in GROUPS.items():
        for policy_id in members:
            book.policy(policy_id).claim(f"{policy_id}-1", "2008-05-05", policy_id, paid="9000")
            for year in range(2006, 2012):
                book.payroll(f"{year}-01-01", f"{year}-12-31", "5000000", policy_id)
        for year in (2012, 2013, 2014):
            book.roster(*members, group_id=group_id, year=year, **(sellers_terms if group_id == "SELLERS" else {}))
    return book


@pytest.fixture
def fund(db):
    with Ledger(db, create=True, today="2012-03-15", on_warning=[].append) as ledger, serving(ledger) as server:
        ledger.load_plan(plan_like("illustrative-public", 2011))
        yield server


def pooled_answers(api, policy_id):
    answers = {}
    for as_of in ("2012-03-15", LATER):
        dated = f"policy_id={policy_id}&as_of={as_of}"
        addresses = [f"{route}?{dated}" for route in ("em/forecast", "retro")]
        for year in (2012, 2014):
            addresses += [f"{route}?{dated}&year={year}" for route in ("em", "em/why", "premium", "compare")]
        for address in addresses:
            answers[address] = api.get(f"{API}/{address}").raise_for_status().json()
    path = f"{API}/em/path?policy_id={policy_id}&year=2014&as_of={LATER}"
    return answers | {"path": api.get(path).raise_for_status().json()}


def pooled_expected_losses(api, policy_id, **more):
    """For 2013, the first year whose pool a sale in 2012 moves."""
    [sheet] = api.get(f"{API}/em", params={"policy_id": policy_id, "year": 2013, "as_of": LATER, **more}).json()
    [step] = (step for step in sheet["steps"] if "Group" in step["step"] and "(TEL)" in step["step"])
    return D(step["result"].replace(",", ""))


@pytest.mark.parametrize("terms", [{}, RETRO], ids=["experience", "retro"])
def test_no_answer_to_a_member_of_either_group_moves(fund, terms):
    book = two_groups(**terms)
    # A cancellation is no secret of the sale's, so it still ends the seller's coverage.
    book.add("policy.cancelled", policy_id="SELLER", cancelled_on="2012-11-01").into(fund.ledger)
    tokens = {policy_id: fund.api("viewer", policy_id=policy_id) for policy_id in ("ALLY", "FELLOW")}
    before = {policy_id: pooled_answers(api, policy_id) for policy_id, api in tokens.items()}
    book.succeed("SELLER", "BUYER", "2012-09-01").into(fund.ledger)
    for policy_id, api in tokens.items():
        assert pooled_answers(api, policy_id) == before[policy_id]


def test_the_fund_and_the_sellers_sponsor_see_the_sale_and_others_do_not(fund):
    two_groups().succeed("SELLER", "BUYER", "2012-09-01").into(fund.ledger)
    assert pooled_expected_losses(fund.api("viewer"), "ALLY") == 3 * 200_000
    assert pooled_expected_losses(fund.api("viewer"), "FELLOW") == 200_000
    assert pooled_expected_losses(fund.api("viewer", group_id="SELLERS"), "FELLOW") == 200_000
    assert pooled_expected_losses(fund.api("viewer", policy_id="ALLY"), "ALLY") == 2 * 200_000
    assert pooled_expected_losses(fund.api("viewer", policy_id="FELLOW"), "FELLOW") == 2 * 200_000
    group = fund.api("viewer", group_id="BUYERS").get(f"{API}/group?group_id=BUYERS&year=2013&as_of={LATER}").json()
    assert group["expected_losses"] == "400000.00"


def test_a_sale_counts_once_in_effect_and_not_as_once_known_if_it_was_put_off(fund):
    book = two_groups().succeed("SELLER", "BUYER", "2012-03-15")
    book.into(fund.ledger)
    known_at = datetime.now(UTC).isoformat()
    ally = fund.api("viewer", policy_id="ALLY")
    assert pooled_expected_losses(ally, "ALLY") == 3 * 200_000
    assert pooled_expected_losses(ally, "ALLY", known_at=known_at) == 3 * 200_000
    book.succeed("SELLER", "BUYER", "2012-03-16").into(fund.ledger)
    assert pooled_expected_losses(ally, "ALLY", known_at=known_at) == 2 * 200_000
    assert pooled_expected_losses(fund.api("viewer"), "ALLY", known_at=known_at) == 3 * 200_000


def test_a_buyers_pages_link_to_no_claim_of_its_predecessor(fund):
    two_groups().succeed("SELLER", "BUYER", "2012-01-01").into(fund.ledger)
    buyer = fund.console("viewer", policy_id="BUYER")
    for path in ("/policy", "/policy/worksheet"):
        page = buyer.get(f"{path}?policy_id=BUYER&year=2012").text
        assert "SELLER-1" in page
        assert "claim_id=SELLER-1" not in page
        assert "claim_id=BUYER-1" in page
    assert "claim_id=SELLER-1" in fund.console("viewer").get("/policy?policy_id=BUYER&year=2012").text
