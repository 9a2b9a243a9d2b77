"""The split formula that was proposed for Ohio: EM = 1 + Zp x (Ap - Ep) / E + Ze x (Ae - Ee) / E."""

from collections.abc import Iterator
from fractions import Fraction

from compledger.rules.experience.formulas.periods import four_calendar_years
from compledger.rules.experience.formulas.split import Parts, SplitFormula, SplitModification, actual_excess_step
from compledger.rules.experience.period import PeriodDates
from compledger.rules.money import dollars, rounded
from compledger.rules.plans.plan import Plan
from compledger.rules.plans.rows import SplitRow
from compledger.rules.steps import Step

_PLACES_SHOWN = 6


class OhioSplit(SplitFormula):
    """The two credibilities are curves of the expected losses, which the plan's G value scales."""

    required_parameters = ("max_claim_value", "g_value")
    primary_claims_per_accident = None

    def dates(self, policy_year: int, employer_type: str) -> PeriodDates:
        return four_calendar_years(policy_year, employer_type)

    def credibilities(self, plan: Plan, row: SplitRow, expected_dollars: Fraction) -> Parts:
        g_value = Fraction(plan.required("g_value"))
        primary = (expected_dollars + 700 * g_value) / (Fraction("1.10") * expected_dollars + 3_270 * g_value)
        excess = (expected_dollars + 5_100 * g_value) / (Fraction("1.75") * expected_dollars + 208_925 * g_value)
        return Parts(primary, excess)

    def credibility_steps(self, plan: Plan, split: SplitModification) -> Iterator[Step]:
        yield actual_excess_step(plan, split)
        yield Step(
            "Primary credibility (Zp)",
            f"(E + 700 G) / (1.10 E + 3,270 G), with G = {plan.parameters.g_value}",
            rounded(split.credibilities.primary, _PLACES_SHOWN),
            "",
        )
        yield Step(
            "Excess credibility (Ze)",
            "(E + 5,100 G) / (1.75 E + 208,925 G)",
            rounded(split.credibilities.excess, _PLACES_SHOWN),
            "",
        )

    def working(self, split: SplitModification) -> str:
        def term(credibility: Fraction, actual: Fraction, expected: Fraction) -> str:
            difference = f"({dollars(actual):,} - {dollars(expected):,})"
            return f"{rounded(credibility, _PLACES_SHOWN)} x {difference} / {dollars(split.expected):,}"

        primary = term(split.credibilities.primary, split.actual_parts.primary, split.expected_parts.primary)
        excess = term(split.credibilities.excess, split.actual_parts.excess, split.expected_parts.excess)
        return f"1 + {primary} + {excess}"
