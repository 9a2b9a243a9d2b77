"""The cap's conditions, the One Claim Program, succession, group eligibility and loss ratios."""

from datetime import date

import pytest

from compledger import Refused, WhatIf
from tests.support.books import ROOT, Book, D, amounts, kinds, plan_like, said


def debit(policy_id="CITY"):
    """1 + 0.35 x (450,000 - 185,400) / 185,400 is 1.50. Twice the published 0.47 is 0.94."""
    book = Book().city(policy_id).publish("0.47", policy_id=policy_id)
    for number in range(4):
        book.claim(f"C{number}", "2008-01-01", policy_id, paid="112500")
    return book


@pytest.mark.parametrize(
    ("change", "em"),
    [
        # Conditions are tested on December 1, 2010.
        (lambda b: b, "0.94"),
        (lambda b: b.owe("1", "2010-10-17"), "0.94"),
        (lambda b: b.owe("1", "2010-10-16"), "1.50"),
        (lambda b: b.lapse("2009-11-01", "2010-01-10"), "0.94"),
        (lambda b: b.lapse("2009-11-01", "2010-01-11"), "1.50"),
        (lambda b: b.lapse("2010-12-01"), "0.94"),
        (lambda b: b.leave("em_cap", "2011-03-31"), "1.50"),
        (lambda b: b.leave("em_cap", "2011-04-01"), "0.94"),
        (lambda b: b.leave("em_cap", "2011-10-01", "removed"), "1.50"),
        (lambda b: b.leave("em_cap", "2010-03-01", year=2010), "0.94"),
        (lambda b: b.enrol("retro", maximum_ratio="1.50"), "1.50"),
        (lambda b: b.elect("5000").claim("X", "2011-01-01", paid="9"), "0.94"),
    ],
)
def test_the_caps_conditions(memory, change, em):
    assert change(debit()).into(memory).worksheet("CITY", 2011).em == D(em)
    assert [one.em for one in memory.current_modifiers("CITY", 2012)] == [memory.worksheet("CITY", 2012).em]


def test_an_open_lapse_grows_with_the_date_and_the_view_follows(db, monkeypatch, cli):
    monkeypatch.setenv("COMPLEDGER_TODAY", "2010-10-10")
    cli("ingest", debit().lapse("2010-09-01").file())
    for today, em in (("2010-10-10", "0.94"), ("2010-10-11", "1.50")):
        monkeypatch.setenv("COMPLEDGER_TODAY", today)
        cli("refresh")
        assert cli("modifiers", "--year", 2011, "--format", "json").json[0]["em"] == em


def test_a_successor_is_rated_on_both_and_a_combination_has_no_cap(ledger):
    debit("OLD").city().publish("0.47").succeed("OLD", "CITY", "2011-03-01").into(ledger)
    sheet = ledger.worksheet("CITY", 2011)
    assert (sheet.expected_losses, sheet.limited_losses, sheet.cap, len(sheet.claims)) == (412_000, 450_000, None, 4)
    assert "more than one policy's experience" in sheet.steps[-1].working
    assert ledger.worksheet("CITY", 2011, as_of="2011-02-28").expected_losses == 206_000
    assert ledger.worksheet("CITY", 2010).limited_losses == 0
    assert ledger.worksheet("CITY", 2011, known_at="2100-01-01T00:00Z").em == sheet.em
    assert "came with policy OLD" in ledger.change("CITY", 2011, since="2011-02-28").parts[1].description


@pytest.mark.parametrize(
    ("own_payroll", "terms", "cap"),
    [("0", {}, "0.94"), ("2000000", {}, None), ("2000000", {"debtor_in_possession": True}, "0.94")],
)
def test_a_base_rated_successor_or_a_debtor_in_possession_keeps_its_predecessors_cap(memory, own_payroll, terms, cap):
    debit("OLD").city(payroll=own_payroll).succeed("OLD", "CITY", "2010-08-01", **terms).into(memory)
    assert memory.worksheet("CITY", 2011).cap == (cap and D(cap))


def test_a_predecessors_experience_leaves_its_group_and_counts_once(memory):
    book = (
        Book().city("A", "1461000").city("B", "1461000").city("C", "1461000").roster("A", "B").roster("C", group_id="H")
    )
    before = book.into(memory).group("G").expected_losses
    book.succeed("A", "B", "2010-01-01").into(memory)
    assert memory.group("G").expected_losses == before
    book.succeed("A", "C", "2010-01-01").into(memory)
    assert (memory.group("G").expected_losses, memory.group("H").expected_losses) == (before / 2, before)
    assert memory.group("G").members[0].standing == "succeeded"


def test_a_successor_gets_the_bills_and_nothing_is_billed_twice(ledger):
    book = Book().policy().policy("OLD").policy("LAST").elect("1000", policy_id="OLD").elect("500")
    book.claim("A", "2011-01-10", "OLD", paid="300").pay("450", "2011-02-10", "A").pay("900", "2011-03-10", "A")
    book.claim("B", "2011-02-10", paid="80").claim("LATE", "2011-02-01", "OLD", paid="70")
    book.succeed("OLD", "CITY", "2011-02-01").succeed("CITY", "LAST", "2011-03-31").into(ledger)
    assert amounts(ledger.bill("2011-01")) == {"OLD": "300.00"}
    [invoice] = ledger.bill("2011-02").invoices
    assert (invoice.policy_id, [(line.policy_id, line.amount) for line in invoice.lines]) == (
        "CITY",
        # LATE was injured on the day of the takeover, so it is under CITY's deductible.
        [("CITY", 80), ("CITY", 70), ("OLD", 450)],
    )
    assert amounts(ledger.bill("2011-03")) == {"LAST": "250.00"}
    assert (ledger.statement("LAST").predecessors_owe, ledger.statement("OLD").successor_id) == (900, "LAST")
    assert "Claim LATE" in said(ledger, "claim_without_coverage")
    book.retract().into(ledger)
    assert (amounts(ledger.bill("2011-04")), ledger.verify().ok) == ({"CITY": "250.00", "LAST": "-250.00"}, True)


def test_a_succession_in_a_circle_or_to_nobody_has_no_effect(memory):
    book = Book().city("A").city("B").city("C").succeed("A", "B", "2010-01-01").succeed("B", "A", "2010-01-01")
    book.succeed("C", "NOBODY", "2010-01-01").into(memory)
    assert kinds(memory) == ["succession_without_effect"] * 3
    assert {one.expected_losses for one in memory.em(2011)} == {206_000}
    assert (
        "cannot succeed itself"
        in memory.ingest(Book().succeed("A", "A", "2010-01-01", source="x")).rejections[0].reason
    )


@pytest.fixture
def private(memory):
    tables = {"limited_loss_ratios": "credibility_group,industry_group,limited_loss_ratio 4,3,0.5"}
    for year in (2010, 2011):
        memory.load_plan(plan_like("illustrative-private", year, tables))
    return memory


def bakery(paid="9000", group_year=2010):
    """TEL is 600,000 x 1.5% = 9,000: credibility 0.16, TLL 4,500, and claims count up to 12,500."""
    book = Book().policy(employer_type="private").payroll("2006-01-01", "2009-12-31", "600000", class_code="2003")
    book.claim("BIG", "2009-05-01", paid=paid).roster("CITY", year=group_year)
    return book.enrol("one_claim", claim_id="BIG")


def medical(book, *paid):
    for number, amount in enumerate(paid):
        terms = {"claim_id": f"M{number}", "policy_id": "CITY", "injury_date": "2008-01-01", "kind": "medical_only"}
        book.add("claim.reported", **terms).pay(amount, "2008-01-01", f"M{number}")
    return book


@pytest.mark.parametrize(
    ("book", "em", "objection"),
    [
        (bakery(), "0.60", ""),
        (medical(bakery(), 1500, 1500, 1499), "0.60", ""),
        (medical(bakery(), 1500, 1500, 1500), "1.32", "not below its limited expected losses"),
        (medical(bakery(), 0, 0, 0, 0), "1.16", "at most 3"),
        (medical(bakery(), 0, 0, 0, 0).status("denied", "2008-02-01", "M0"), "0.60", ""),
        (bakery().claim("X", "2007-01-01"), "1.16", "all medical only"),
        (bakery("4500"), "1.00", "does not count for more than"),
        (bakery(group_year=2009), "1.16", "not in a group in 2010"),
        # The claim was not yet in the experience for 2010, so that enrolment is no first year.
        (bakery(group_year=2009).enrol("one_claim", 2010, claim_id="BIG"), "1.16", "not in a group in 2010"),
        (bakery().enrol("one_claim", 2008, claim_id="OLD"), "1.16", "designated claim OLD for 2008"),
        (bakery().enrol("one_claim", 2007, claim_id="OLD"), "0.60", ""),
        (bakery().lapse("2011-05-01", "2011-06-11"), "1.16", "lapsed for 41 days"),
        (bakery().lapse("2011-08-01", "2011-09-11"), "0.60", ""),
        (bakery().enrol("one_claim", claim_id="BIG", applied_on="2011-04-30"), "1.16", "after the deadline"),
        (bakery().leave("one_claim", "2011-06-01", "removed"), "1.16", "removed it"),
        (bakery().publish("0.25"), "0.50", ""),
    ],
)
def test_the_one_claim_program(private, book, em, objection):
    # Without it: 1 + 0.16 x (9,000 - 4,500) / 4,500 = 1.16.
    sheet = book.into(private).worksheet("CITY", 2011)
    found = " ".join(text for text in sheet.warnings if "One Claim" in text)
    assert (sheet.em, objection in found, bool(found)) == (D(em), True, bool(objection))
    assert [one.em for one in private.current_modifiers("CITY", 2011)] == [D(em)]
    assert private.history("CITY", 2011)[-1].em == D(em)


def test_one_more_claim_would_end_the_program_and_withdrawing_keeps_the_discount_so_far(private):
    book = bakery().payroll("2011-07-01", "2012-06-30", "366000", class_code="2003")
    assert book.into(private).worksheet("CITY", 2011, what_if=WhatIf.of(new_claims=["0"])).em == D("1.16")
    assert next(one for one in private.compare("CITY", 2011) if one.current).program == "one_claim"
    book.leave("one_claim", "2011-07-11").into(private)
    # Ten days of 1,000 at 4.50, at 0.60 and not 1.16.
    sheet = private.premium("CITY", 2011, as_of="2012-06-30")
    assert (sheet.em, sheet.other_discounts) == (D("1.16"), D("252.00"))


def trades(**classes):
    book = Book()
    for key, code in classes.items():
        book.policy(key, "private").payroll("2011-07-01", "2012-06-30", "1000000", key, code)
    return book


def test_a_roster_is_checked_member_by_member(private):
    # Industry groups 8, 8, 7 and 3.
    book = trades(A="8829", B="9082", C="8017", D="3632", E="8829", F="8829", G="8829", H="8829", I="8829", J="8829")
    book.roster("E", group_id="OTHER", year=2012).lapse("2011-01-01", "2011-03-02", "F").lapse(
        "2011-01-01", "2011-03-01", "A"
    )
    book.owe("200.01", "2012-01-01", "G").owe("200", "2012-01-01", "B").elect("25000", 2012, "I").policy("K")
    book.add("policy.cancelled", policy_id="H", cancelled_on="2012-01-01").succeed("J", "A", "2012-02-01").into(private)
    check = private.check_roster("NEW", 2012, list("ABCDEFGHIJKZ"), as_of="2012-06-30")
    expected = {
        "C": "industry group, 7,",
        "D": "industry group, 3,",
        "E": "another group's roster",
        "F": "lapsed for 60 days",
        "G": "200.01 was past due",
        "H": "no active coverage",
        "I": "a large deductible",
        "J": "no active coverage",
        "K": "not a private employer",
        "Z": "not registered",
    }
    assert {
        one.policy_id: expected[one.policy_id] in one.reasons[0] for one in check.members if not one.eligible
    } == dict.fromkeys(expected, True)
    assert (check.acceptable, check.industry_group, check.deadline) == (False, 8, date(2012, 2, 29))


def test_industries_seven_and_eight_are_each_like_nine_and_a_group_can_be_too_small(memory):
    classes = "class_code,industry_group,base_rate,expected_loss_rate 7,7,50,1 8,8,50,1 9,9,1,1"
    memory.load_plan(plan_like("illustrative-private", 2012, {"classes": classes}, group_minimum_members=3))
    trades(A="0007", B="0008", C="0009").into(memory)

    def check(members, **more):
        return memory.check_roster("G", 2012, list(members), as_of="2012-06-30", **more)

    assert (check("ABC").acceptable, check("ABC").industry_group) == (True, 9)
    assert check("AC").reasons == ["it has 2 eligible members, and needs 3"]
    assert check("ABC", program="retro").acceptable
    assert "510,000.00 must exceed 1,000,000" in check("AC", program="retro").reasons[0]


@pytest.mark.parametrize(("kept", "continuing"), [("ABC", True), ("ABX", False)])
def test_a_group_continues_if_it_keeps_more_than_half(memory, kept, continuing):
    Book().roster(*"ABCD").roster(*kept, year=2011).into(memory)
    assert (memory.group("G", 2010).continuing, memory.group("G", 2011).continuing) == (False, continuing)


def test_a_sponsor_checks_a_file_before_filing_it(cli):
    cli("import", "payroll", ROOT / "examples/spreadsheets/payroll.csv")
    check = ["check-roster", "TOWNSHIPS", "--year", 2010]
    assert "TOWNSHIPS passes" in cli(*check, "--file", ROOT / "examples/spreadsheets/roster.csv").out
    assert "Members rejected: 1" in cli(*check, "--member", "TWP1", "--member", "X", status=1).out
    assert "give its members" in cli(*check, status=1).err


def test_the_funds_2007_loss_ratios(ledger, warned):
    classes = "class_code,industry_group,base_rate,expected_loss_rate 1,1,100,0"
    ledger.load_plan(plan_like("illustrative-private", 2007, {"classes": classes, "break_even": "group_em,factor 1,1"}))
    book = Book().roster("IN", year=2007).policy("UNPAID", "private").claim("U", "2008-01-01", "UNPAID", paid="1")
    for key, incurred, premium in (("IN", 262_883_559, 563_573_441), ("OUT", 290_328_262, 1_104_181_371)):
        book.policy(key, "private").payroll("2007-07-01", "2008-06-30", premium, key, "0001")
        book.claim(key, "2008-06-30", key).pay(incurred, "2009-03-31", key).pay("5000000", "2009-04-01", key)
    rows = book.claim("EARLIER", "2007-06-30", "IN", paid="9000000").into(ledger).loss_ratios(2007)
    assert [(row.rating, row.loss_ratio, row.relativity) for row in rows[:2]] == [
        ("group", D("0.466"), D("1.77")),
        ("non_group", D("0.263"), 1),
    ]
    assert (rows[2].loss_ratio, "UNPAID" in warned[0]) == (D("0.332"), True)
    segments = {by: {row.segment for row in ledger.loss_ratios(2007, by=by)} for by in ("program", "industry", "size")}
    assert segments == {
        "program": {"group_experience", "none", "all"},
        "industry": {"1", "all"},
        "size": {"1,000,000 and over", "all"},
    }
    with pytest.raises(Refused, match="not 21 months old"):
        ledger.loss_ratios(2011)
