"""NCCI's formula: EM = (Ap + W x Ae + (1 - W) x Ee + B) / (E + B), for a weighting W and a ballast B."""

from collections.abc import Iterator
from fractions import Fraction

from compledger.rules.experience.formulas.periods import three_policy_years
from compledger.rules.experience.formulas.split import Parts, SplitFormula, SplitModification, actual_excess_step
from compledger.rules.experience.period import PeriodDates
from compledger.rules.money import dollars
from compledger.rules.plans.plan import Plan
from compledger.rules.plans.rows import SplitRow
from compledger.rules.steps import Step


class Ncci(SplitFormula):
    """The split table gives the weighting and the ballast for the employer's size."""

    required_parameters = ("max_claim_value", "medical_only_share")
    primary_claims_per_accident = 2

    def dates(self, policy_year: int, employer_type: str) -> PeriodDates:
        return three_policy_years(policy_year, employer_type)

    def plan_faults(self, plan: Plan) -> Iterator[str]:
        yield from super().plan_faults(plan)
        for row in plan.split:
            if row.weighting is None or row.ballast is None:
                place = f"split.csv, the row from {row.expected_losses_from}"
                yield f"{place}: NCCI's formula needs its weighting and ballast"

    def credibilities(self, plan: Plan, row: SplitRow, expected_dollars: Fraction) -> Parts:
        assert row.ballast is not None
        assert row.weighting is not None
        primary = expected_dollars / (expected_dollars + Fraction(row.ballast))
        return Parts(primary=primary, excess=Fraction(row.weighting) * primary)

    def credibility_steps(self, plan: Plan, split: SplitModification) -> Iterator[Step]:
        yield actual_excess_step(plan, split)
        yield Step("Weighting (W)", split.table_place, split.row.weighting, plan.cite("split"))
        yield Step("Ballast (B)", split.table_place, split.row.ballast, plan.cite("split"))

    def working(self, split: SplitModification) -> str:
        actual_primary = dollars(split.actual_parts.primary)
        actual_excess = dollars(split.actual_parts.excess)
        expected_excess = dollars(split.expected_parts.excess)
        expected = dollars(split.expected)
        weighting = split.row.weighting
        ballast = split.row.ballast
        excess = f"{weighting} x {actual_excess:,} + (1 - {weighting}) x {expected_excess:,}"
        return f"({actual_primary:,} + {excess} + {ballast:,}) / ({expected:,} + {ballast:,})"
