"""What a confined token is given, and what is withheld, where its data meets another employer's."""

import json
import re
from urllib.parse import quote

import pytest

from compledger import Ledger
from tests.conftest import TODAY
from tests.support.books import Book, D, plan_like
from tests.support.marked_book import BUYERS_OWN, FUTURE, MOVED_CLAIM, marks_of
from tests.support.serving import serving

API = "/api/v1"


@pytest.mark.parametrize("token", [{"policy_id": "BUYER"}, {"group_id": "OURS"}], ids=["buyer", "sponsor"])
def test_what_is_now_anothers_is_refused(marked, token):
    api = marked.server.api("viewer", **token)
    addresses = [f"{route}?claim_id={MOVED_CLAIM}" for route in ("claim", "claim/timeline", "events")]
    for policy_id in ("PROMISED", "UNSOLD", "FORMER"):
        addresses += [f"{route}?policy_id={policy_id}&as_of={FUTURE}" for route in ("claims", "statement", "retro")]
    assert {api.get(f"{API}/{address}").status_code for address in addresses} == {403}
    supposed = f"{API}/em?policy_id=BUYER&year=2013&as_of={FUTURE}&known_at={quote(marked.before_corrections)}"
    for claim_id in (marks_of("PROMISED").claim, MOVED_CLAIM):
        assert api.get(f"{supposed}&without_claim={claim_id}").status_code == 404


def test_what_is_rightly_its_own_is_as_the_fund_sees_it(marked):
    fund = marked.server.api("viewer")
    buyer = marked.server.api("viewer", policy_id="BUYER")
    fellow = marked.server.api("viewer", policy_id="FELLOW")
    sponsor = marked.server.api("viewer", group_id="OURS")

    def same(client, address, fields=None):
        [theirs] = client.get(f"{API}/{address}").json()
        [whole] = fund.get(f"{API}/{address}").json()
        assert whole.get("status") != "incomplete"
        return all(theirs[field] == whole[field] for field in fields or whole)

    figures = ["em", "group_id", "group_em", "individual_em", "claims", "payroll", "premium", "minimum_em"]
    for year, as_of in [(2011, "2010-03-31"), (2011, TODAY), (2013, TODAY), (2013, "2012-09-30")]:
        assert same(buyer, f"em?policy_id=BUYER&year={year}&as_of={as_of}", figures)
        assert same(sponsor, f"em?policy_id=BUYER&year={year}&as_of={as_of}")
        assert same(fellow, f"em?policy_id=FELLOW&year={year}&as_of={as_of}")
    # The pool leaves out what a fellow member is yet to take over, which subtraction would give away.
    assert not same(fellow, f"em?policy_id=FELLOW&year=2013&as_of={FUTURE}", ["steps"])
    assert same(sponsor, "em?policy_id=SWITCHER&year=2013", ["em", "individual_em", "claims", "premium"])
    assert same(buyer, "statement?policy_id=BUYER")
    [sheet] = buyer.get(f"{API}/em?policy_id=BUYER&year=2013&as_of={FUTURE}").json()
    assert {marks_of(policy_id).claim for policy_id in BUYERS_OWN} <= {claim["claim_id"] for claim in sheet["claims"]}

    past, whole = (client.get(f"{API}/group?group_id=OURS&year=2011").json() for client in (sponsor, fund))
    assert past | {"members": past["members"][:2]} == whole | {"members": whole["members"][:2]}
    assert {key for key, value in past["members"][2].items() if value is not None} == {"policy_id", "standing"}


def test_an_invoice_keeps_its_total_and_the_lines_of_a_succession_that_stands(marked):
    [invoice] = marked.server.api("viewer", policy_id="BUYER").get(f"{API}/invoices?month=2011-04").json()
    # Each predecessor had one new claim of 250.
    assert invoice["amount"] == "500.00"
    assert [(line["policy_id"], line["claim_id"], line["amount"]) for line in invoice["lines"]] == [
        ("BOUGHT", f"{marks_of('BOUGHT').claim}-2", "250.00"),
        ("(withheld)", None, "250.00"),
    ]


def test_a_sponsor_gets_no_former_members_share_of_a_retro_adjustment(marked):
    evaluation = marked.server.api("viewer", group_id="POOL").get(f"{API}/retro?group_id=POOL").json()[0]
    shares = {share.pop("policy_id"): share for share in evaluation["members"]}
    assert shares["QUITTER"] == {"standard_premium": None, "adjustment": None, "em": None}
    assert shares["STAYER"]["adjustment"] is not None


def test_a_sponsor_gets_its_members_result_in_a_rival_group_and_none_of_that_groups_totals(marked):
    [sheet] = marked.server.api("viewer", group_id="OURS").get(f"{API}/em?policy_id=SWITCHER&year=2013").json()
    assert [step["step"] for step in sheet["steps"] if step["step"].startswith("Group")] == ["Group EM"]
    assert (sheet["group_id"], sheet["status"]) == ("(withheld)", "projected")
    evaluation = marked.server.api("viewer", group_id="POOL").get(f"{API}/retro?policy_id=STAYER").json()[-1]
    assert (evaluation["policy_year"], evaluation["limited_losses"], evaluation["working"]) == (2008, None, "")
    assert evaluation["members"][0]["adjustment"] is not None


def test_events_keep_their_modelled_fields_and_a_retraction_finds_its_event(marked):
    api = marked.server.api("viewer", policy_id="BUYER")
    events = api.get(f"{API}/events?claim_id=claim-that-came").json()
    [retracted] = (one for one in events if one["standing"] == "retracted")
    [retraction] = (one for one in events if one["type"] == "event.retracted")
    payment = {"payment_id": "twice", "paid_on": "2009-04-04", "category": "medical", "amount": "20"}
    assert json.loads(retracted["body"])["data"] == {"claim_id": "claim-that-came", **payment}
    assert json.loads(retraction["body"])["data"] == {"claim_id": "claim-that-came", "event_id": retracted["event_id"]}
    assert {(one["source"], one["recorded_by"]) for one in events} == {(None, None)}
    assert len({one["event_id"] for one in events}) == len(events)


def test_the_console_keeps_no_answer_from_one_token_for_another(marked):
    consoles = [marked.server.console("viewer", **token) for token in ({}, {"policy_id": "SELLER"}, {})]
    pages = [console.get("/exceptions?print=yes").text for console in consoles]
    assert [marks_of("FELLOW").claim in page for page in pages] == [True, False, True]


def test_a_buyer_sees_the_seller_from_the_day_that_the_succession_takes_effect(db):
    book = Book().city("BUYER").city("SELLER").elect("25000", 2008, "SELLER")
    book.claim("S1", "2008-05-05", "SELLER", paid="9000").succeed("SELLER", "BUYER", "2011-09-01")
    with Ledger(db, create=True, on_warning=[].append) as ledger:
        book.into(ledger).bill("2011-01", invoice_date="2011-02-01")

    def seen_on(today):
        with Ledger(db, today=today, on_warning=[].append) as ledger, serving(ledger) as server:
            api = server.api("viewer", policy_id="BUYER")
            [sheet] = api.get(f"{API}/em?policy_id=BUYER&year=2011&as_of=2011-12-31").json()
            [statement] = api.get(f"{API}/statement?policy_id=BUYER&as_of=2011-12-31").json()
            # The server's connections go back to a pool, and must not stay confined.
            assert ledger.statement("BUYER", as_of="2011-12-31").predecessors_owe == D("9000")
        return sheet["expected_losses"], [claim["claim_id"] for claim in sheet["claims"]], statement["predecessors_owe"]

    # Each has expected losses of 206,000.
    assert seen_on("2011-08-31") == ("206000.00", [], "0.00")
    assert seen_on("2011-09-01") == ("412000.00", ["S1"], "9000.00")


def test_a_claim_corrected_to_another_employer_is_gone_from_what_was_once_known(server, db):
    known_at = server.ledger.freshness().last_event_at
    api = server.api("viewer", policy_id="TWP1")
    address = f"{API}/claims?policy_id=TWP1&known_at={known_at}"
    assert "T1" in api.get(address).text
    correction = {"claim_id": "T1", "policy_id": "CITY", "injury_date": "2008-04-04", "kind": "lost_time"}
    Book().add("claim.reported", "2012-06-01T00:00:00Z", **correction).into(server.ledger)
    assert "T1" not in api.get(address).text
    assert "now another employer's" in api.get(address).headers["ledger-warning"]
    assert "T1" in server.api("viewer").get(address).text


def test_a_sponsor_can_check_no_roster_that_has_a_former_member(marked):
    api = marked.server.api("viewer", group_id="OURS")
    checks = [api.post(f"{API}/group/check?group_id=OURS&year={year}", json={}) for year in (2011, 2012)]
    assert [check.status_code for check in checks] == [403, 200]


def test_a_policy_on_two_rosters_is_listed_to_a_sponsor_by_its_id_alone(server):
    Book().roster("TWP3", group_id="RIVALS").into(server.ledger)
    api = server.api("viewer", group_id="TOWNSHIPS")
    check = api.post(f"{API}/group/check?group_id=TOWNSHIPS&year=2010", json={}).json()
    [contested] = (one for one in check["members"] if one["policy_id"] == "TWP3")
    assert (contested["name"], contested["premium"]) == (None, None)
    assert contested["reasons"] == ["it is on another group's roster for that year"]


def test_a_missing_d_ratio_names_only_the_employers_own_class(server):
    plan = plan_like("illustrative-ncci", 2011, {"d_ratios": "class_code,split_point,d_ratio"})
    own, others = (row.class_code for row in plan.classes[:2])
    book = Book().roster("A", "B", year=2011)
    for policy_id, class_code in (("A", own), ("B", others)):
        book.policy(policy_id, "private").payroll("2007-07-01", "2010-06-30", "900000000", policy_id, class_code)
    book.into(server.ledger).load_plan(plan)
    for token, named in (({}, {own, others}), ({"policy_id": "A"}, {own})):
        [row] = server.api("viewer", **token).get(f"{API}/em?year=2011&policy_id=A").json()
        assert set(re.findall(r"for class (\w+)", " ".join(row["problems"]))) == named
