"""A policy year with the plan and the period that rate it, and which years the ledger keeps up to date."""

from datetime import date
from typing import NamedTuple, Self

from compledger.rules.dates import policy_year_of
from compledger.rules.experience.formulas import period_of
from compledger.rules.experience.period import Period
from compledger.rules.plans.plan import Plan, Plans


class RatingYear(NamedTuple):
    """One policy year of one employer type, as it is rated on one as-of date."""

    policy_year: int
    plan: Plan | None
    period: Period

    @classmethod
    def on(cls, plan: Plan | None, employer_type: str, policy_year: int, as_of: date) -> Self:
        """The year as one plan rates it."""
        return cls(policy_year, plan, period_of(plan, policy_year, employer_type, as_of))

    @classmethod
    def of(cls, plans: Plans, employer_type: str, policy_year: int, as_of: date) -> Self:
        """The year as a ledger's plans rate it."""
        return cls.on(plans.for_year(employer_type, policy_year), employer_type, policy_year, as_of)


def tracked_years(plans: Plans, employer_type: str, as_of: date) -> list[RatingYear]:
    """The policy year in force, and each later one up to the first whose modifier is still projected."""
    year = RatingYear.of(plans, employer_type, policy_year_of(as_of, employer_type), as_of)
    years = [year]
    while not year.period.projected:
        year = RatingYear.of(plans, employer_type, year.policy_year + 1, as_of)
        years.append(year)
    return years


def first_projected_year(plans: Plans, employer_type: str, as_of: date) -> RatingYear:
    """The year that a question is about when it names none."""
    *_, projected = tracked_years(plans, employer_type, as_of)
    return projected
