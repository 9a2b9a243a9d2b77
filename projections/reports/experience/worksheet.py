"""One policy's modifier with all of its working, so that a person can follow it with a calculator."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import Annotated

from sqlalchemy import Connection

from compledger.events.marks import AsId, AsProse, Label
from compledger.projections.reads.confinement import confinement_of
from compledger.projections.reads.policies import one_policy, published_em
from compledger.projections.reports.experience.calculator import EmCalculator
from compledger.projections.reports.experience.modifiers import Modifier, modifier
from compledger.projections.reports.experience.ranges import outlook
from compledger.projections.reports.experience.what_if import WhatIf, suppose
from compledger.projections.reports.experience.worksheet_steps import steps
from compledger.projections.reports.pricing.accounts import accounts_of
from compledger.projections.reports.pricing.premiums import PremiumSheet, sheet_of
from compledger.rules.book.payroll import Stretch, payroll_by_class
from compledger.rules.experience.calculation import EmCalculation
from compledger.rules.experience.inputs import RatingInputs
from compledger.rules.experience.losses import Loss, expected_losses
from compledger.rules.experience.modification import Modification
from compledger.rules.money import dollars, rounded
from compledger.rules.plans.plan import Plan
from compledger.rules.pricing.exposure import latest_base_premium
from compledger.rules.steps import Step


@dataclass(frozen=True)
class PayrollLine:
    """One class's payroll in one year of the experience period, and the losses that are expected of it."""

    year: int
    class_code: Annotated[AsId[str], Label("Class")]
    description: AsProse[str | None]
    industry_group: Annotated[int | None, Label("Industry")]
    carried_on: bool
    payroll: Decimal
    expected_loss_rate: Annotated[Decimal | None, Label("Rate per $100")]
    expected_losses: Decimal | None


@dataclass(frozen=True)
class ClaimLine:
    """One claim of the experience period.

    `points` is what it adds to the modifier before rounding, in hundredths. `cost` is a year's premium for that.
    """

    claim_id: str
    injury_date: date
    accident_id: str | None
    incurred: Decimal
    limited: Decimal | None
    group_limited: Decimal | None
    points: Decimal | None
    cost: Decimal | None


@dataclass(frozen=True)
class Worksheet(Modifier):
    """One policy's modifier with all of its working.

    `what_if` lists what was supposed, if anything, and `actual_em` is the modifier with nothing supposed.
    `likely_em` is what a projected modifier is likely to be on its survey date, and `low_em` to `high_em` is its 80%
    range. They are None for any other status, and where a warning says why.
    """

    employer_type: str
    period_start: date
    period_end: date
    survey_date: date
    valued_on: date
    max_claim_value: Decimal | None
    limited_loss_ratio: Decimal | None
    cap: Decimal | None
    published_em: Decimal | None
    minimum_em: Decimal | None
    controllable_em: Decimal | None
    controllable_cost: Decimal | None
    base_premium: Decimal | None
    cost_basis: str | None
    what_if: list[str]
    actual_em: Decimal | None
    payroll: list[PayrollLine]
    claims: list[ClaimLine]
    steps: list[Step]
    formula: str | None
    premium: PremiumSheet
    likely_em: Decimal | None = None
    low_em: Annotated[Decimal | None, Label("80% from")] = None
    high_em: Annotated[Decimal | None, Label("80% to")] = None


def worksheet(
    connection: Connection,
    policy_id: str,
    policy_year: int,
    as_of: date,
    what_if: WhatIf | None = None,
    *,
    has_whole_book: bool = True,
) -> Worksheet:
    """One policy's modifier with its working, under any suppositions. Only the whole book can give it a range."""
    policy = one_policy(connection, policy_id)
    calculator = EmCalculator(connection, policy_year, as_of)
    actual = calculator.calculation(policy)
    calculation = actual
    suppositions: list[str] = []
    if what_if:
        calculation, suppositions = suppose(connection, calculator, actual, what_if)
    inputs = calculation.inputs
    [account] = accounts_of(connection, [calculation])
    base_premium, cost_basis = _base_premium(inputs, account.reported)
    minimum_em = _minimum_em(calculation)
    controllable_em = None
    controllable_cost = None
    if calculation.em is not None and minimum_em is not None:
        controllable = Fraction(calculation.em) - Fraction(minimum_em)
        controllable_em = rounded(controllable, 2)
        if base_premium is not None:
            controllable_cost = dollars(controllable * base_premium)
    supposed_claims = what_if.claim_values if what_if else ()
    ahead = outlook(connection, calculation, fixed_claims=supposed_claims, has_whole_book=has_whole_book)
    summary = modifier(calculation)
    return Worksheet(
        **vars(replace(summary, warnings=[*summary.warnings, *ahead.warnings])),
        employer_type=policy.employer_type,
        period_start=inputs.period.first_day,
        period_end=inputs.period.last_day,
        survey_date=inputs.period.survey_date,
        valued_on=max(inputs.period.valued_on, policy.known_from),
        max_claim_value=calculation.own.max_claim_value,
        limited_loss_ratio=calculation.own.limited_loss_ratio,
        cap=calculation.rating.cap,
        published_em=published_em(connection, policy_id, policy_year),
        minimum_em=minimum_em,
        controllable_em=controllable_em,
        controllable_cost=controllable_cost,
        base_premium=dollars(base_premium),
        cost_basis=cost_basis,
        what_if=suppositions,
        actual_em=actual.em,
        payroll=list(_payroll_lines(inputs)),
        claims=list(_claim_lines(calculation, base_premium)),
        steps=list(steps(calculation, confinement_of(connection))),
        formula=inputs.plan.parameters.formula if inputs.plan else None,
        premium=sheet_of(account),
        likely_em=ahead.likely_em,
        low_em=ahead.low_em,
        high_em=ahead.high_em,
    )


def _base_premium(inputs: RatingInputs, reported: list[Stretch]) -> tuple[Fraction | None, str | None]:
    """The premium that prices a point of EM, and what it rests on. A new successor's is its predecessors'."""
    if inputs.plan is None:
        return None, None
    if not reported and inputs.predecessors:
        reported = inputs.payroll
    return latest_base_premium(inputs.plan, reported)


def _minimum_em(calculation: EmCalculation) -> Decimal | None:
    """The EM that the policy would have with no claims of its own."""
    plan = calculation.inputs.plan
    applied = calculation.applied
    if plan is None or applied.exact is None:
        return None
    own_claims = applied.counted(plan, calculation.inputs.losses)
    return calculation.em_if(applied.without(own_claims))


def _payroll_lines(inputs: RatingInputs) -> Iterator[PayrollLine]:
    carried = inputs.period.carried(inputs.payroll)
    for year in inputs.period.years():
        for is_carried, stretches in ((False, inputs.payroll), (True, carried)):
            by_class = payroll_by_class(stretches, year.first_day, year.last_day)
            for class_code, payroll in sorted(by_class.items()):
                yield _payroll_line(inputs.plan, year.first_day.year, class_code, payroll, is_carried)


def _payroll_line(plan: Plan | None, year: int, class_code: str, payroll: Fraction, is_carried: bool) -> PayrollLine:
    row = plan.class_rows.get(class_code) if plan else None
    expected = None
    if plan and class_code in plan.loss_rates:
        expected = expected_losses(plan, {class_code: payroll}).total
    return PayrollLine(
        year=year,
        class_code=class_code,
        description=row.description if row else None,
        industry_group=row.industry_group if row else None,
        carried_on=is_carried,
        payroll=dollars(payroll),
        expected_loss_rate=row.expected_loss_rate if row else None,
        expected_losses=dollars(expected),
    )


def _claim_lines(calculation: EmCalculation, base_premium: Fraction | None) -> Iterator[ClaimLine]:
    plan = calculation.inputs.plan
    group = calculation.group
    effects = _claim_effects(calculation)
    for loss in sorted(calculation.inputs.losses, key=lambda loss: (loss.injury_date, loss.claim_id)):
        points = None
        cost = None
        if loss in effects:
            points = rounded(effects[loss] * 100, 2)
            if base_premium is not None:
                cost = dollars(effects[loss] * base_premium)
        yield ClaimLine(
            claim_id=loss.claim_id,
            injury_date=loss.injury_date,
            accident_id=loss.accident_id,
            incurred=dollars(loss.incurred),
            limited=_limited_alone(plan, calculation.own, loss),
            group_limited=_limited_alone(plan, group.modification, loss) if group else None,
            points=points,
            cost=cost,
        )


def _limited_alone(plan: Plan | None, modification: Modification, loss: Loss) -> Decimal | None:
    """A claim after its own limit, and before any on its accident."""
    if plan is None:
        return None
    return dollars(modification.limited(plan, [loss._replace(accident_id=None)]))


def _claim_effects(calculation: EmCalculation) -> dict[Loss, Fraction]:
    """How much lower the unrounded EM would be without each claim. Empty if there is no EM."""
    plan = calculation.inputs.plan
    applied = calculation.applied
    if plan is None or applied.exact is None or calculation.em is None:
        return {}
    by_accident = defaultdict(list)
    for loss in calculation.inputs.losses:
        by_accident[loss.accident_id].append(loss)
    with_all = calculation.unrounded(applied.exact)
    effects = {}
    for loss in calculation.inputs.losses:
        # A catastrophe's limit is on the whole accident, so a claim's part is found by leaving it out of that.
        together = [loss] if loss.accident_id is None else by_accident[loss.accident_id]
        rest = [other for other in together if other is not loss]
        counted = applied.counted(plan, together) - applied.counted(plan, rest)
        effects[loss] = with_all - calculation.unrounded(applied.without(counted))
    return effects


def claim_fields_shown(sheet: Worksheet) -> list[str]:
    """The fields of `ClaimLine` that a table of this worksheet's claims has a use for."""
    names = ["claim_id", "injury_date"]
    if any(claim.accident_id for claim in sheet.claims):
        names.append("accident_id")
    names += ["incurred", "limited"]
    if sheet.group_id:
        names.append("group_limited")
    return [*names, "points", "cost"]
