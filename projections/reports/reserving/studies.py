"""Puts together a reserve study, a roll-forward and a back-test. The `*_exhibits` modules make a study's tables."""

from collections.abc import Iterator
from contextlib import contextmanager

from compledger.events.codes import Code
from compledger.events.errors import Refused
from compledger.events.notices import Notice
from compledger.projections.reports.reserving import development_exhibits, liability_exhibits, method_exhibits
from compledger.projections.reports.reserving.reserves import money, ratio, reserves
from compledger.projections.reports.reserving.study import Backtest, Row, Study
from compledger.rules.money import dollars
from compledger.rules.reserving.assumptions import Assumptions
from compledger.rules.reserving.backtest import Outcome, backtest
from compledger.rules.reserving.liability import Liability
from compledger.rules.reserving.methods import Analysis
from compledger.rules.reserving.roll_forward import emergence, roll_forward, years_from
from compledger.rules.reserving.triangle import Triangle


def make_study(triangle: Triangle, assumptions: Assumptions, *, with_ranges: bool = True) -> Study:
    """Every exhibit that a triangle supports, with a warning for each that it does not."""
    if not triangle.origins:
        raise Refused("There are no claims to study")
    analysis = Analysis(triangle, assumptions)
    study = Study(triangle.as_of, triangle.about)
    selected = reserves(analysis, "selected")

    liability = None
    with _if_possible(analysis):
        liability = Liability(analysis)
        liability_exhibits.add_summary(study, liability)
    method_exhibits.add_selected(study, analysis, selected)
    method_exhibits.add_methods(study, analysis, with_ranges=with_ranges)
    if liability is not None:
        liability_exhibits.add_payout(study, liability)
        liability_exhibits.add_sensitivity(study, liability)
        with _if_possible(analysis):
            liability_exhibits.add_indication(study, liability)

    for figure in ("paid", "incurred", "reported"):
        if analysis.has(figure):
            with _if_possible(analysis):
                development_exhibits.add_factors(study, analysis, figure)
                development_exhibits.add_age_to_age(study, triangle, figure)
    development_exhibits.add_measures(study, triangle)
    with _if_possible(analysis):
        development_exhibits.add_calendar_effects(study, analysis)

    study.add("assumptions", "Assumptions", _assumption_rows(assumptions))
    study.warnings = analysis.warnings
    return study


@contextmanager
def _if_possible(analysis: Analysis) -> Iterator[None]:
    """Turns the refusal of an exhibit into a warning, so that the rest of the study stands."""
    try:
        yield
    except Refused as refusal:
        analysis.warn(Code.EXHIBIT_LEFT_OUT, f"{refusal}.")


def _assumption_rows(assumptions: Assumptions) -> list[Row]:
    """Each setting that has a value: those within a section first, as `section.name`, and then the others."""
    in_sections = {}
    at_top_level = {}
    for name, value in assumptions.model_dump(mode="json").items():
        if isinstance(value, dict):
            for inner_name, inner_value in value.items():
                in_sections[f"{name}.{inner_name}"] = inner_value
        else:
            at_top_level[name] = value
    settings = in_sections | at_top_level
    return [{"setting": name, "value": str(value)} for name, value in settings.items() if value not in (None, {}, [])]


def make_roll_forward(earlier: Analysis, later: Analysis) -> Study:
    """Why unpaid losses moved between two analyses of the same claims, and actual against expected."""
    first_day = earlier.triangle.as_of
    last_day = later.triangle.as_of
    if first_day is None or last_day is None or first_day > last_day:
        raise Refused("A roll-forward runs from an earlier date of the ledger to a later one")
    # A saved study keeps its segment only as this description.
    if earlier.triangle.about != later.triangle.about:
        raise Refused(f"One study is of {earlier.triangle.about}, and the other of {later.triangle.about}")
    opening = Liability(earlier)
    closing = Liability(later)
    study = Study(last_day, f"{later.triangle.about}, since {first_day}")

    lines = [
        {"item": line.item, "nominal": dollars(line.nominal), "discounted": dollars(line.discounted)}
        for line in roll_forward(opening, closing, years_from(first_day, last_day))
    ]
    study.add("roll_forward", "Roll-forward of unpaid losses", lines, "The first six lines add up to the last.")
    comparisons = [
        {
            "figure": growth.figure,
            "origin": growth.origin,
            "expected": money(growth.expected),
            "actual": dollars(growth.actual),
            "difference": money(growth.actual - growth.expected),
        }
        for growth in emergence(opening, closing)
    ]
    study.add("actual_against_expected", "Actual against expected", comparisons)

    if not all(origin.is_complete("paid") for origin in earlier.origins):
        text = "Some policies were unknown on the earlier date, so all that they have paid shows among the payments."
        later.warn(Code.HISTORY_STARTS_LATER, text)
    study.warnings = list(dict.fromkeys(earlier.warnings + later.warnings))
    return study


def backtests(triangle: Triangle, assumptions: Assumptions, diagonals: int) -> tuple[list[Backtest], list[Notice]]:
    """A row for each method, with the latest diagonals held out, and the warnings."""
    outcomes, warnings = backtest(triangle, assumptions, diagonals)
    return [_backtest_row(outcome) for outcome in outcomes], warnings


def _backtest_row(outcome: Outcome) -> Backtest:
    error = None
    if outcome.actual:
        error = (outcome.predicted - outcome.actual) / abs(outcome.actual)
    return Backtest(
        method=outcome.method,
        predicted=money(outcome.predicted),
        actual=dollars(outcome.actual),
        error=ratio(error, 3),
        origins_tested=outcome.tested,
        within_range=outcome.held,
    )
