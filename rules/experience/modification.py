"""The experience modifier (Ohio Administrative Code 4123-17-03), for one employer or a pooled group."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from decimal import Decimal
from fractions import Fraction
from functools import partial, reduce
from operator import add
from typing import Literal, NamedTuple

from compledger.rules.book.payroll import Stretch, carried_on, payroll_by_class
from compledger.rules.dates import policy_year_end, policy_year_start
from compledger.rules.experience import split_plans
from compledger.rules.experience.split_plans import Parts, Split
from compledger.rules.money import Cents, clamp, clamped_sum, rounded
from compledger.rules.plans.plan import Plan
from compledger.rules.plans.rows import CredibilityRow

Status = Literal["final", "projected", "incomplete"]


@dataclass(frozen=True)
class Period:
    """The dates that rate one policy year, seen from one as-of date (4123-17-03(D))."""

    first_day: date
    last_day: date
    survey_date: date
    as_of: date

    @classmethod
    def of(cls, policy_year: int, employer_type: str, as_of: date, plan: Plan | None = None) -> "Period":
        survey = date(policy_year - 1, 12, 31) if employer_type == "private" else date(policy_year - 1, 6, 30)
        if plan and plan.parameters.formula in ("ncci", "california"):
            # The policies that began 57 to 21 months before. They are 18, 30 and 42 months old on the survey date.
            first, last = (
                policy_year_start(policy_year - 4, employer_type),
                policy_year_end(policy_year - 2, employer_type),
            )
            return cls(first, last, survey, as_of)
        return cls(date(policy_year - 5, 1, 1), date(policy_year - 2, 12, 31), survey, as_of)

    def years(self) -> Iterator[tuple[date, date]]:
        start = self.first_day
        while start < self.last_day:
            yield start, (start := start.replace(start.year + 1)) - timedelta(1)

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
    kind: str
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
    payroll: Mapping[str, Fraction]


class Modification(NamedTuple):
    """Steps 2 to 5. A figure is None where a table is missing, or where a base rated employer needs none."""

    problems: tuple[str, ...] = ()
    expected: Fraction | None = None
    row: CredibilityRow | None = None
    industry_group: int | None = None
    ratio: Decimal | None = None
    limited_expected: Fraction | None = None
    limited_losses: Fraction | Cents | None = None
    exact: Fraction | None = None
    # In place of `row` and what follows from it, under a formula that splits claims.
    split: Split | None = None
    # Where the problems are about classes, the class of each in turn.
    lacking_classes: tuple[str, ...] = ()

    @property
    def em(self) -> Decimal | None:
        return None if self.exact is None else rounded(self.exact, 2)

    @property
    def is_base_rated(self) -> bool:
        return self.exact is not None and self.row is None and self.split is None

    @property
    def credibility(self) -> Decimal | None:
        if self.split:
            return rounded(self.split.overall_credibility, 3)
        return self.row.credibility if self.row else rounded(0, 3) if self.is_base_rated else None

    @property
    def expected_share(self) -> Fraction:
        """How much of each dollar of expected losses is counted."""
        return self.split.overall_credibility if self.split else Fraction(self.ratio or 0)

    def limited(self, plan: Plan, losses: Sequence[Loss]) -> Fraction | Cents | None:
        """What some claims come to after the limits. They must hold the whole of any accident among them."""
        if self.split:
            return sum(split_plans.actual_parts(plan, losses, self.split.row.split_point))
        return limited_losses(plan, losses, self.row.max_claim_cents) if self.row else None

    def counted(self, plan: Plan, losses: Sequence[Loss]) -> Fraction | Cents:
        """As `limited`, and weighed as the formula weighs them."""
        if self.split:
            return self.split.weighed(split_plans.actual_parts(plan, losses, self.split.row.split_point))
        return self.limited(plan, losses) or 0

    def without(self, counted: Fraction | Cents) -> Fraction:
        """The unrounded modifier if this much less were counted. It must have been computed."""
        assert self.exact is not None
        if self.split:
            return self.split.modifier(counted)
        if self.row is None or self.limited_expected is None or self.limited_losses is None:
            return self.exact
        return _formula(self.row, self.limited_losses - counted, self.limited_expected)


def _formula(row: CredibilityRow, limited_losses: Fraction | Cents, limited_expected: Fraction) -> Fraction:
    """EM = 1 + C x (TML - TLL) / TLL (4123-17-03(C))."""
    # Over one denominator, since each operation on a Fraction costs a reduction.
    (credibility, scale), (expected, per) = row.credibility.as_integer_ratio(), limited_expected.as_integer_ratio()
    return Fraction(scale * expected + credibility * (limited_losses * per - expected), scale * expected)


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
    return Expected(by_industry, tuple(sorted(unrated)), payroll)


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


def _unrated(plan: Plan, class_codes: tuple[str, ...]) -> Modification:
    return Modification(tuple(map(plan.why_unrated, class_codes)), lacking_classes=class_codes)


def modification(plan: Plan, expected: Expected, losses_limited_to: Callable[[Cents], Cents]) -> Modification:
    if expected.unrated:
        return _unrated(plan, expected.unrated)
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


def split_modification(plan: Plan, expected: Expected, losses_split_at: Callable[[Decimal], Parts]) -> Modification:
    if expected.unrated:
        return _unrated(plan, expected.unrated)
    total = sum(expected.by_industry.values(), Fraction())
    if (row := plan.split_row(total)) is None:
        return Modification(expected=total, exact=Fraction(1))
    primary, lacking = split_plans.expected_primary(plan, expected.payroll, row.split_point)
    if lacking:
        codes = tuple(sorted(lacking))
        ratios = (f"D-ratio for class {code} at a split point of {row.split_point:,}" for code in codes)
        return Modification(tuple(plan.lacks(ratio, "d_ratios") for ratio in ratios), total, lacking_classes=codes)
    credibility = split_plans.credibilities(plan, row, total)
    split = Split(row, Parts(primary, total - primary), losses_split_at(row.split_point), credibility)
    return Modification(expected=total, limited_losses=sum(split.actual), exact=split.modifier(), split=split)


def rated(plan: Plan, expected: Expected, losses: Sequence[Loss]) -> Modification:
    """By the formula that the plan chooses."""
    if plan.is_split:
        return split_modification(plan, expected, partial(split_plans.actual_parts, plan, losses))
    return modification(plan, expected, partial(limited_losses, plan, losses))


def experience(plan: Plan, payroll: Mapping[str, Fraction], losses: Sequence[Loss]) -> Modification:
    return rated(plan, expected_losses(plan, payroll), losses)


def no_plan(employer_type: str, policy_year: int) -> Modification:
    return Modification((f"There is no plan for {employer_type} employers for {policy_year} or any earlier year",))


def status(period: Period, complete: bool) -> Status:
    return "incomplete" if not complete else "projected" if period.projected else "final"
