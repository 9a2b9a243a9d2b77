"""What the formulas that split each claim into a primary and an excess part have in common.

Each is (Zp x Ap + Ze x Ae + (1 - Zp) x Ep + (1 - Ze) x Ee) / E, for the actual (A) and expected (E) losses of the
primary (p) and excess (e) parts. They differ in the two credibilities, Zp and Ze, and in how they write the sum.
"""

from abc import abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from functools import partial
from typing import NamedTuple

from compledger.events.codes import Code
from compledger.events.notices import Notice
from compledger.rules.experience.formulas.protocol import Formula, Totals, Wording
from compledger.rules.experience.losses import ExpectedLosses, Loss
from compledger.rules.experience.modification import Modification
from compledger.rules.money import Cents, cents, clamp, dollars, rounded
from compledger.rules.plans.plan import Plan
from compledger.rules.plans.rows import SplitRow
from compledger.rules.steps import Step, percent
from compledger.rules.words import counted

# In a pool's totals, a class's payroll is named by this and its code.
_CLASS_PREFIX = "class "


class Parts(NamedTuple):
    """A figure for the primary part of losses, and one for the excess part."""

    primary: Fraction
    excess: Fraction

    @property
    def total(self) -> Fraction:
        """The primary and the excess together."""
        return self.primary + self.excess


@dataclass(slots=True, kw_only=True)
class SplitModification(Modification):
    """The modification of an employer that reaches a row of the split table."""

    formula: "SplitFormula"
    row: SplitRow
    expected_parts: Parts
    actual_parts: Parts
    credibilities: Parts

    @property
    def is_base_rated(self) -> bool:
        return False

    @property
    def credibility(self) -> Decimal:
        return rounded(self.expected_share, 3)

    @property
    def expected_share(self) -> Fraction:
        return self._weighed(self.expected_parts) / self.expected_parts.total

    def limited(self, plan: Plan, losses: Sequence[Loss]) -> Fraction:
        return self.formula.actual_parts(plan, losses, self.row.split_point).total

    def counted(self, plan: Plan, losses: Sequence[Loss]) -> Fraction:
        return self._weighed(self.formula.actual_parts(plan, losses, self.row.split_point))

    def claim_bends(self, plan: Plan) -> list[Cents]:
        return [plan.claim_exclusion, cents(self.row.split_point), cents(plan.required("max_claim_value"))]

    def without(self, counted: Fraction | Cents) -> Fraction:
        above_expected = self._weighed(self.actual_parts) - counted - self._weighed(self.expected_parts)
        exact = 1 + above_expected / self.expected_parts.total
        if self.row.maximum_em is None:
            return exact
        return min(exact, Fraction(self.row.maximum_em))

    def _weighed(self, losses: Parts) -> Fraction:
        return self.credibilities.primary * losses.primary + self.credibilities.excess * losses.excess

    @property
    def table_place(self) -> str:
        """Where the row is in the split table, as a worksheet says it."""
        return f"for E from {self.row.expected_losses_from:,}"


class SplitFormula(Formula):
    """A split formula, less its dates, its parameters, its credibilities and the last lines of its worksheet."""

    splits_claims = True
    # The primary losses of one accident are at most those of this many claims. None sets no such limit.
    primary_claims_per_accident: int | None

    @abstractmethod
    def credibilities(self, plan: Plan, row: SplitRow, expected_dollars: Fraction) -> Parts:
        """The credibilities of the primary and the excess losses, Zp and Ze, for an employer of this size."""

    @abstractmethod
    def credibility_steps(self, plan: Plan, split: SplitModification) -> Iterator[Step]:
        """The worksheet's lines between the actual primary losses and the result."""

    @abstractmethod
    def working(self, split: SplitModification) -> str:
        """The formula as its authors write it, with the figures in."""

    def plan_faults(self, plan: Plan) -> Iterator[str]:
        if not plan.split:
            yield "split.csv has no rows"

    def plan_gaps(self, plan: Plan) -> Iterator[Notice]:
        needed = ((class_code, row.split_point) for class_code in plan.loss_rates for row in plan.split)
        lacking = {class_code for class_code, point in needed if (class_code, point) not in plan.d_ratio_of}
        if lacking:
            text = f"{len(lacking)} classes lack a D-ratio at some split point, such as {min(lacking)}"
            yield Notice(Code.PLAN_LACKS_CLASS_FIGURE, text)

    def modification(self, plan: Plan, expected: ExpectedLosses, losses: Sequence[Loss]) -> Modification:
        return self._modification(plan, expected, partial(self.actual_parts, plan, losses))

    def totals(self, plan: Plan, expected: ExpectedLosses, losses: Sequence[Loss]) -> Totals:
        by_name = {_CLASS_PREFIX + class_code: amount for class_code, amount in expected.payroll.items()}
        for split_point in {row.split_point for row in plan.split}:
            parts = self.actual_parts(plan, losses, split_point)
            by_name[_total_name("primary", split_point)] = parts.primary
            by_name[_total_name("excess", split_point)] = parts.excess
        return Totals(by_name=by_name)

    def modification_of_totals(self, plan: Plan, expected: ExpectedLosses, totals: Totals) -> Modification:
        def losses_split_at(split_point: Decimal) -> Parts:
            primary = totals.by_name.get(_total_name("primary", split_point), Fraction())
            excess = totals.by_name.get(_total_name("excess", split_point), Fraction())
            return Parts(primary, excess)

        payroll = {
            name.removeprefix(_CLASS_PREFIX): amount
            for name, amount in totals.by_name.items()
            if name.startswith(_CLASS_PREFIX)
        }
        return self._modification(plan, expected._replace(payroll=payroll), losses_split_at)

    def reduces(self, plan: Plan, loss: Loss) -> bool:
        return loss.claim_kind == "medical_only" and plan.parameters.medical_only_share is not None

    def lowest_modifier(self, plan: Plan) -> Fraction:
        return Fraction(0)

    def actual_parts(self, plan: Plan, losses: Iterable[Loss], split_point: Decimal) -> Parts:
        """Ap and Ae: the claims split and limited, each alone and then by accident."""
        to_add = []
        by_accident: dict[tuple[str, str], list[Parts]] = defaultdict(list)
        for loss in losses:
            parts = self._claim_parts(plan, loss, split_point)
            if loss.accident_id is None:
                to_add.append(parts)
            else:
                by_accident[loss.policy_id, loss.accident_id].append(parts)
        for claims in by_accident.values():
            to_add.append(self._accident_parts(plan, _added(claims), split_point))
        return _added(to_add)

    def _claim_parts(self, plan: Plan, loss: Loss, split_point: Decimal) -> Parts:
        """One claim's parts. A medical-only claim is split first and reduced after."""
        limited = clamp(loss.incurred, 0, cents(plan.required("max_claim_value")))
        below_split = min(limited, cents(split_point))
        primary = max(below_split - plan.claim_exclusion, 0)
        excess = limited - below_split
        share = Fraction(1)
        if self.reduces(plan, loss):
            share = Fraction(plan.required("medical_only_share"))
        return Parts(share * primary, share * excess)

    def _accident_parts(self, plan: Plan, claims: Parts, split_point: Decimal) -> Parts:
        """One accident's parts, which come to at most the catastrophe value."""
        whole = min(claims.total, Fraction(plan.catastrophe))
        primary = min(claims.primary, whole)
        if self.primary_claims_per_accident is not None:
            most_of_one_claim = max(cents(split_point) - plan.claim_exclusion, 0)
            primary = min(primary, Fraction(self.primary_claims_per_accident * most_of_one_claim))
        return Parts(primary, whole - primary)

    def _modification(
        self, plan: Plan, expected: ExpectedLosses, losses_split_at: Callable[[Decimal], Parts]
    ) -> Modification:
        if expected.unrated_classes:
            return Modification.of_unrated_classes(plan, expected.unrated_classes)
        total_expected = expected.total
        row = plan.split_row(total_expected)
        if row is None:
            return Modification.base_rated(total_expected)
        lacking = [code for code in sorted(expected.payroll) if (code, row.split_point) not in plan.d_ratio_of]
        if lacking:
            return _without_d_ratios(plan, lacking, row.split_point, total_expected)
        expected_primary = _expected_primary(plan, expected, row.split_point)
        actual_parts = losses_split_at(row.split_point)
        split = SplitModification(
            formula=self,
            row=row,
            expected=total_expected,
            expected_parts=Parts(expected_primary, total_expected - expected_primary),
            actual_parts=actual_parts,
            limited_losses=actual_parts.total,
            max_claim_value=plan.parameters.max_claim_value,
            credibilities=self.credibilities(plan, row, total_expected / 100),
        )
        split.exact = split.without(0)
        return split

    def steps(self, plan: Plan, modification: Modification, losses: Sequence[Loss], wording: Wording) -> Iterator[Step]:
        expected = dollars(modification.expected)
        yield Step("Expected losses (E)", wording.payroll_source, expected, plan.cite("classes"))
        if isinstance(modification, SplitModification):
            yield from _expected_steps(plan, modification)
            yield _actual_primary_step(plan, modification, len(losses))
            yield from self.credibility_steps(plan, modification)
            yield self._result_step(plan, modification, wording.result)
        elif modification.is_base_rated:
            least = min(row.expected_losses_from for row in plan.split)
            yield Step(wording.result, f"not rated: E is below {least:,}", modification.em, plan.cite("split"))

    def _result_step(self, plan: Plan, split: SplitModification, name: str) -> Step:
        assert split.exact is not None
        working = self.working(split)
        if split.row.maximum_em is not None:
            working += f", at most {split.row.maximum_em},"
        return Step(name, f"{working} = {rounded(split.exact, 6)}", split.em, plan.cite("formula"))


def _added(figures: Sequence[Parts]) -> Parts:
    primary = sum((parts.primary for parts in figures), Fraction())
    excess = sum((parts.excess for parts in figures), Fraction())
    return Parts(primary, excess)


def _total_name(part: str, split_point: Decimal) -> str:
    return f"{part} {cents(split_point)}"


def _expected_primary(plan: Plan, expected: ExpectedLosses, split_point: Decimal) -> Fraction:
    """Ep: each class's expected losses times its D-ratio."""
    total = Fraction()
    for class_code, payroll in expected.payroll.items():
        _, loss_rate = plan.loss_rates[class_code]
        d_ratio = plan.d_ratio_of[class_code, split_point]
        total += payroll * loss_rate * Fraction(d_ratio)
    return total


def _without_d_ratios(plan: Plan, class_codes: list[str], split_point: Decimal, expected: Fraction) -> Modification:
    problems = tuple(
        plan.lacks(f"D-ratio for class {class_code} at a split point of {split_point:,}", "d_ratios")
        for class_code in class_codes
    )
    return Modification(expected=expected, problems=problems, lacking_classes=tuple(class_codes))


def _expected_steps(plan: Plan, split: SplitModification) -> Iterator[Step]:
    primary = dollars(split.expected_parts.primary)
    excess = dollars(split.expected_parts.excess)
    yield Step("Split point", split.table_place, split.row.split_point, plan.cite("split"))
    yield Step("Expected primary (Ep)", "each class's expected losses x its D-ratio", primary, plan.cite("d_ratios"))
    yield Step("Expected excess (Ee)", "E - Ep", excess, "")


def _actual_primary_step(plan: Plan, split: SplitModification, claim_count: int) -> Step:
    working = f"{counted(claim_count, 'claim')} up to the split point"
    if plan.parameters.claim_exclusion:
        working += f", less the first {plan.parameters.claim_exclusion:,} of each"
    return Step("Actual primary (Ap)", working + _medical_only_note(plan), dollars(split.actual_parts.primary), "")


def actual_excess_step(plan: Plan, split: SplitModification) -> Step:
    """The worksheet's line for Ae, in a formula that counts it."""
    working = f"the rest, up to {split.max_claim_value:,} a claim"
    return Step("Actual excess (Ae)", working + _medical_only_note(plan), dollars(split.actual_parts.excess), "")


def _medical_only_note(plan: Plan) -> str:
    share = plan.parameters.medical_only_share
    if share is None:
        return ""
    return f"; medical only at {percent(share)}"
