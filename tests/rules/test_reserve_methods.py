"""Each method on a triangle small enough to work by hand, and against published answers and chainladder."""

from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from typing import get_args

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from compledger import Assumptions, read_triangle
from compledger.events.codes import Code
from compledger.events.errors import Refused, UsageError
from compledger.projections.reports.reserving.reserves import reserves
from compledger.projections.reports.reserving.studies import backtests, make_study
from compledger.rules.reserving import ranges
from compledger.rules.reserving.assumptions import Method
from compledger.rules.reserving.liability import present_value
from compledger.rules.reserving.method_traits import METHOD_TRAITS, loss_figure
from compledger.rules.reserving.methods import ESTIMATES, Analysis
from compledger.rules.reserving.triangle import MEASURE_TRAITS, Measure
from tests.support.books import D
from tests.support.examples import examples
from tests.support.triangles import (
    CLOSED,
    PAID,
    REPORTED,
    SMALL,
    analysis,
    published,
    quiet_chainladder,
    triangle,
    ultimates,
)

OHIO = Path(__file__).parents[1] / "fixtures" / "ohio_private_medical_only_paid.csv"
# What chainladder calls the triangle of Taylor and Ashe (1983).
TAYLOR_ASHE = "genins"


@pytest.mark.parametrize(
    ("method", "assumed", "expected"),
    [
        # The factors are 1.6 and 1.1, so 1/11 and 0.76/1.76 are unpaid. The ultimate counts are 10, 20 and 25.
        ("paid-development", {}, [363, 528]),
        ("paid-bornhuetter-ferguson", {"expected_loss_rates": {"default": 2}}, [330 + 400 / 11, 300 + 800 * 19 / 44]),
        # 2009 alone is mature, at 1.65 per 100.
        ("paid-bornhuetter-ferguson", {}, [360, 585]),
        ("paid-bornhuetter-ferguson", {"trend": {"severity": "0.1"}}, [363, 300 + 660 * 1.21 * 19 / 44]),
        # 795 paid on 10,000 + 20,000 / 1.1 + 40,000 / 1.76 is 1.5616 per 100.
        ("cape-cod", {}, [358.39, 569.73]),
        # Severities of 12.5, 15, 16.5; 12.5, 16.5; and 15 develop by 1.26 and 1.1.
        ("cumulative-frequency-severity", {}, [18.15 * 20, 20.79 * 25]),
        # Each year's payments per claim are 10, 5, 1.5; 10, 6.5; and 12. They run down by 0.575 and 0.3.
        ("incremental-frequency-severity", {}, [330 + 39, 300 + 172.5 + 51.75]),
        # At equal ages they grow by (10 + 12 + 6.5) / (10 + 10 + 5) = 1.14 a year.
        ("calendar-frequency-severity", {}, [330 + 20 * 1.71, 300 + 25 * (7.106 + 1.9494)]),
        ("trended-frequency-severity", {"trend": {"severity": "0.1"}}, [363, 300 + 25 * (203.5 / 30 + 1.815)]),
        # At the latest closure rates, 60% and 90%, 2009 had paid 133.33 and 157.50, and 2010 252.
        ("berquist-sherman", {}, [330 * 165 / 157.5, 300 * 487.5 / (400 / 3 + 252) * 165 / 157.5]),
        ("selected", {}, [360, 585]),
        ("selected", {"weights": {"2011": {"paid-development": 3, "cape-cod": 1}}}, [360, 396 + 569.73 / 4]),
        ("paid-development", {"paid": {"average": "simple"}}, [363, 300 * 1.575 * 1.1]),
        ("paid-development", {"paid": {"periods": 1}}, [363, 300 * 1.65 * 1.1]),
        ("paid-development", {"paid": {"exclude": [[2010, 12]]}}, [363, 300 * 1.5 * 1.1]),
        ("paid-development", {"paid": {"factors": {"24": "1.2"}}}, [396, 576]),
    ],
)
def test_each_method_by_hand(method, assumed, expected):
    assert ultimates(method, **assumed) == pytest.approx([165, *expected], abs=0.011)


def test_the_index_method_rests_on_the_first_two_years():
    # The fourth year pays 20 / 200 of the first two. Development would give 280 * 260 / 240.
    assert ultimates("incremental-index", triangle(paid=[[100, 200, 240, 260], [100, 200, 280]])) == [260, 300]


def test_a_medial_average_leaves_out_the_highest_and_lowest():
    of = triangle(paid=[[10, 11], [10, 12], [10, 14], [10, 90], [100]])
    assert ultimates("paid-development", of, paid={"average": "medial"})[-1] == 130


def test_the_selection_uses_incurred_losses_until_a_paid_tail_is_assumed():
    of = triangle(paid=PAID, incurred=[[330, 330, 330], [726, 726], [1056]])
    assert ultimates("selected", of) == [330, 726, 1056]
    assert ultimates("selected", of, paid={"tail": "1.2"}) == [198, 435.6, 633.6]
    assert ultimates("incurred-bornhuetter-ferguson", triangle([1, 1, 1], incurred=PAID)) == [165, 345, 371.25]
    # Half of each ultimate lies past the paid factors, and is spread over 25 years. Those factors pay 33 + 180 next.
    assert make_study(of, Assumptions())["payout"][0]["payments"] == 213 + D(165) / 25


def test_ohios_age_to_age_factors_with_its_short_last_diagonal():
    rows = make_study(read_triangle(OHIO), Assumptions())["paid_age_to_age"]
    printed = ["4.500", "3.833", "3.888", "3.798", "3.760", "3.830", "3.508", "3.616"]
    assert [str(row["months_6"]) for row in rows] == printed


def test_ohios_selected_factors_interpolation_and_ultimates():
    selected = dict(zip(range(6, 91, 12), "3.740 1.096 1.026 1.013 1.008 1.006 1.005 1.003".split(), strict=True))  # noqa: SIM905
    of = read_triangle(OHIO)
    chosen = {"factors": selected, "tail": "1.006"}
    assert analysis(of, paid=chosen).pattern("paid").to_ultimate(6) == pytest.approx(4.379, rel=0.003)

    printed = list(map(D, ("4.379", "1.171", "1.068", "1.041", "1.028")))
    links = {6 + 12 * at: printed[at] / printed[at + 1] for at in range(4)}
    pattern = analysis(triangle(first_age=6, paid=[[1]]), paid={"factors": links, "tail": printed[-1]}).pattern("paid")
    found = [float(pattern.to_ultimate(age)) for age in (12, 24, 36, 48)]
    assert found == pytest.approx([1.514, 1.101, 1.052, 1.033], abs=0.001)

    of.origins[-1].exposure = 101_484_00
    assumed = {"paid": chosen | {"to_ultimate": {12: "1.556"}}, "expected_loss_rates": {"2010": 100}}
    for method, answer in (("paid-development", 88_185), ("paid-bornhuetter-ferguson", 92_937)):
        assert reserves(analysis(of, **assumed), method)[-1].ultimate == pytest.approx(answer, abs=1)


def test_every_method_allows_for_a_short_last_diagonal():
    # Every year is alike, and linear interpolation puts 100 / 1.5 at 18 months, so each must find 120.
    of = triangle([1] * 3, paid=[[60, 120, 120], [60, 120, 120], [60, 80]], reported=[[1] * 3, [1] * 3, [1] * 2])
    of.origins[1].ages[-1] = 30
    of.origins[2].ages[-1] = 18
    lacking_figures = ("incurred-development", "incurred-bornhuetter-ferguson", "berquist-sherman")
    for method in ESTIMATES:
        if method in lacking_figures:
            continue
        assert ultimates(method, of, paid={"interpolation": "linear"}) == [120] * 3, method
    with pytest.raises(Refused, match="full last diagonal"):
        ultimates("mack", of)


def test_ohios_discounting():
    assert [round(present_value([20_000] * 5, rate, "end")) for rate in (0.045, 0.04)] == [87_800, 89_036]


def test_ohios_rate_indication():
    rate = {"discount_factor": 1, "expense_load": "1.095", "premium_loads": "0.015", "premium_lag": "0.980"}
    rate |= {"loss_costs": {"baseline": "1.33"}, "current_rate": "1.49", "separate_load": "0.06"}
    [row] = make_study(triangle(paid=PAID), Assumptions.of({"rate": rate}))["indication"]
    assert (row["rate"], row["change"], row["with_separate_load"]) == (D("1.51"), D("0.013"), D("1.57"))


def test_an_indication_from_the_books_own_loss_costs():
    # Loss costs of 1.65, 1.815 and 1.32 grow 10% a year for 3, 2 and 1 years. Payroll weighs them 1, 2 and 4.
    assumed = {"weights": {"default": {"paid-development": 1}}, "trend": {"frequency": "0.1"}, "discount_rate": 0}
    rows = make_study(SMALL, Assumptions.of(assumed | {"paid_to_paid": "0.1"}))["indication"]
    costs = [1.452, (3 * 2.19615 + 4 * 1.452) / 7, 2.19615]
    assert [float(row["loss_cost"]) for row in rows] == pytest.approx(costs, abs=0.0001)
    assert [row["rate"] for row in rows] == [D("1.60"), D("1.95"), D("2.42")]


def test_the_liability_by_hand():
    assumed = {"discount_rate": "0.1", "payments_at": "end", "paid_to_paid": "0.2", "assets": 350, "medical_share": 1}
    study = make_study(triangle(paid=PAID), Assumptions.of(assumed))
    # 33 + 180 is paid next year and 48 the year after: 213 / 1.1 + 48 / 1.21.
    assert [row["payments"] for row in study["payout"]] == [213, 48]
    assert [(str(row["nominal"]), str(row["discounted"])) for row in study["summary"]] == [
        ("261.00", "233.31"),
        ("52.20", "46.66"),
        ("313.20", "279.97"),
        ("350.00", "350.00"),
        ("1.117", "1.250"),
    ]
    cases = {row["case"]: float(row["discounted"]) for row in study["sensitivity"]}
    assert cases["Discount rate 9.00%"] == round(213 / 1.09 + 48 / 1.09**2, 2)
    assert cases["Medical inflation +1% a year"] == round(213 * 1.01 / 1.1 + 48 * (1.01 / 1.1) ** 2, 2)
    # On the last diagonal 15 + 130 was paid, where the factors expect 15 + 120.
    assert [(row["actual"], row["expected"]) for row in study["calendar"]] == [(50, 60), (145, 135)]


def test_a_backtest_by_hand():
    # A year ago the one factor was 1.5, so 200 was to bring 100. It brought 130.
    rows, _ = backtests(triangle(paid=PAID), Assumptions.of({"paid": {"factors": {12: "1.65"}}}), 1)
    assert (rows[0].method, rows[0].predicted, rows[0].actual, rows[0].error) == (
        "paid-development",
        100,
        130,
        D("-0.231"),
    )
    with pytest.raises(Refused, match="needs 4 ages"):
        backtests(SMALL, Assumptions(), 2)


@pytest.mark.parametrize(
    ("name", "unpaid", "error"),
    [pytest.param(TAYLOR_ASHE, 18_680_856, 2_447_095, id="taylor_ashe"), pytest.param("raa", 52_135, 26_909, id="raa")],
)
def test_macks_published_answers(name, unpaid, error):
    rows = reserves(analysis(read_triangle(published(name))), "mack")
    assert (round(sum(row.unpaid for row in rows)), round(rows[0].total_standard_error)) == (unpaid, error)


def test_the_bootstrap_is_seeded_and_near_the_published_error():
    of = read_triangle(published(TAYLOR_ASHE))
    first, again, other = (reserves(analysis(of, seed=seed), "bootstrap") for seed in (1, 1, 2))
    assert first == again != other
    # England and Verrall (1999) give 16% of the reserve.
    assert float(first[0].total_standard_error) / 18_680_856 == pytest.approx(0.16, abs=0.01)


def test_a_range_for_one_more_year_by_hand():
    # The first factor is 2, with a variance of (10 ** 2 + 10 ** 2) / 100 / 2 = 1. So 400 brings 400, with a mean
    # squared error of 400 + 400 ** 2 / 300.
    of = triangle(paid=[[100, 190, 200, 210], [100, 200, 230], [100, 210], [400]])
    assert ranges.mack(analysis(of), "paid", {3: 1}).origins[3].standard_error == pytest.approx(100 * (2800 / 3) ** 0.5)
    late_starter = triangle(paid=[[0] * 5, [100, 190, 200, 210], [100, 200, 230], [100, 210], [400]])
    assert ranges.mack(analysis(late_starter)).total == ranges.mack(analysis(of)).total
    whole, first = (ranges.bootstrap(analysis(of), "paid", until).origins[3] for until in (None, {3: 1}))
    assert 0 < first.standard_error < whole.standard_error


@pytest.fixture
def chainladder():
    with quiet_chainladder() as module:
        yield module


def in_chainladder(chainladder, of, figure="paid"):
    import pandas as pd

    cells = [(o.label, str(o.year + at), o.value(figure, at) / 100) for o in of.origins for at in range(len(o.ages))]
    return chainladder.Triangle(pd.DataFrame(cells, columns=["o", "d", "v"]), "o", "d", "v", cumulative=True)


def test_chainladder_takes_a_zero_for_a_gap_and_the_ledger_does_not(chainladder):
    of = triangle(paid=[[0, 150, 165], [200, 330], [300]])
    assert chainladder.Development().fit(in_chainladder(chainladder, of)).ldf_.values.ravel()[0] == pytest.approx(
        330 / 200
    )
    assert analysis(of).pattern("paid").links[0].selected == Fraction(480, 200)


@pytest.mark.parametrize("curve", ["inverse-power", "weibull"])
def test_fitted_tails_agree_with_chainladder(chainladder, curve):
    of = read_triangle(published("raa"))
    fitted = chainladder.TailCurve(curve.replace("-", "_"), extrap_periods=25).fit(in_chainladder(chainladder, of))
    assert analysis(of, paid={"tail": curve}).pattern("paid").tail == pytest.approx(fitted.tail_.iloc[0, 0])


def test_methods_on_exposure_agree_with_chainladder(chainladder):
    of = read_triangle(published("friedland_wc_self_insurer"))
    paid = in_chainladder(chainladder, of)
    payroll = paid.latest_diagonal * 0 + 1
    payroll.values = payroll.values * [[one.exposure / 100] for one in of.origins]
    for method, model in (
        ("cape-cod", chainladder.CapeCod()),
        ("paid-bornhuetter-ferguson", chainladder.BornhuetterFerguson(apriori=25)),
    ):
        expected = list(model.fit(paid, sample_weight=payroll).ultimate_.values.ravel())
        assert ultimates(method, of, expected_loss_rates={"default": 2500}) == pytest.approx(expected)
    assert [row["method"] for row in make_study(of, Assumptions(), with_ranges=False)["methods"]][:-1] == [*ESTIMATES]


@pytest.mark.parametrize(
    ("method", "of", "assumed", "cause"),
    [
        ("cape-cod", triangle(paid=PAID), {}, "needs payroll"),
        ("berquist-sherman", triangle(paid=PAID, reported=REPORTED), {}, "closed counts"),
        ("incurred-development", SMALL, {}, "needs incurred losses"),
        ("mack", SMALL, {}, "at least 4 ages"),
        ("paid-development", triangle(paid=[[1, 2], [1]]), {"paid": {"tail": "weibull"}}, "No weibull tail fits"),
        ("paid-development", SMALL, {"paid": {"factors": {18: 2}}}, "no factor starts at 18"),
        ("selected", SMALL, {"weights": {"2010": {"cape-cod": 0}}}, "add up to nothing"),
        ("selected", SMALL, {"paid": {"tial": 1}}, "paid.tial"),
    ],
)
def test_a_refusal_names_its_cause(method, of, assumed, cause):
    with pytest.raises((Refused, UsageError), match=cause):
        ultimates(method, of, **assumed)


@st.composite
def awkward(draw):
    size = draw(st.integers(1, 5))
    cell = st.sampled_from([0, 0, 1, 5, 5, 7, 90, -3, 10**9, None])
    names = draw(st.sampled_from([["paid"], ["incurred"], ["paid", "incurred", "reported", "closed"]]))
    cell = draw(st.sampled_from([cell, cell.filter(lambda v: v is not None and v >= 0), st.just(0), st.just(5)]))
    figures = {name: [[draw(cell) for _ in range(size - place)] for place in range(size)] for name in names}
    return triangle([draw(st.sampled_from([0, 1000, 1000])) for _ in range(size)], **figures)


@settings(max_examples=examples(120))
@given(awkward(), st.sampled_from([{}, {"average": "medial"}, {"tail": "inverse-power"}, {"tail": "weibull"}]))
def test_an_awkward_triangle_gives_finite_figures_or_a_refusal(of, paid):
    assumed = Assumptions.of({"paid": paid, "simulations": 100})
    for work in (
        *(lambda m=m: list(map(vars, reserves(Analysis(of, assumed), m))) for m in get_args(Method)),
        lambda: [row for one in make_study(of, assumed, with_ranges=False).exhibits for row in one.rows],
        lambda: list(map(vars, backtests(of, assumed, 1)[0])),
    ):
        try:
            rows = work()
        except Refused:
            continue
        assert all(value.is_finite() for row in rows for value in row.values() if isinstance(value, Decimal))


def test_no_zero_is_silent():
    for of in (triangle(paid=[[0, 0], [0]]), triangle(paid=[[5, 10], [0]]), triangle(paid=[[5, -10], [3]])):
        reserves(found := analysis(of), "paid-development")
        assert any("Nothing is paid" in text or "zero or less" in text for text in found.warnings)
    for of in (triangle(paid=[[5]]), triangle(paid=[[5, 5], [3]])):
        reserves(found := analysis(of), "paid-development")
        assert "shows no development" in found.warnings[0]


@pytest.mark.parametrize(
    ("method", "of", "assumed", "code"),
    [
        ("paid-development", triangle(paid=[[5, 5], [3]]), {}, Code.NO_DEVELOPMENT),
        ("paid-development", triangle(paid=[[5, 10], [0]]), {}, Code.NO_LOSSES_TO_DEVELOP),
        ("paid-development", triangle(paid=[[5, -10], [3]]), {}, Code.LOSSES_NOT_POSITIVE),
        ("paid-development", SMALL, {}, Code.TRIANGLE_LACKS_INCURRED),
        ("paid-development", SMALL, {"expected_loss_rates": {"1999": 1}}, Code.ASSUMED_ORIGIN_UNKNOWN),
        ("paid-development", triangle(paid=[[5]], incurred=[[9]]), {}, Code.IBNR_NEGATIVE),
        ("cape-cod", triangle([10, 10, 0], paid=PAID), {}, Code.EXPOSURE_MISSING),
        ("cape-cod", triangle([10, 10, 0], paid=PAID), {}, Code.NO_ULTIMATE),
        ("paid-bornhuetter-ferguson", triangle([10], paid=[[0]]), {}, Code.EXPECTED_LOSS_RATE_MISSING),
    ],
)
def test_a_warning_carries_the_code_of_its_cause(method, of, assumed, code):
    analysed = analysis(of, **assumed)
    reserves(analysed, method)
    assert code in [warning.code for warning in analysed.warnings]


def test_a_study_tells_a_missing_method_from_a_missing_range_or_exhibit():
    codes = {warning.code for warning in make_study(triangle(paid=PAID), Assumptions()).warnings}
    assert {Code.METHOD_LEFT_OUT, Code.RANGE_NOT_AVAILABLE, Code.EXHIBIT_LEFT_OUT} <= codes


def test_every_method_and_measure_has_its_traits():
    assert tuple(METHOD_TRAITS) == get_args(Method)
    assert tuple(MEASURE_TRAITS) == get_args(Measure)
    assert [method for method, traits in METHOD_TRAITS.items() if traits.has_range] == list(ranges.RANGE_METHODS)
    assert loss_figure("mistyped") == "paid"


@pytest.mark.parametrize("method", ESTIMATES)
def test_a_methods_traits_say_what_it_cannot_do_without(method):
    traits = METHOD_TRAITS[method]

    def runs(*, with_counts, with_exposure):
        figures = {traits.figure: PAID}
        if with_counts:
            figures |= {"reported": REPORTED, "closed": CLOSED}
        exposure = [1, 1, 1] if with_exposure else ()
        try:
            ultimates(method, triangle(exposure, **figures))
        except Refused:
            return False
        return True

    assert runs(with_counts=False, with_exposure=True) is not traits.needs_counts
    assert runs(with_counts=True, with_exposure=False) is not traits.needs_exposure
