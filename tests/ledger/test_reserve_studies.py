"""Triangles of the ledger's own claims, studies of them, and files of triangles."""

import io
import json
from pathlib import Path

import pytest
from openpyxl import load_workbook

from compledger import Assumptions, Ledger, Segment, read_triangle
from compledger.events.codes import Code
from compledger.events.errors import LedgerError, NotFound, UsageError
from compledger.rules.reserving import annuities, liability
from compledger.services.files.mortality import read_mortality
from tests.rules.test_reserves import developing
from tests.support.books import Book, D

END = "2011-12-31"
AT_TEN = Assumptions.of({"discount_rate": "0.1", "payments_at": "end"})


def cells(ledger, measure="paid", as_of=END, **segment):
    found = {}
    for cell in ledger.triangle(measure, as_of=as_of, of=Segment.of(segment)):
        found.setdefault(cell.origin, {})[cell.age_months] = cell.value
    return found


def test_each_part_of_the_book(ledger):
    book = developing().policy("FIRM", "private").roster("FIRM").claim("F", "2011-03-01", "FIRM", kind="death")
    book.pay("1000", "2011-04-01", "F", "indemnity").pay("70", "2011-08-01", "F", "expense").into(ledger)
    assert cells(ledger)["2011"] == {12: 1300}
    for segment in ({"policy_id": "FIRM"}, {"group_id": "G"}, {"employer_type": "private"}, {"kind": "death"}):
        assert cells(ledger, **segment) == {"2011": {12: 1000}}
    by_category = [cells(ledger, category=name)["2011"][12] for name in ("medical", "indemnity", "expense")]
    assert by_category == [300, 1000, 70]
    assert cells(ledger, period="policy-year", employer_type="private") == {"2010": {6: 0, 18: 1000}}
    quarters = cells(ledger, period="accident-quarter", policy_id="FIRM")
    assert quarters == {"2011Q1": {3: 0, 6: 1000, 9: 1000, 12: 1000}}
    assert cells(ledger, diagonal_month=6)["2009"] == {6: 100, 18: 100, 30: 165, 36: 165}
    assert cells(ledger, kind="permanent_total") == {}
    # 70 of expense on 1,795 of losses.
    assert "3.90%" in ledger.study(as_of=END)["summary"][1]["item"]
    for segment, cause in (
        ({"period": "policy-year"}, "choose one employer type"),
        ({"net": True, "category": "medical"}, "whole claim"),
        ({"group_id": "H"}, "no group 'H'"),
        ({"kind": "bad"}, "kind"),
    ):
        with pytest.raises((UsageError, NotFound), match=cause):
            cells(ledger, **segment)


def test_counts_severities_and_diagnostics(ledger):
    book = developing().claim("late", "2009-12-01", reported_on="2010-02-01").reserve("60", "2010-02-02", "late")
    book.status("closed", "2010-12-31", "A").status("open", "2011-01-01", "A").into(ledger)
    expected = {
        "reported-count": [1, 2, 2],
        "closed-count": [0, 1, 0],
        "paid-severity": [100, 75, D("82.50")],
        "incurred-severity": [100, 105, D("112.50")],
        "closure-rate": [0, D("0.5"), 0],
        "paid-to-incurred": [1, D("0.7143"), D("0.7333")],
        "average-case-reserve": [0, 60, 30],
    }
    assert {measure: list(cells(ledger, measure)["2009"].values()) for measure in expected} == expected


def test_payroll_is_the_exposure_and_only_past_injuries_are_a_liability(ledger):
    book = Book().policy().payroll("2010-01-01", "2010-12-31", "36500").claim("A", "2010-03-01", paid="100")
    book.pay("300", "2011-01-05", "A").claim("B", "2011-03-01", paid="50").into(ledger)
    # 100 a day is carried on, so 730 is expected of the whole year, and three quarters of it is still to come.
    study = ledger.study(as_of="2011-06-30", assumptions=Assumptions.of({"expected_loss_rates": {"default": 2}}))
    assert study["selected"][-1]["ultimate"] == D("597.50")
    assert study["summary"][0]["nominal"] == D("298.75") - 50
    book.add("event.retracted", event_id=book[-2]["id"], claim_id="B").into(ledger)
    assumed = Assumptions.of({"expected_loss_rates": {"default": 2}})
    assert ledger.reserves("selected", as_of="2011-06-30", assumptions=assumed)[-1].ultimate == D("547.50")


def with_deductible():
    """Incurred doubles in the second year. 2010 has two claims of 1,000, with 400 paid on each."""
    book = Book().policy().elect("1500", 2010, aggregate_limit="2500")
    book.claim("A", "2009-03-01", paid="1000").pay("1000", "2010-03-01", "A")
    for key in "BC":
        book.claim(key, "2010-03-01", paid="400").reserve("600", "2010-12-01", key)
    return book


def test_net_of_deductibles_within_the_stop_loss(ledger):
    with_deductible().reserve("5000", "2011-02-01", "B").pay("1200", "2011-03-01", "B").into(ledger)
    # B's 1,600 and C's 400 bring 1,900. On incurred, 1,500 and 1,000 reach the limit.
    assert cells(ledger, net=True)["2010"] == {12: 0, 24: 100}
    assert cells(ledger, "incurred", net=True)["2010"] == {12: 0, 24: 6400 - 2500}


def test_what_deductible_employers_will_still_owe(ledger):
    with_deductible().into(ledger).bill("2010-06", invoice_date="2010-07-01")
    [year] = ledger.reimbursements(as_of="2010-12-31")
    assert (year.policy_year, year.billed, year.owed_on_paid, year.owed_on_incurred) == (2010, 800, 800, 2000)
    # Each claim grows to 2,000, of which the employer owes 1,500.
    assert (year.projected, year.still_to_bill, year.above_stop_loss) == (2500, 1700, 500)


def test_a_roll_forward_by_hand(ledger):
    moved = developing().into(ledger).roll_forward("2010-12-31", END, assumptions=AT_TEN)
    # 100 was unpaid, all due in a year. 2009 and 2010 then cost 15 + 30 more, and 33 is still to come on 2010.
    assert [(str(row["nominal"]), str(row["discounted"])) for row in moved["roll_forward"]] == [
        ("100.00", "90.91"),
        ("-445.00", "-445.00"),
        ("528.00", "503.31"),
        ("78.00", "75.00"),
        ("0.00", "9.09"),
        ("0.00", "0.00"),
        ("261.00", "233.31"),
    ]
    assert [(row["expected"], row["actual"]) for row in moved["actual_against_expected"][:2]] == [(0, 15), (100, 130)]


def test_a_saved_study_is_reproduced_whatever_arrives_later(ledger, monkeypatch):
    book = developing()
    book.into(ledger)
    first = ledger.study(as_of=END, assumptions=AT_TEN, save_as="At ten")
    ledger.study(as_of=END, assumptions=Assumptions(discount_rate=0), save_as="At nothing")
    book.pay("999", "2010-01-01", "A").into(ledger)
    assert ledger.study(as_of=END, assumptions=AT_TEN).exhibits != first.exhibits
    lines = {row["item"]: row["discounted"] for row in ledger.roll_forward(1, 2)["roll_forward"]}
    assert (lines["Change of discount rate"], lines["Change in estimate"]) == (261 - D("233.31"), 0)

    ledger.export(archive := io.BytesIO())
    with Ledger(":memory:", create=True) as copy:
        copy.restore(io.BytesIO(archive.getvalue()))
        again = copy.saved_study(1)
        assert (again.exhibits, again.reproduced, copy.verify().ok) == (first.exhibits, True, True)
        assert [one.name for one in copy.studies()] == ["At ten", "At nothing"]
    monkeypatch.setattr(liability, "present_value", lambda *_: 1.0)
    differing = ledger.saved_study(1)
    assert (differing.reproduced, differing["summary"][0]["discounted"]) == (False, "233.31")
    assert differing.warnings[1:] == first.warnings
    assert [warning.code for warning in differing.warnings[:2]] == [Code.STUDY_NOT_REPRODUCED, Code.SAVED_WITHOUT_CODE]
    with pytest.raises(NotFound, match="no study 3"):
        ledger.saved_study(3)


def test_a_triangles_own_warning_is_saved_as_text_and_reproduced(memory):
    Path("t.csv").write_text("origin,12,24,36\n2009,100,,165\n2010,200,330\n2011,300")
    outside = read_triangle("t.csv")
    assert [warning.code for warning in outside.warnings] == [Code.TRIANGLE_CELLS_EMPTY]
    saved = memory.study(of=outside, save_as="With a gap")
    again = memory.saved_study(1)
    assert again.reproduced
    assert again.warnings == saved.warnings
    assert outside.warnings[0] in again.warnings


def for_life(book, key="P", kind="permanent_total", **award):
    terms = {"birth_year": 1961, "amount": "420", "frequency": "weekly"} | award
    book.claim(key, "2011-01-10", "FIRM", kind=kind).reserve("300000", "2011-02-01", key, "indemnity")
    return book.add("benefit.awarded", claim_id=key, effective_on="2011-02-01", **terms)


def test_ohios_annuity_example(ledger):
    book = for_life(for_life(Book().policy("FIRM", "private")), "Q", birth_year=1900)
    book.claim("R", "2011-01-10", "FIRM", kind="death").into(ledger)
    exact, too_old, unknown = ledger.life_benefits(as_of=END)
    assert (exact.age, exact.factor, exact.present_value, exact.difference) == (50, D("793.3"), 333_186, 33_186)
    assert ledger.life_benefits(as_of=END, whole_factors=True)[0].present_value == 333_060
    assert [(one.present_value, one.problem) for one in (too_old, unknown)] == [
        (None, "The table has no age 111"),
        (None, "No benefit.awarded"),
    ]
    assert (too_old.problem.code, unknown.problem.code) == (Code.AGE_NOT_IN_TABLE, Code.BENEFIT_NOT_AWARDED)


def test_a_users_own_mortality_table(memory):
    for_life(Book().policy("FIRM", "private"), amount="1000", frequency="yearly").into(memory)
    Path("q.csv").write_text("age,qx\n50,0.45\n51,0.56\n52,1\n")
    # 0.55 / 1.1 + 0.242 / 1.21
    assert memory.life_benefits(as_of=END, mortality="q.csv", rate=D("0.1"))[0].present_value == 700
    assert annuities.factor(read_mortality(Path("q.csv")), D("0.1"), 50, "monthly") == D("13.9")
    for text, cause in (("50,0.1\n52,1", "every age"), ("50,1.2", "row 2"), ("50,0\n50,1", "row 3")):
        Path("q.csv").write_text(f"age,qx\n{text}\n")
        with pytest.raises(LedgerError, match=cause):
            memory.life_benefits(mortality="q.csv", rate=D("0.1"))


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        ("year,age_months,value\n2011,12,300\n2009,12,100\n2009,24,150\n2009,36,165\n2010,12,200\n2010,24,330", []),
        ("Accident Year,12,24,36\n2009,100,150,165\n2010,200,330,\n2011,300,,\nTotal,600,480,165", []),
        ("Paid losses\n\nAY;1;2;3\n2009;100,00;150,00;165,00\n2010;200,00;330,00\n2011;300,00", []),
        (",12 months,24 months,36 months\n2009,$100,$150,$165\n2010,200,330\n2011,300", []),
        ("origin,0,1,2\n2009,100,50,15\n2010,200,130\n2011,300", ["--incremental"]),
        ("origin,lag,paid\n2009,1,100\n2009,2,50\n2009,3,15\n2010,1,200\n2010,2,130\n2011,1,300", ["--incremental"]),
    ],
)  # fmt: skip
def test_an_outside_triangle_needs_no_database(cli, text, flags):
    Path("t.csv").write_text(text)
    rows = cli("reserves", "--triangle", "t.csv", *flags, "--format", "json").json
    assert [(row["accident_year"], row["ultimate"]) for row in rows] == [
        (2009, "165.00"),
        (2010, "363.00"),
        (2011, "528.00"),
    ]
    assert [path.name for path in Path().iterdir()] == ["t.csv"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("origin,12,24\n2009,1,abc", "row 2.*24.*abc"),
        ("origin,12,24\n2009,1,NaN", "row 2.*NaN"),
        ("origin,12,24\nlast,1,2", "row 2.*not a year"),
        ("origin,12,24\n2009,1,2\n2009,1,3", "row 3.*earlier row"),
        ("origin,12,24\n2009,1,2\n2010Q1,1", "mixes years and quarters"),
        ("origin,12,24\n", "no figures"),
        ("origin,twelve,24\n2009,1,2", "row 1.*twelve.* is not an age"),
        ("origin,12,2a\n2009,1,2", "row 1.*2a.* is not an age"),
        ("origin,12,20,36\n2009,1,2,3", "age of 20 months"),
        ("a,b\n1,2", "needs columns"),
    ],
)
def test_a_damaged_triangle_is_refused_with_its_place(text, cause):
    Path("t.csv").write_text(text)
    with pytest.raises(LedgerError, match=f"t.csv.*{cause}"):
        read_triangle("t.csv")


def test_the_commands(ledger, cli):
    developing().into(ledger)
    for period in ("accident-year", "accident-quarter"):
        asked = "--as-of", END, "--period", period
        cli("triangle", *asked, "--format", "csv", "-o", "own.csv")
        inside, outside = (cli("reserves", *a, "--format", "json").json for a in (asked, ("--triangle", "own.csv")))
        assert [row["ultimate"] for row in inside] == [row["ultimate"] for row in outside]
    Path("a.toml").write_text('discount_rate = 0.1\npayments_at = "end"\n')
    study = "reserves", "study", "--as-of", END, "--assumptions", "a.toml"
    assert "233.31" in cli(*study, "--save", "=June").out
    assert cli("reserves", "studies", "1", "--exhibit", "summary", "--format", "json").json[0]["nominal"] == "261.00"
    cli("reserves", "studies", "1", "--format", "xlsx", "-o", "study.xlsx")
    book = load_workbook("study.xlsx")
    assert (book["summary"]["C2"].value, book["about"]["B2"].value, book["about"]["B2"].data_type) == (
        233.31,
        "=June",
        "s",
    )
    assert "Change in estimate" in cli("reserves", "roll-forward", "2010-12-31", "1").out
    assert "-0.231" in cli("reserves", "backtest", "--diagonals", "1", "--as-of", END).out
    assert [cli("reserves", name, "--format", "json").json for name in ("annuities", "deductibles")] == [[], []]
    assert "--exhibit" in cli(*study, "--format", "csv", status=2).err


def test_the_routes(server):
    api, asked = server.api(), {"assumptions": json.loads(AT_TEN.model_dump_json())}
    developing().into(server.ledger)
    part = {"as_of": END, "policy_id": "CITY"}
    saved = api.post("/api/v1/reserves/studies", params=part | {"name": "June"}, json=asked).json()
    [again] = api.get("/api/v1/reserves/studies?number=1").json()
    assert (again["exhibits"], again["reproduced"]) == (saved["exhibits"], True)
    assert api.post("/api/v1/reserves/study", params=part, json=asked).json()["exhibits"] == saved["exhibits"]
    refused = api.post("/api/v1/reserves/study", json={"assumptions": {"discount_rate": 4}})
    assert (refused.status_code, "discount_rate" in refused.text) == (422, True)
