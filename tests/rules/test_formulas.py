"""The split formulas, `plan impact`, and that every way of reaching an EM agrees under any formula and conditions."""

import random
from datetime import date, timedelta
from functools import cache
from pathlib import Path

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from compledger import Ledger, LedgerError, WhatIf
from compledger.services.files.plan_folders import write_plan
from tests.support.books import FIRST_BOOK, Book, D, answers, plan_like
from tests.support.examples import examples
from tests.support.random_books import CLASSES, POLICIES, random_book


def plan(formula, rate, d_ratio, split, **parameters):
    point = split.split(",")[1]
    tables = {
        "classes": f"class_code,base_rate,expected_loss_rate 9431,3,{rate}",
        "d_ratios": f"class_code,split_point,d_ratio 9431,{point},{d_ratio}",
        "split": f"expected_losses_from,split_point,weighting,ballast,maximum_em {split}",
    }
    return plan_like(f"illustrative-{formula}", 2011, tables, **parameters)


def employer(payroll, lost_time=(), medical_only=(), **more):
    book = Book().policy(employer_type="private").payroll("2008-01-01", "2008-12-31", payroll)
    for number, (kind, paid) in enumerate(
        [*(("lost_time", p) for p in lost_time), *(("medical_only", p) for p in medical_only)]
    ):
        book.add("claim.reported", claim_id=f"C{number}", policy_id="CITY", injury_date="2008-05-01", kind=kind, **more)
        book.pay(paid, "2008-06-01", f"C{number}")
    return book


def figures(sheet):
    return {step.step.partition("(")[2].rstrip(")"): step.result for step in sheet.steps}


def test_cas_exam_8_of_2016_question_10(ledger):
    ledger.load_plan(plan("ncci", "2.02", "0.17", "1,5000,0.14,28000,"))
    sheet = employer(5_000_000, (29_000, 90_000, 1_500), (30_500, 45_000)).into(ledger).worksheet("CITY", 2011)
    assert (sheet.em, figures(sheet)["Ap"], figures(sheet)["Ae"]) == (D("1.03"), 14_500, 128_650)
    # The 1,500 claim is all primary: 1,500 / 129,000. With none: (0.86 x 83,830 + 28,000) / 129,000.
    assert (sheet.claims[2].points, sheet.minimum_em) == (D("1.16"), D("0.78"))
    assert ledger.worksheet("CITY", 2011, what_if=WhatIf.of(without_claims=["C1"])).em == D("0.90")


def test_the_abcs_of_experience_rating(memory):
    memory.load_plan(plan("ncci", "1", str(D(56_172) / 176_190)[:20], "1,15000,0.14,47400,"))
    sheet = employer(17_619_000, (46_985, 15_000, 15_000, 15_000, 8_584)).into(memory).worksheet("CITY", 2011)
    assert [figures(sheet)[name] for name in ("E", "Ee", "Ap", "Ae")] == [176_190, 120_018, 68_584, 31_985]
    assert sheet.em == D("1.00")


def test_ohios_proposed_split_plan(memory):
    memory.load_plan(plan("split", "1", "0.3", "2000,10000,,,"))
    sheet = employer(10_000_000, (200_000, 4_000)).into(memory).worksheet("CITY", 2011)
    # Zp = 104,900 / 132,890 and Ze = 135,700 / 1,637,475. Ap is 14,000, and Ae 165,000 after the 175,000 limit.
    # 1 + 0.789375 x -0.16 + 0.082871 x 0.95 = 0.952428.
    assert [figures(sheet)[name] for name in ("Zp", "Ze", "Ap", "Ae")] == [
        D("0.789375"),
        D("0.082871"),
        14_000,
        165_000,
    ]
    assert (sheet.em, sheet.period_start) == (D("0.95"), date(2006, 1, 1))


def test_californias_formula_and_the_period_of_57_to_21_months(memory):
    memory.load_plan(plan("california", "1", "0.3", "10000,15000,,,"))
    book = employer(10_000_000, (200_000, 4_000, 100))
    for key, injured in {
        "EARLY": "2007-06-30",
        "FIRST": "2007-07-01",
        "LAST": "2010-06-30",
        "LATE": "2010-07-01",
    }.items():
        book.claim(key, injured, paid="1250")
    sheet = book.into(memory).worksheet("CITY", 2011)
    # Less 250 each: 14,750 + 3,750 + 0 + 1,000 + 1,000. (20,500 + 70,000) / 100,000.
    assert (figures(sheet)["Ap"], sheet.em, sheet.survey_date) == (20_500, D("0.91"), date(2010, 12, 31))


def test_an_accident_a_maximum_a_small_employer_and_a_missing_d_ratio(memory):
    memory.load_plan(plan("ncci", "1", "0.3", "5000,5000,0.1,20000,1.40"))
    book = employer(1_000_000, (140_000,) * 3, accident_id="fire").policy("SMALL", "private")
    sheet = book.into(memory).worksheet("CITY", 2011)
    assert (figures(sheet)["Ap"], figures(sheet)["Ae"], sheet.em) == (10_000, 290_000, D("1.40"))
    assert memory.worksheet("SMALL", 2011).em == 1
    memory.load_plan(plan_like("illustrative-ncci", 2011, {"classes": "class_code,expected_loss_rate 9431,1"}))
    assert "no D-ratio for class 9431" in memory.worksheet("CITY", 2011).problems[0]


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"split": "expected_losses_from,split_point 1,5000"}, "needs its weighting and ballast"),
        ({"split": "x"}, "split.csv has no rows"),
    ],
)
def test_a_formula_needs_its_tables(terms, message):
    with pytest.raises(LedgerError, match=message):
        plan_like("illustrative-ncci", 2011, terms)


def test_plan_impact_shows_who_gains_and_loses_and_loads_nothing(db, cli):
    cli("ingest", FIRST_BOOK)
    classes = "class_code,industry_group,base_rate,expected_loss_rate 9431,2,3,1.03 9433,4,2.56,0.77"
    write_plan(plan_like("ohio-public-2011", 2011, {"classes": classes}), Path("cheaper"))
    rows = cli("plan", "impact", "ohio-public-2011", "cheaper", "--format", "json").json
    # 0.33 less on 5,000,000, at an EM of 0.94.
    assert [row["difference"] for row in rows] == ["-15510.00", "0.00", "0.00", "0.00"]
    assert "Pay less" in cli("plan", "impact", "ohio-public-2011", "cheaper").out
    assert cli("em", "CITY", "--year", 2011, "--format", "json").json[0]["plan"] == "ohio-public-2011"
    assert "nobody in common" in cli("plan", "impact", "ohio-public-2011", "illustrative-ncci", status=2).err


def eventful(seed):
    book, rng = random_book(seed), random.Random(seed)
    for _ in range(rng.randint(2, 9)):
        key, other = rng.sample(POLICIES, 2)
        day, year = date(2008, 1, 1) + timedelta(rng.randrange(1700)), rng.randint(2010, 2012)
        match rng.randrange(8):
            case 0 | 1 | 2:
                book.succeed(key, other, str(day), debtor_in_possession=rng.random() < 0.3)
            case 3:
                book.lapse(str(day), rng.choice([None, str(day + timedelta(50))]), key).publish("0.40", year, key)
            case 4:
                book.add("policy.cancelled", policy_id=key, cancelled_on=str(day))
            case 5:
                book.enrol("one_claim", year, key, claim_id="C1")
            case 6:
                book.enrol("retro", year - 1, key, maximum_ratio="1.50")
            case 7:
                book.retract()
    return book


def _plans(formula):
    codes = [code for some in CLASSES.values() for code in some]
    points = {"split": [10000], "ncci": [15000], "california": [5000, 15000, 40000]}.get(formula)
    for kind in CLASSES:
        if points:
            tables = {
                "classes": "class_code,base_rate,expected_loss_rate " + " ".join(f"{c},1,0.{c[-1]}" for c in codes),
                "d_ratios": "class_code,split_point,d_ratio "
                + " ".join(f"{c},{p},0.{c[0]}" for c in codes for p in points),
            }
            yield plan_like(f"illustrative-{formula}", 2011, tables, employer_type=kind)
        yield from (plan_like(f"illustrative-{kind}", year) for year in (2009, 2010, 2011)[: 2 if points else 3])


every_plan = cache(lambda formula: list(_plans(formula)))


# A smaller seed is no simpler, so there is nothing to shrink.
@settings(max_examples=examples(10), phases=[Phase.generate])
@given(st.integers(0, 10**9), st.sampled_from(["ohio", "ohio", "split", "ncci", "california"]))
def test_the_view_the_worksheet_its_path_and_its_history_agree_in_any_order(seed, formula):
    book, said = eventful(seed), []
    for batches in (
        [book],
        [some for one in [random.Random(seed).sample(book, len(book))] for some in (one[::3], one[1::3], one[2::3])],
    ):
        with Ledger(":memory:", create=True, today="2012-06-15", on_warning=lambda _: None) as ledger:
            for one in every_plan(formula):
                ledger.load_plan(one)
            for batch in batches:
                assert not ledger.ingest(batch).rejected
            said.append((answers(ledger, (2011, 2012), (None,)), ledger.bill("2012-05").invoices))
            if batches == [book]:
                continue
            for kept in list(ledger.current_modifiers()):
                key, year = kept.policy_id, kept.policy_year
                sheet = ledger.worksheet(key, year)
                assert (kept.em, kept.status, kept.group_id) == (sheet.em, sheet.status, sheet.group_id)
                if year == 2012:
                    assert ledger.history(key, year)[-1].em == sheet.em
                    for point in ledger.path(key, year)[::12]:
                        assert point.em == ledger.worksheet(key, year, as_of=point.as_of).em
                    for change in (ledger.change(key, year), ledger.change(key, year, since="2010-03-01")):
                        assert sum(abs(part.points) for part in change.parts if part.cause == "rounding") < 3
                    assert ledger.forecast(key)
                    assert ledger.compare(key, year)
    assert said[0] == said[1]


def test_the_demo_book_uses_each_program(cli):
    assert "Warning" not in cli("demo", "--db", "demo.db").err
    with Ledger("demo.db", on_warning=print) as ledger:
        used = {name for year in (2008, 2009, 2011) for one in ledger.premiums(year) for name in one.programs}
        programs = (
            "small_deductible large_deductible group_experience group_retro retro one_claim drug_free_advanced em_cap"
        )
        assert used == set(programs.split())
        billed = {line.kind for invoice in ledger.invoices() for line in invoice.lines}
        assert (billed, ledger.worksheet("BAKERY", 2011).em) == ({"deductible", "retro", "group_retro"}, D("0.60"))
        assert [one for one in ledger.exceptions() if one.kind.startswith(("program", "notice", "succession"))] == []
