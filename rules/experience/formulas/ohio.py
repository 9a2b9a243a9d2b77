"""Ohio's formula (Ohio Administrative Code 4123-17-03): EM = 1 + C x (TML - TLL) / TLL.

Total expected losses (TEL) choose a row of the credibility table, which gives the credibility (C) and the maximum
claim value. TML is the claims after that limit, and TLL is the part of TEL that is expected to fall within it.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from functools import partial
from typing import NamedTuple

from compledger.events.codes import Code
from compledger.events.notices import Notice
from compledger.rules.experience.formulas.periods import four_calendar_years
from compledger.rules.experience.formulas.protocol import Formula, Totals, Wording
from compledger.rules.experience.losses import ExpectedLosses, Loss
from compledger.rules.experience.modification import Modification
from compledger.rules.experience.period import PeriodDates
from compledger.rules.money import Cents, clamp, clamped_sum, dollars, rounded
from compledger.rules.plans.plan import Plan
from compledger.rules.plans.rows import CredibilityRow
from compledger.rules.steps import Step
from compledger.rules.words import counted


@dataclass(slots=True, kw_only=True)
class OhioModification(Modification):
    """The modification of an employer that reaches a row of the credibility table."""

    row: CredibilityRow
    industry_group: int

    @property
    def is_base_rated(self) -> bool:
        return False

    @property
    def credibility(self) -> Decimal:
        return self.row.credibility

    @property
    def expected_share(self) -> Fraction:
        return Fraction(self.limited_loss_ratio or 0)

    @property
    def claim_limit_by_size(self) -> Cents:
        return self.row.max_claim_cents

    def limited(self, plan: Plan, losses: Sequence[Loss]) -> Cents:
        return _limited_losses(plan, losses, self.row.max_claim_cents)

    def without(self, counted: Fraction | Cents) -> Fraction:
        assert self.limited_losses is not None
        assert self.limited_expected is not None
        return _modifier(self.row.credibility, self.limited_losses - counted, self.limited_expected)


class Ohio(Formula):
    """The formula of Ohio's state fund."""

    required_parameters = ("cap_threshold", "cap_multiple")
    splits_claims = False

    def dates(self, policy_year: int, employer_type: str) -> PeriodDates:
        return four_calendar_years(policy_year, employer_type)

    def plan_faults(self, plan: Plan) -> Iterator[str]:
        if not plan.credibility:
            yield "credibility.csv has no rows"

    def plan_gaps(self, plan: Plan) -> Iterator[Notice]:
        if not plan.limited_loss_ratios:
            text = "There are no limited loss ratios, so only base rated employers get a modifier"
            yield Notice(Code.PLAN_LACKS_FIGURE, text)
            return
        industries = sorted({industry for industry, _ in plan.loss_rates.values()})
        needed = [(row.credibility_group, industry) for row in plan.credibility for industry in industries]
        missing = [pair for pair in needed if pair not in plan.limited_loss_ratios]
        if missing:
            credibility_group, industry = missing[0]
            example = f"credibility group {credibility_group}, industry {industry}"
            yield Notice(Code.PLAN_LACKS_FIGURE, f"{len(missing)} limited loss ratios are missing, such as {example}")

    def modification(self, plan: Plan, expected: ExpectedLosses, losses: Sequence[Loss]) -> Modification:
        return _modification(plan, expected, partial(_limited_losses, plan, losses))

    def totals(self, plan: Plan, expected: ExpectedLosses, losses: Sequence[Loss]) -> Totals:
        # Most claims are under every limit, and are added up once.
        lowest_limit = min(plan.max_claim_values)
        large = [loss for loss in losses if loss.incurred > lowest_limit or loss.accident_id is not None]
        small_total = _limited_losses(plan, losses, lowest_limit) - _limited_losses(plan, large, lowest_limit)
        by_claim_limit = dict.fromkeys(plan.max_claim_values, small_total)
        if large:
            for limit in plan.max_claim_values:
                by_claim_limit[limit] += _limited_losses(plan, large, limit)
        return Totals(by_claim_limit=by_claim_limit)

    def modification_of_totals(self, plan: Plan, expected: ExpectedLosses, totals: Totals) -> Modification:
        return _modification(plan, expected, lambda limit: totals.by_claim_limit.get(limit, 0))

    def reduces(self, plan: Plan, loss: Loss) -> bool:
        return False

    def lowest_modifier(self, plan: Plan) -> Fraction:
        return 1 - Fraction(max(row.credibility for row in plan.credibility))

    def steps(self, plan: Plan, modification: Modification, losses: Sequence[Loss], wording: Wording) -> Iterator[Step]:
        expected = dollars(modification.expected)
        yield Step("Expected losses (TEL)", wording.payroll_source, expected, plan.cite("classes"))
        if isinstance(modification, OhioModification):
            yield from _table_steps(plan, modification)
            yield from _catastrophe_steps(plan, modification, losses, wording)
            yield from _result_steps(modification, losses, wording)
        elif modification.is_base_rated:
            least = min(row.expected_losses_from for row in plan.credibility)
            yield Step(wording.result, f"base rated: TEL is below {least:,}", modification.em, "4123-17-03(E)(2)")


def _modification(plan: Plan, expected: ExpectedLosses, losses_limited_to: Callable[[Cents], Cents]) -> Modification:
    if expected.unrated_classes:
        return Modification.of_unrated_classes(plan, expected.unrated_classes)
    total_expected = expected.total
    row = plan.credibility_row(total_expected)
    if row is None:
        return Modification.base_rated(total_expected)
    # The industry group with the most expected losses. Of equals, the lowest numbered.
    industry_group = max(sorted(expected.by_industry), key=expected.by_industry.__getitem__)
    limited_losses = losses_limited_to(row.max_claim_cents)
    modification = OhioModification(
        row=row,
        industry_group=industry_group,
        expected=total_expected,
        limited_losses=limited_losses,
        max_claim_value=row.max_claim_dollars,
    )
    ratio = plan.limited_loss_ratios.get((row.credibility_group, industry_group))
    if ratio is None:
        what = f"limited loss ratio for credibility group {row.credibility_group} and industry group {industry_group}"
        modification.problems = (plan.lacks(what, "limited_loss_ratios"),)
        return modification
    modification.limited_loss_ratio = ratio
    modification.limited_expected = total_expected * Fraction(ratio)
    modification.exact = _modifier(row.credibility, limited_losses, modification.limited_expected)
    return modification


def _modifier(credibility: Decimal, limited_losses: Fraction | Cents, limited_expected: Fraction) -> Fraction:
    """EM = 1 + C x (TML - TLL) / TLL (4123-17-03(C))."""
    # Over one denominator, since each operation on a Fraction costs a reduction.
    credibility_units, credibility_scale = credibility.as_integer_ratio()
    expected_units, expected_scale = limited_expected.as_integer_ratio()
    denominator = credibility_scale * expected_units
    above_expected = limited_losses * expected_scale - expected_units
    return Fraction(denominator + credibility_units * above_expected, denominator)


class _Accident(NamedTuple):
    policy_id: str
    accident_id: str


def _limited_losses(plan: Plan, losses: Sequence[Loss], max_claim_value: Cents) -> Cents:
    """Each claim up to the maximum claim value, and one accident of one policy up to the catastrophe value.

    A deductible does not reduce a claim (4123-17-03(E)(1)).
    """
    lone_claims = [loss.incurred for loss in losses if loss.accident_id is None]
    total = clamped_sum(lone_claims, max_claim_value)
    if len(lone_claims) < len(losses):
        accidents = _accident_totals(losses, max_claim_value)
        total += clamped_sum(accidents.values(), plan.catastrophe)
    return total


def _accident_totals(losses: Iterable[Loss], max_claim_value: Cents) -> dict[_Accident, Cents]:
    totals: dict[_Accident, Cents] = defaultdict(int)
    for loss in losses:
        if loss.accident_id is not None:
            totals[_Accident(loss.policy_id, loss.accident_id)] += clamp(loss.incurred, 0, max_claim_value)
    return totals


def _table_steps(plan: Plan, modification: OhioModification) -> Iterator[Step]:
    row = modification.row
    place = f"row {row.credibility_group}, for TEL from {row.expected_losses_from:,}"
    yield Step("Credibility (C)", place, row.credibility, plan.cite("credibility"))
    yield Step("Maximum claim value", place, modification.max_claim_value, plan.cite("credibility"))
    ratio = modification.limited_loss_ratio or "?"
    yield Step(
        "Limited expected losses (TLL)",
        f"TEL x {ratio}, the ratio for row {row.credibility_group}, industry group {modification.industry_group}",
        dollars(modification.limited_expected),
        plan.cite("limited_loss_ratios"),
    )


def _catastrophe_steps(
    plan: Plan, modification: OhioModification, losses: Sequence[Loss], wording: Wording
) -> Iterator[Step]:
    accidents = _accident_totals(losses, modification.row.max_claim_cents)
    for accident, amount in sorted(accidents.items()):
        if amount <= plan.catastrophe:
            continue
        if name := wording.accident(accident.policy_id, accident.accident_id):
            yield Step(
                "Catastrophe limit",
                f"{name}: {dollars(amount):,} counts as {dollars(plan.catastrophe):,}",
                dollars(plan.catastrophe - amount),
                plan.cite("catastrophe_value"),
            )


def _result_steps(modification: OhioModification, losses: Sequence[Loss], wording: Wording) -> Iterator[Step]:
    limited_losses = dollars(modification.limited_losses)
    claims = counted(len(losses), "claim")
    yield Step("Limited losses (TML)", f"the sum of {claims}, after the limits", limited_losses, "4123-17-03(E)(1)")
    if modification.exact is None:
        return
    limited_expected = dollars(modification.limited_expected)
    working = f"1 + {modification.credibility} x ({limited_losses:,} - {limited_expected:,}) / {limited_expected:,}"
    yield Step(wording.result, f"{working} = {rounded(modification.exact, 6)}", modification.em, "4123-17-03(C)")
