"""Formulas that split each claim into primary and excess: Ohio's proposal, NCCI's and California's.

Each is (Zp x Ap + Ze x Ae + (1 - Zp) x Ep + (1 - Ze) x Ee) / E, and they differ in the two credibilities.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple, Protocol

from compledger.rules.money import Cents, cents, clamp
from compledger.rules.plans.plan import Plan
from compledger.rules.plans.rows import SplitRow


class Claim(Protocol):
    @property
    def policy_id(self) -> str: ...
    @property
    def accident_id(self) -> str | None: ...
    @property
    def kind(self) -> str: ...
    @property
    def incurred(self) -> Cents: ...


class Parts(NamedTuple):
    primary: Fraction
    excess: Fraction


class Split(NamedTuple):
    row: SplitRow
    expected: Parts
    actual: Parts
    credibility: Parts

    def weighed(self, losses: Parts) -> Fraction:
        return self.credibility.primary * losses.primary + self.credibility.excess * losses.excess

    def modifier(self, less: Fraction | int = 0) -> Fraction:
        """Unrounded, and as if the weighed losses were lower by `less`."""
        exact = 1 + (self.weighed(self.actual) - less - self.weighed(self.expected)) / sum(self.expected)
        return exact if self.row.maximum_em is None else min(exact, Fraction(self.row.maximum_em))

    @property
    def overall_credibility(self) -> Fraction:
        """The discount for having no losses, as C is in Ohio's formula."""
        return self.weighed(self.expected) / sum(self.expected)


def credibilities(plan: Plan, row: SplitRow, expected: Fraction) -> Parts:
    """`expected` is in cents."""
    e, terms = expected / 100, plan.parameters
    if terms.formula == "california":
        return Parts(Fraction(1), Fraction(0))
    if terms.formula == "ncci":
        # (Ap + W x Ae + (1 - W) x Ee + B) / (E + B)
        assert row.ballast is not None
        assert row.weighting is not None
        primary = e / (e + Fraction(row.ballast))
        return Parts(primary, Fraction(row.weighting) * primary)
    assert terms.g_value is not None
    g = Fraction(terms.g_value)
    return Parts(
        (e + 700 * g) / (Fraction("1.10") * e + 3270 * g), (e + 5100 * g) / (Fraction("1.75") * e + 208_925 * g)
    )


def claim_parts(plan: Plan, claim: Claim, split_point: Decimal) -> Parts:
    """A medical-only claim is split first and reduced after."""
    terms = plan.parameters
    assert terms.max_claim_value is not None
    limited = clamp(claim.incurred, 0, cents(terms.max_claim_value))
    primary = min(limited, cents(split_point))
    reduced = claim.kind == "medical_only" and terms.medical_only_share is not None
    share = Fraction(terms.medical_only_share or 0) if reduced else Fraction(1)
    return Parts(share * max(primary - plan.claim_exclusion, 0), share * (limited - primary))


def actual_parts(plan: Plan, claims: Iterable[Claim], split_point: Decimal) -> Parts:
    """One accident counts for at most the catastrophe value and, outside Ohio, for the primary part of two claims."""
    primary = excess = Fraction()
    accidents: dict[tuple[str, str], list[Parts]] = defaultdict(list)
    for claim in claims:
        parts = claim_parts(plan, claim, split_point)
        if claim.accident_id is None:
            primary, excess = primary + parts.primary, excess + parts.excess
        else:
            accidents[claim.policy_id, claim.accident_id].append(parts)
    most = 2 * max(cents(split_point) - plan.claim_exclusion, 0)
    for together in accidents.values():
        whole = min(sum(map(sum, together)), plan.catastrophe)
        first = min(
            sum(parts.primary for parts in together), whole, *[most] * (plan.parameters.formula != "ohio-split")
        )
        primary, excess = primary + first, excess + whole - first
    return Parts(primary, excess)


def expected_primary(plan: Plan, payroll: Mapping[str, Fraction], split_point: Decimal) -> tuple[Fraction, list[str]]:
    """With the classes that have no D-ratio. Those with no expected loss rate are reported elsewhere."""
    total, lacking = Fraction(), []
    for code, amount in payroll.items():
        if (ratio := plan.d_ratio_of.get((code, split_point))) is None:
            lacking.append(code)
        elif code in plan.loss_rates:
            total += amount * plan.loss_rates[code][1] * Fraction(ratio)
    return total, lacking
