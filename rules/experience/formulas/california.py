"""California's formula: EM = (Ap + Ee) / E. Primary losses count in full, and excess losses not at all."""

from collections.abc import Iterator
from fractions import Fraction

from compledger.rules.experience.formulas.periods import three_policy_years
from compledger.rules.experience.formulas.split import Parts, SplitFormula, SplitModification
from compledger.rules.experience.period import PeriodDates
from compledger.rules.money import dollars
from compledger.rules.plans.plan import Plan
from compledger.rules.plans.rows import SplitRow
from compledger.rules.steps import Step


class California(SplitFormula):
    """The employer's size sets only the split point."""

    required_parameters = ("max_claim_value",)
    primary_claims_per_accident = 2

    def dates(self, policy_year: int, employer_type: str) -> PeriodDates:
        return three_policy_years(policy_year, employer_type)

    def credibilities(self, plan: Plan, row: SplitRow, expected_dollars: Fraction) -> Parts:
        return Parts(primary=Fraction(1), excess=Fraction(0))

    def credibility_steps(self, plan: Plan, split: SplitModification) -> Iterator[Step]:
        return iter(())

    def working(self, split: SplitModification) -> str:
        actual_primary = dollars(split.actual_parts.primary)
        expected_excess = dollars(split.expected_parts.excess)
        expected = dollars(split.expected)
        return f"({actual_primary:,} + {expected_excess:,}) / {expected:,}"
