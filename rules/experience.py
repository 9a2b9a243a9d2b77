"""The experience modifier (Ohio Administrative Code 4123-17-03), for one employer or a pooled group."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from fractions import Fraction
from functools import reduce
from operator import add
from typing import Literal, NamedTuple

from compledger.rules.money import Cents, clamp, clamped_sum, rounded
from compledger.rules.payroll import Stretch, carried_on, payroll_by_class
from compledger.rules.plan import CredibilityRow, Plan

Status = Literal["final", "projected", "incomplete"]


@dataclass(frozen=True)
class Period:
    """The dates that rate one policy year, seen from one as-of date (4123-17-03(D))."""

    first_day: date
    last_day: date
    survey_date: date
    as_of: date

    @classmethod
    def of(cls, policy_year: int, employer_type: str, as_of: date) -> "Period":
        survey = date(policy_year - 1, 12, 31) if employer_type == "private" else date(policy_year - 1, 6, 30)
        return cls(date(policy_year - 5, 1, 1), date(policy_year - 2, 12, 31), survey, as_of)

    @property
    def valued_on(self) -> date:
        return min(self.as_of, self.survey_date)

    @property
    def projected(self) -> bool:
        return self.as_of < self.survey_date

    def carried(self, reported: list[Stretch]) -> list[Stretch]:
        """While projected, payroll is carried on so that it covers the same span as the claims."""
        return carried_on(reported, self.as_of) if self.projected else []

    def payroll(self, reported: list[Stretch]) -> dict[str, Fraction]:
        return payroll_by_class(reported + self.carried(reported), self.first_day, self.last_day)


class Loss(NamedTuple):
    """A claim injured in the experience period, as valued for it."""

    policy_id: str
    claim_id: str
    accident_id: str | None
    injury_date: date
    incurred: Cents


class Experience(NamedTuple):
    """The payroll by class, in cents, and the claims that one modifier rates."""

    payroll: Mapping[str, Fraction]
    losses: Sequence[Loss]

    def plus(self, other: "Experience") -> "Experience":
        return Experience(self._payroll_with(other, 1), [*self.losses, *other.losses])

    def less(self, member: "Experience") -> "Experience":
        theirs = {loss.claim_id for loss in member.losses}
        return Experience(self._payroll_with(member, -1), [loss for loss in self.losses if loss.claim_id not in theirs])

    def _payroll_with(self, other: "Experience", sign: int) -> dict[str, Fraction]:
        totals = dict(self.payroll)
        for class_code, amount in other.payroll.items():
            totals[class_code] = totals.get(class_code, 0) + sign * amount
        return {class_code: amount for class_code, amount in totals.items() if amount}


class Expected(NamedTuple):
    """Expected losses in cents by industry group, and the classes that the plan could not rate."""

    by_industry: Mapping[int, Fraction]
    unrated: tuple[str, ...]


class Modification(NamedTuple):
    """Steps 2 to 5. A figure is None where a table is missing, or where a base rated employer needs none."""

    problems: tuple[str, ...] = ()
    expected: Fraction | None = None
    row: CredibilityRow | None = None
    industry_group: int | None = None
    ratio: Decimal | None = None
    limited_expected: Fraction | None = None
    limited_losses: Cents | None = None
    exact: Fraction | None = None

    @property
    def em(self) -> Decimal | None:
        return None if self.exact is None else rounded(self.exact, 2)

    def counted(self, plan: Plan, losses: Sequence[Loss]) -> Cents:
        """What some claims add to these limited losses. They must hold the whole of any accident among them."""
        return limited_losses(plan, losses, self.row.max_claim_cents) if self.row else 0

    def without(self, losses: Cents) -> Fraction:
        """The unrounded modifier if limited losses were lower by this much. It must have been computed."""
        assert self.exact is not None
        if self.row is None or self.limited_expected is None or self.limited_losses is None:
            return self.exact
        return _formula(self.row, self.limited_losses - losses, self.limited_expected)


def _formula(row: CredibilityRow, limited_losses: Cents, limited_expected: Fraction) -> Fraction:
    """EM = 1 + C x (TML - TLL) / TLL (4123-17-03(C))."""
    # Over one denominator, since each operation on a Fraction costs a reduction.
    (credibility, scale), (expected, per) = row.credibility.as_integer_ratio(), limited_expected.as_integer_ratio()
    return Fraction(scale * expected + credibility * (limited_losses * per - expected), scale * expected)


class Rating(NamedTuple):
    """The modifier that applies, after the cap or the break-even factor."""

    em: Decimal | None
    problems: tuple[str, ...] = ()
    cap: Decimal | None = None
    break_even_factor: Decimal | None = None


def expected_losses(plan: Plan, payroll: Mapping[str, Fraction]) -> Expected:
    """Payroll times each class's expected loss rate, which is per $100."""
    by_industry: dict[int, Fraction] = {}
    unrated = []
    for class_code, amount in payroll.items():
        if (rate := plan.loss_rates.get(class_code)) is None:
            unrated.append(class_code)
        else:
            industry, per_cent = rate
            losses = amount * per_cent
            by_industry[industry] = by_industry[industry] + losses if industry in by_industry else losses
    return Expected(by_industry, tuple(sorted(unrated)))


def limited_loss(loss: Loss, max_claim_value: Cents) -> Cents:
    """4123-17-03(E)(1). A deductible does not reduce it."""
    return clamp(loss.incurred, 0, max_claim_value)


def accident_totals(losses: Iterable[Loss], max_claim_value: Cents) -> dict[tuple[str, str], Cents]:
    totals: dict[tuple[str, str], Cents] = defaultdict(int)
    for loss in losses:
        if loss.accident_id is not None:
            totals[loss.policy_id, loss.accident_id] += limited_loss(loss, max_claim_value)
    return totals


def limited_losses(plan: Plan, losses: Sequence[Loss], max_claim_value: Cents) -> Cents:
    """Each claim up to the maximum claim value, and one accident of one policy up to the catastrophe value."""
    alone = [loss.incurred for loss in losses if loss.accident_id is None]
    together = accident_totals(losses, max_claim_value).values() if len(alone) < len(losses) else ()
    return clamped_sum(alone, max_claim_value) + clamped_sum(together, plan.catastrophe)


def modification(plan: Plan, expected: Expected, losses_limited_to: Callable[[Cents], Cents]) -> Modification:
    if expected.unrated:
        return Modification(tuple(plan.why_unrated(class_code) for class_code in expected.unrated))
    by_industry = expected.by_industry
    total = reduce(add, by_industry.values()) if by_industry else Fraction()
    row = plan.credibility_row(total)
    if row is None:
        return Modification(expected=total, exact=Fraction(1))
    industry = max(sorted(by_industry), key=by_industry.__getitem__)
    actual = losses_limited_to(row.max_claim_cents)
    ratio = plan.limited_loss_ratios.get((row.credibility_group, industry))
    if ratio is None:
        problem = (
            f"Plan {plan.name} has no limited loss ratio for credibility group {row.credibility_group} "
            f"and industry group {industry} (limited_loss_ratios.csv)"
        )
        return Modification((problem,), total, row, industry, limited_losses=actual)
    limited_expected = total * Fraction(ratio)
    exact = _formula(row, actual, limited_expected)
    return Modification((), total, row, industry, ratio, limited_expected, actual, exact)


def experience(plan: Plan, payroll: Mapping[str, Fraction], losses: Sequence[Loss]) -> Modification:
    return modification(plan, expected_losses(plan, payroll), lambda limit: limited_losses(plan, losses, limit))


def no_plan(employer_type: str, policy_year: int) -> Modification:
    return Modification((f"There is no plan for {employer_type} employers for {policy_year} or any earlier year",))


def capped(plan: Plan, individual_em: Decimal | None, last_published: Decimal | None) -> Rating:
    """4123-17-03(G) and (H): outside a group, a debit modifier rises to at most a multiple of last year's."""
    if individual_em is None or last_published is None or individual_em < plan.parameters.cap_threshold:
        return Rating(individual_em)
    cap = rounded(Fraction(plan.parameters.cap_multiple) * Fraction(last_published), 2)
    return Rating(min(individual_em, cap), cap=cap)


def break_even(plan: Plan, group_em: Decimal | None) -> Rating:
    """4123-17-64.1 and 64.2: each member gets the group's modifier times its break-even factor."""
    if not plan.break_even:
        return Rating(None, (f"Plan {plan.name} has no break-even factors (break_even.csv)",))
    if group_em is None:
        return Rating(None)
    factor = plan.break_even_factor(group_em)
    return Rating(rounded(Fraction(group_em) * Fraction(factor), 2), break_even_factor=factor)


def applied(plan: Plan, em: Decimal | None, last_published: Decimal | None, *, in_group: bool) -> Rating:
    """What a policy is charged, given its group's modifier or, outside one, its own."""
    return break_even(plan, em) if in_group else capped(plan, em, last_published)


def unrounded(exact: Fraction, plan: Plan, last_published: Decimal | None, factor: Decimal | None) -> Fraction:
    """A modifier before rounding, to measure what one claim adds. A group's break-even factor is held as it is."""
    if factor is not None:
        return exact * Fraction(factor)
    cap = capped(plan, rounded(exact, 2), last_published).cap
    return exact if cap is None else min(exact, Fraction(cap))


def status(period: Period, complete: bool) -> Status:
    return "incomplete" if not complete else "projected" if period.projected else "final"
