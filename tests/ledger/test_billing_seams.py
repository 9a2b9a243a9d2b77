"""The neighbours of the books in test_billing_faults.py. Class 9431 costs 3% of payroll, and nobody has experience."""

import pytest

from compledger import bundled_plan
from compledger.rules.plans.tables import plan_from_tables, plan_tables
from tests.support.books import Book, amounts
from tests.support.faults import Months

REFUND = {"A": "-258000.00", "B": "-129000.00", "C": "-129000.00"}
RETRO = {"program": "retro", "maximum_ratio": "1.50"}


@pytest.fixture
def months(db):
    return Months(db)


def employer(book, policy_id, premium):
    payroll = str(premium * 100 // 3)
    return book.policy(policy_id, effective_on="2012-01-01").payroll("2012-01-01", "2012-12-31", payroll, policy_id)


def group(**filing):
    """0.32 x 1,200,000 + a death claim of 300,000 is 516,000 under standard premium."""
    book = employer(employer(employer(Book(), "A", 600_000), "B", 300_000), "C", 300_000)
    return book.roster(*"ABC", year=2012, **RETRO | filing).claim("X", "2012-03-01", "A", paid="300000", kind="death")


def deductible(**terms):
    return employer(Book(), "A", 300_000).elect("10000", 2012, "A", **terms).claim("X", "2012-03-01", "A", paid="8000")


def retro(**terms):
    """The minimum premium is 0.32 x 300,000, and the maximum 600,000."""
    book = employer(Book(), "A", 300_000).enrol("retro", 2012, "A", maximum_ratio="2.00", **terms)
    return book.claim("X", "2012-03-01", "A", paid="450000")


def retracting(book, event_type, **where):
    [target] = [one for one in book if one["type"] == event_type and where.items() <= one["data"].items()]
    return book.retract(target["id"])


def cancel(book, policy_id, on):
    return book.add("policy.cancelled", policy_id=policy_id, cancelled_on=on)


def carry(book, policy_id, billed):
    return book.add("retro.carried_over", policy_id=policy_id, policy_year=2012, billed=billed)


def reregister(book, policy_id="A"):
    return book.policy(policy_id, effective_on="2012-01-01")


def report_again(book):
    return book.claim("X", "2012-03-01", "A", kind="death")


# A book, what then goes missing, the code of the hold, and what mends it.
GONE_MISSING = {
    "registration": (
        deductible,
        lambda book: retracting(book, "policy.registered"),
        "policy_not_registered",
        reregister,
    ),
    "retro registration": (
        retro,
        lambda book: retracting(book, "policy.registered"),
        "policy_not_registered",
        reregister,
    ),
    "member's registration": (
        group,
        lambda book: retracting(book, "policy.registered", policy_id="C"),
        "policy_not_registered",
        lambda book: reregister(book, "C"),
    ),
    "claim's report": (deductible, lambda book: retracting(book, "claim.reported"), "claim_not_reported", report_again),
    "claim's policy": (
        deductible,
        lambda book: book.claim("X", "2012-03-01", "a"),
        "policy_not_registered",
        report_again,
    ),
    "group claim's policy": (
        group,
        lambda book: book.claim("X", "2012-03-01", "a"),
        "policy_not_registered",
        report_again,
    ),
    "payroll": (
        retro,
        lambda book: retracting(book, "payroll.reported"),
        "premium_incomplete",
        lambda book: book.payroll("2012-01-01", "2012-12-31", "10000000", "A"),
    ),
    "roster's program": (
        group,
        lambda book: book.roster(*"ABC", year=2012),
        "retro_terms_dropped",
        lambda book: book.roster(*"ABC", year=2012, **RETRO),
    ),
    "program of a roster that replaces a retracted one": (
        group,
        lambda book: retracting(book, "roster.filed").roster(*"ABC", year=2012),
        "retro_terms_dropped",
        lambda book: book.roster(*"ABC", year=2012, **RETRO),
    ),
    "mistyped member": (
        group,
        lambda book: book.roster("A", "B", "c", year=2012, **RETRO),
        "policy_not_registered",
        lambda book: book.roster(*"ABC", year=2012, **RETRO),
    ),
    "every member": (
        group,
        lambda book: book.roster(*"abc", year=2012, **RETRO),
        "policy_not_registered",
        lambda book: book.roster(*"ABC", year=2012, **RETRO),
    ),
    "second roster": (group, lambda book: book.roster("C", group_id="H", year=2012), "on_two_rosters", Book.retract),
    "second program": (group, lambda book: book.elect("500", 2012, "B"), "two_programs_for_one_injury", Book.retract),
    "retro beside a deductible": (
        deductible,
        lambda book: book.enrol("retro", 2012, "A", maximum_ratio="2.00"),
        "two_programs_for_one_injury",
        Book.retract,
    ),
    "predecessor of a retro employer": (
        lambda: reregister(retro(), "P").succeed("P", "A", "2012-02-01").claim("Y", "2012-05-01", "P", paid="900"),
        lambda book: retracting(book, "policy.registered", policy_id="P"),
        "policy_not_registered",
        lambda book: reregister(book, "P"),
    ),
    "plan that a former system billed": (
        deductible,
        lambda book: carry(book, "A", "900"),
        "retro_carried_over_without_plan",
        Book.retract,
    ),
    "successor": (
        lambda: reregister(deductible(), "S").succeed("A", "S", "2012-06-01"),
        lambda book: book.succeed("A", "s", "2012-06-01"),
        "succession_without_effect",
        Book.retract,
    ),
}


@pytest.mark.parametrize(("start", "lose", "code", "mend"), GONE_MISSING.values(), ids=GONE_MISSING)
def test_what_goes_missing_holds_the_year_until_it_is_mended(months, start, lose, code, mend):
    book = start()
    assert months.send(book).bill("2013-12") != {}
    run = months.send(lose(book)).run("2014-01")
    assert (run.invoices, {held.reason.code for held in run.held_years}) == ([], {code})
    assert {held.remedy for held in months.listed("billing_held")} == {run.held_years[0].reason.remedy}
    assert any("is held" in warning for warning in run.warnings)
    run = months.send(mend(book)).run("2014-02")
    assert (run.invoices, run.held_years, months.listed("billing_held"), months.verifies()) == ([], [], [], True)


@pytest.mark.parametrize(
    ("start", "correct"),
    [
        (deductible, lambda book: retracting(book, "deductible.elected")),
        (deductible, lambda book: book.elect("0", 2012, "A")),
        (deductible, lambda book: retracting(retracting(book, "claim.reported"), "payment.made")),
        (retro, lambda book: retracting(book, "program.enrolled")),
        (retro, lambda book: book.leave("retro", "2011-10-31", year=2012, policy_id="A")),
        (group, lambda book: retracting(book, "roster.filed")),
        (group, lambda book: book.roster(*"ABC", year=2012, program="experience")),
    ],
)
def test_a_correction_leaves_no_doubt_and_is_reversed(months, start, correct):
    book = start()
    first = months.send(book).run("2013-12")
    second = months.send(correct(book)).run("2014-01")
    assert [invoice.amount for invoice in second.invoices] == [-invoice.amount for invoice in first.invoices] != []


def test_a_hold_stops_only_its_own_year(months):
    book = deductible().claim("Y", "2013-03-01", "A", paid="700").enrol("retro", 2012, "A", maximum_ratio="2.00")
    assert months.send(book).bill("2013-12") == {"A": "700.00"}


# The deadline for 2012 is Monday, October 31, 2011.
@pytest.mark.parametrize(
    ("start", "notice", "owed", "is_listed"),
    [
        (deductible, lambda book: book.elect("500", 2012, "A", applied_on="2011-10-31"), "500.00", False),
        (deductible, lambda book: book.elect("500", 2012, "A", applied_on="2012-01-01"), "8000.00", True),
        (deductible, lambda book: book.elect("500", 2012, "A"), "500.00", False),
        (deductible, lambda book: book.leave("deductible", "2012-01-01", year=2012, policy_id="A"), "8000.00", True),
        (
            lambda: deductible(applied_on="2012-02-01"),
            lambda book: book.elect("1000", 2012, "A", applied_on="2012-02-01"),
            "1000.00",
            False,
        ),
        (
            lambda: deductible(applied_on="2011-10-20"),
            lambda book: book.leave("deductible", "2011-10-10", year=2012, policy_id="A"),
            "8000.00",
            False,
        ),
        # At 1.50 the maximum is 450,000, and the minimum 0.42 x 300,000.
        (retro, lambda book: book.enrol("retro", 2012, "A", maximum_ratio="1.50"), "324000.00", False),
        (
            retro,
            lambda book: book.enrol("retro", 2012, "A", maximum_ratio="1.50", applied_on="2012-10-01"),
            "450000.00",
            True,
        ),
        (
            lambda: retro(applied_on="2011-10-20"),
            lambda book: book.leave("retro", "2011-10-10", year=2012, policy_id="A"),
            "450000.00",
            False,
        ),
        (group, lambda book: book.roster("B", "C", year=2012, filed_on="2012-06-01", **RETRO), "-258000.00", True),
        (group, lambda book: book.roster("B", "C", year=2012, filed_on="2011-10-31", **RETRO), None, False),
    ],
)
@pytest.mark.parametrize("arrive", [list, reversed], ids=["in order", "backwards"])
def test_a_notice_counts_by_its_date(months, start, notice, owed, is_listed, arrive):
    for one in arrive(notice(start())):
        months.send([one])
    assert months.bill("2013-12").get("A") == owed
    assert bool(months.listed("notice_without_effect")) == is_listed


def test_a_late_withdrawal_does_not_end_renewal_and_a_later_deadline_makes_it_timely(months):
    book = deductible().elect("0", 2013, "A", applied_on="2012-11-15").claim("Y", "2014-03-01", "A", paid="700")
    assert months.send(book).bill("2014-03") == {"A": "8700.00"}
    tables = plan_tables(bundled_plan("illustrative-public"))
    for row in tables["programs"]:
        row["deadline"] = "November 30"
    with months.on() as ledger:
        ledger.load_plan(plan_from_tables(tables))
    assert (months.bill("2014-04"), months.listed("notice_without_effect")) == ({"A": "-700.00"}, [])
    assert months.verifies()


def test_a_renewed_deductible_yields_to_a_retro_group_for_that_year_alone(months):
    book = group().elect("10000", 2011, "A").claim("Y", "2013-03-01", "A", paid="700")
    assert months.send(book).bill("2013-12") == REFUND | {"A": "-257300.00"}


@pytest.mark.parametrize("billed_first", [True, False])
def test_each_evaluation_shares_only_its_difference(months, billed_first):
    book = cancel(group().pay("90000", "2014-03-01", "X"), "C", "2014-06-01")
    if billed_first:
        assert months.send(book).bill("2013-12") == REFUND
        assert months.bill("2014-12") == {"A": "60000.00", "B": "30000.00"}
    else:
        assert months.send(book).bill("2014-12") == {"A": "-198000.00", "B": "-99000.00", "C": "-129000.00"}


def test_with_no_published_em_the_first_billed_one_stays(months):
    book = group().payroll("2007-01-01", "2010-12-31", "80000000", "A")
    first = months.send(book).run("2013-12")
    [line] = first.invoices[0].lines
    assert line.em < 1
    assert months.send(book.claim("OLD", "2009-01-01", "A", paid="900000")).bill("2014-12") == {}
    # Back to the 600,000 of an EM of 1.00.
    months.send(book.publish("1.00", 2012, "A")).run("2015-01")
    with months.on() as ledger:
        assert [str(ledger.statement(policy_id).invoiced) for policy_id in "ABC"] == list(REFUND.values())
    months.send(book.retract()).run("2015-02")
    with months.on() as ledger:
        assert ledger.statement("A").invoiced == first.invoices[0].amount
    assert months.verifies()


def test_a_successor_in_a_retro_group_brings_in_what_follows_the_takeover(months):
    # 184 of 366 days of a premium of 366,000 come in, and so does the later claim.
    book = employer(group(), "P", 366_000).succeed("P", "B", "2012-07-01")
    book.claim("EARLY", "2012-06-30", "P", paid="7", kind="death").claim(
        "LATE", "2012-07-01", "P", paid="41120", kind="death"
    )
    # 0.32 x 1,384,000 + 341,120 - 1,384,000 = -600,000, of which B has 484 parts in 1,384.
    assert months.send(book).bill("2013-12") == {"A": "-260115.61", "B": "-209826.59", "C": "-130057.80"}


def test_a_migrated_plan_bills_what_its_former_system_had_not(months):
    book = retro().add("history.started", policy_id="A", starts_on="2016-06-30")
    assert [held.reason.code for held in months.send(book).run("2016-07").held_years] == ["retro_not_carried_over"]
    run = months.send(carry(book, "A", "400000")).run("2016-08")
    assert (run.invoices, run.held_years) == ([], [])
    assert months.bill("2016-12") == {"A": "50000.00"}
    # Only what this ledger billed is ever credited.
    assert months.send(book.recover("300000", "2016-09-01", "X")).bill("2017-01") == {"A": "-50000.00"}
    assert "250000.00 more" in months.listed("carried_over_exceeds_owed")[0].message


def test_a_migrated_group_needs_every_members_figure(months):
    book = cancel(group().pay("90000", "2014-03-01", "X"), "C", "2014-02-01")
    for policy_id in "ABC":
        book.add("history.started", policy_id=policy_id, starts_on="2014-06-30")
    carry(carry(book, "A", "-258000"), "C", "-129000")
    assert months.send(book).bill("2014-12") == {}
    assert months.send(carry(book, "B", "-129000")).bill("2015-01") == {"A": "60000.00", "B": "30000.00"}


def test_a_corrected_successor_takes_over_the_bill(months):
    book = reregister(reregister(deductible(), "WRONG"), "RIGHT")
    assert months.send(book).bill("2012-03") == {"A": "8000.00"}
    book.succeed("A", "WRONG", "2012-04-01").pay("1500", "2012-04-09", "X")
    assert months.send(book).bill("2012-04") == {"WRONG": "1500.00"}
    run = months.send(book.succeed("A", "RIGHT", "2012-04-01")).run("2012-05")
    assert (amounts(run), months.verifies()) == ({"RIGHT": "1500.00", "WRONG": "-1500.00"}, True)


def test_an_imports_guess_at_effective_on_excludes_no_claim(months):
    book = Book().policy("A", effective_on="2012-06-01", time="1900-01-02T00:00:00Z").elect("500", 2012, "A")
    assert months.send(book.claim("X", "2012-03-01", "A", paid="80")).bill("2012-06") == {"A": "80.00"}
    assert months.listed("claim_without_coverage") == []


def test_a_late_withdrawal_does_not_undo_the_funds_removal(months):
    book = (
        retro()
        .leave("retro", "2012-06-01", "removed", 2012, "A")
        .leave("retro", "2012-07-01", year=2012, policy_id="A")
    )
    assert (months.send(book).bill("2012-12"), len(months.listed("notice_without_effect"))) == ({}, 1)


def test_only_the_succession_that_closes_a_circle_has_no_effect(months):
    book = reregister(deductible(), "S").succeed("A", "S", "2012-04-01").succeed("S", "A", "2012-05-01")
    assert months.send(book).bill("2012-06") == {"S": "8000.00"}
    assert [found.policy_id for found in months.listed("succession_without_effect")] == ["S"]


def test_a_later_succession_does_not_bring_a_cancelled_member_back_into_an_evaluation(months):
    book = reregister(cancel(group(), "C", "2013-06-01"), "S")
    assert months.send(book).bill("2013-12") == {"A": "-344000.00", "B": "-172000.00"}
    assert months.send(book.succeed("C", "S", "2014-02-01")).bill("2014-02") == {}


def test_premium_follows_the_payroll_to_the_successor(months):
    book = employer(employer(Book(), "P", 366_000), "S", 300_000).succeed("P", "S", "2012-07-01")
    with months.send(book).on("2013-01-05") as ledger:
        assert [premium.modified_premium for premium in ledger.premiums(2012)] == [182_000, 484_000]


def test_an_application_after_a_timely_withdrawal_starts_afresh(months):
    book = deductible(applied_on="2011-10-01").leave("deductible", "2011-10-31", year=2012, policy_id="A")
    assert months.send(book.elect("500", 2012, "A", applied_on="2011-11-01")).bill("2012-03") == {"A": "500.00"}


def renewed():
    return employer(Book(), "A", 300_000).elect("10000", 2011, "A").claim("X", "2012-03-01", "A", paid="8000")


LATE = "2013-01-20"
# A book, what is sent after its bill to get out of it, and the exception that says why that fails.
LATE_ESCAPES = {
    "into a retro plan": (
        renewed,
        lambda book: book.enrol("retro", 2012, "A", maximum_ratio="1.50", applied_on=LATE),
        "notice_without_effect",
    ),
    "into a retro group": (renewed, lambda book: book.roster("A", year=2012, filed_on=LATE, **RETRO), "billing_held"),
    "by repeating an election": (
        deductible,
        lambda book: book.elect("10000", 2012, "A", applied_on=LATE).elect("0", 2012, "A", applied_on=LATE),
        "notice_without_effect",
    ),
    "by repeating an enrolment": (
        retro,
        lambda book: book.enrol("retro", 2012, "A", maximum_ratio="2.00", applied_on=LATE).enrol(
            "retro", 2012, "A", maximum_ratio="1.50", applied_on=LATE
        ),
        "notice_without_effect",
    ),
    "by repeating a roster": (
        group,
        lambda book: book.roster(*"ABC", year=2012, filed_on=LATE, **RETRO).roster(
            *"BC", year=2012, filed_on=LATE, **RETRO
        ),
        "notice_without_effect",
    ),
}


@pytest.mark.parametrize(("start", "escape", "exception"), LATE_ESCAPES.values(), ids=LATE_ESCAPES)
def test_there_is_no_late_way_out(months, start, escape, exception):
    book = start()
    assert months.send(book).bill("2013-12") != {}
    assert months.send(escape(book)).bill("2014-01") == {}
    assert months.listed(exception)
    assert months.verifies()


@pytest.mark.parametrize(
    ("book", "code"),
    [
        (group().roster("A", group_id="H", year=2012, filed_on=LATE), "on_two_rosters"),
        (
            retro()
            .elect("10000", 2011, "A")
            .add("deductible.carried_over", policy_id="A", policy_year=2012, billed="9"),
            "two_programs_for_one_injury",
        ),
        (carry(reregister(retro(), "S").succeed("A", "S", "2013-01-01"), "S", "9"), "retro_carried_over_without_plan"),
        (carry(Book(group()[:-2]), "A", "-258000"), "retro_claims_missing"),
    ],
    ids=["late second roster", "deductible billed elsewhere", "carried over under the successor", "no claims yet"],
)
def test_a_first_bill_is_held_too(months, book, code):
    run = months.send(book).run("2013-12")
    assert (run.invoices, {held.reason.code for held in run.held_years}) == ([], {code})


def test_a_predecessor_that_was_never_registered_holds_nothing(months):
    book = retro().payroll("2012-01-01", "2012-12-31", "900", "P").succeed("P", "A", "2012-02-01")
    assert months.send(book).bill("2012-12") == {"A": "450000.00"}
    assert months.send(book.pay("5", "2013-02-01", "X")).bill("2013-12") == {"A": "5.00"}


def test_a_member_taken_off_waits_for_a_group_whose_last_member_is_contested(months):
    book = group()
    months.send(book).run("2013-12")
    assert months.send(book.roster("A", year=2012, **RETRO).roster("A", group_id="H", year=2012)).bill("2014-01") == {}
