"""Puts a projected EM's range together: the payroll still to be reported, the claims' draws, and the EM of each."""

from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction
from operator import attrgetter
from statistics import median
from typing import NamedTuple
from zlib import crc32

import numpy as np

from compledger.rules.book.payroll import payroll_by_class, still_to_come
from compledger.rules.dates import DateRange
from compledger.rules.experience.calculation import EmCalculation
from compledger.rules.experience.forecasting.book_history import BookHistory
from compledger.rules.experience.forecasting.claim_draws import (
    Exposure,
    KnownClaims,
    NewClaims,
    known_claims,
    new_claims,
)
from compledger.rules.experience.forecasting.drawn_ems import adjusted, ems_one_by_one, modifiers_at_once
from compledger.rules.experience.forecasting.em_range import EmRange
from compledger.rules.experience.forecasting.exposure import DAYS_IN_YEAR, daily_expected
from compledger.rules.experience.forecasting.sample import ClaimState
from compledger.rules.experience.formulas import modification_of
from compledger.rules.experience.losses import Experience
from compledger.rules.experience.modification import Modification
from compledger.rules.plans.plan import Plan

_MOST_DRAWS = 1000
_LEAST_DRAWS = 200
# Between those two, the draws times the known claims are held to this, for the sake of time and memory.
_CLAIMS_DRAWN = 600_000
# In hundredths.
_BASE_RATED = 100


class _PayrollCase(NamedTuple):
    """One of some equally likely payrolls for the whole period, with the known claims at today's values."""

    experience: Experience
    modification: Modification


def em_range(calculation: EmCalculation, history: BookHistory, states: Mapping[str, ClaimState]) -> EmRange | None:
    """The range of a projected EM on its survey date, or None if the plan lacks a figure for an outcome.

    `states` is by claim, for the policy's claims or its whole group's. One that it leaves out keeps its value.
    """
    inputs = calculation.inputs
    group = calculation.group
    plan = inputs.plan
    period = inputs.period
    assert plan is not None
    growth = history.growth((period.survey_date - period.as_of).days)

    # In order, because the draws and any sum of floats depend on it.
    losses = sorted(calculation.applied_losses, key=attrgetter("claim_id"))
    reported = sorted(group.reported if group else inputs.payroll)
    assumed = period.carried(reported) + still_to_come(reported, period.as_of)
    window = DateRange(period.first_day, period.last_day)
    daily_reported = daily_expected(plan, reported, window)
    daily_assumed = daily_expected(plan, assumed, window)
    if daily_reported is None or daily_assumed is None:
        return None
    exposure = Exposure(daily_reported, daily_assumed)

    factors = _payroll_factors(history.employers(plan).payroll_changes, exposure, is_pooled=group is not None)
    so_far = Experience(payroll_by_class(reported, *window), losses)
    assumed_payroll = payroll_by_class(assumed, *window)
    cases = [_payroll_case(plan, so_far, assumed_payroll, factor) for factor in factors]
    if any(case.modification.exact is None for case in cases):
        return None
    if all(case.modification.is_base_rated for case in cases):
        return _range_of(adjusted(calculation, [_BASE_RATED]))

    draws_of_each = _draws(len(losses)) // len(cases)
    emerged = [loss for loss in losses if loss.claim_id in states and states[loss.claim_id].has_emerged]
    # Every member of a group gets the same draws, and so the same range.
    generator = np.random.default_rng(crc32((group.group_id if group else inputs.policy.policy_id).encode()))
    known = known_claims(growth, period, losses, states, draws_of_each * len(cases), generator)
    new = new_claims(history, plan, period, exposure, emerged, np.repeat(factors, draws_of_each), generator)
    return _range_of(_ems(calculation, plan, cases, known, new))


def _payroll_case(plan: Plan, so_far: Experience, assumed: Mapping[str, Fraction], factor: float) -> _PayrollCase:
    scaled = {class_code: amount * Fraction(factor) for class_code, amount in assumed.items()}
    experience = so_far.plus(Experience(scaled, []))
    return _PayrollCase(experience, modification_of(plan, experience))


def _ems(
    calculation: EmCalculation, plan: Plan, cases: list[_PayrollCase], known: KnownClaims, new: NewClaims
) -> list[Decimal | None]:
    """Each draw's EM. The draws are shared out among the payrolls, in order."""
    draws_of_each = len(known.incurred) // len(cases)
    ems: list[Decimal | None] = []
    hundredths: list[int] = []
    for number, case in enumerate(cases):
        draws = range(number * draws_of_each, (number + 1) * draws_of_each)
        case_known = known.of_draws(draws)
        case_new = new.of_draws(draws)
        if calculation.inputs.one_claim and not calculation.group:
            ems += ems_one_by_one(calculation, case.experience, case_known, case_new)
        else:
            hundredths += modifiers_at_once(plan, case.modification, case.experience.losses, case_known, case_new)
    return ems + adjusted(calculation, hundredths)


def _range_of(ems: list[Decimal | None]) -> EmRange | None:
    outcomes = [em for em in ems if em is not None]
    return EmRange.of(outcomes) if len(outcomes) == len(ems) else None


def _draws(claims: int) -> int:
    affordable = _CLAIMS_DRAWN // max(claims, 1)
    return min(max(affordable, _LEAST_DRAWS), _MOST_DRAWS)


def _payroll_factors(yearly_changes: list[float], exposure: Exposure, *, is_pooled: bool) -> list[float]:
    """Equally likely multiples of the assumed payroll. In a group the members' ups and downs cancel out."""
    if not exposure.assumed.any():
        return [1.0]
    years_assumed = exposure.assumed.sum() / exposure.assumed.max() / DAYS_IN_YEAR
    # The first year's payroll has changed once since the last report, the second's twice, and so on.
    mean_changes = (1 + years_assumed) / 2
    changes = [median(yearly_changes)] if is_pooled else yearly_changes
    return [float(change**mean_changes) for change in changes]
