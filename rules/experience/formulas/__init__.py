"""The EM formulas, one to a file, and the questions that are put to whichever a plan names."""

from datetime import date

from compledger.rules.experience.formulas.california import California
from compledger.rules.experience.formulas.ncci import Ncci
from compledger.rules.experience.formulas.ohio import Ohio
from compledger.rules.experience.formulas.ohio_split import OhioSplit
from compledger.rules.experience.formulas.protocol import Formula
from compledger.rules.experience.losses import Experience, expected_losses
from compledger.rules.experience.modification import Modification
from compledger.rules.experience.period import Period
from compledger.rules.plans.plan import Plan
from compledger.rules.plans.rows import FormulaName

FORMULAS: dict[FormulaName, Formula] = {
    "ohio": Ohio(),
    "ohio-split": OhioSplit(),
    "ncci": Ncci(),
    "california": California(),
}


def formula_of(plan: Plan) -> Formula:
    """The formula that a plan names."""
    return FORMULAS[plan.parameters.formula]


def period_of(plan: Plan | None, policy_year: int, employer_type: str, as_of: date) -> Period:
    """The period that rates a policy year on a plan. A year that has no plan is shown with Ohio's dates."""
    formula = FORMULAS["ohio"] if plan is None else formula_of(plan)
    dates = formula.dates(policy_year, employer_type)
    return Period(dates.first_day, dates.last_day, dates.survey_date, as_of)


def modification_of(plan: Plan, experience: Experience) -> Modification:
    """What the plan's formula makes of some experience."""
    expected = expected_losses(plan, experience.payroll)
    return formula_of(plan).modification(plan, expected, experience.losses)
