"""Who can be in a group together (4123-17-61(B), -73(C), (N))."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from compledger.events.codes import Code
from compledger.events.notices import Notice
from compledger.rules.money import cents, dollars
from compledger.rules.plans.plan import Plan


class IndustryPremium(NamedTuple):
    """One member's industry group, and its premium in cents."""

    industry: int
    premium: Fraction


class _SizeTest(NamedTuple):
    is_passed: bool
    objection: Notice


def is_continuing(last_year: Collection[str], members: Collection[str]) -> bool:
    """Whether a group has kept more than half of last year's members."""
    kept = [policy_id for policy_id in last_year if policy_id in members]
    return 2 * len(kept) > len(last_year)


def is_similar(plan: Plan, industry: int, other: int) -> bool:
    """Whether two industry groups are the same, or are a pair that the plan lets share a roster."""
    if industry == other:
        return True
    for pair in plan.parameters.similar_industries:
        if {industry, other} == {int(number) for number in pair.split("&")}:
            return True
    return False


def industry_of(plan: Plan, members: Iterable[IndustryPremium]) -> int | None:
    """A group's industry: of its members', the one that most premium is the same as or similar to.

    A tie goes to the industry with more premium of its own, and then to the lower number.
    """
    own_premium: dict[int, Fraction] = defaultdict(Fraction)
    for member in members:
        own_premium[member.industry] += member.premium

    def fit(industry: int) -> tuple[Fraction, Fraction]:
        similar = (amount for other, amount in own_premium.items() if is_similar(plan, industry, other))
        return sum(similar, Fraction()), own_premium[industry]

    return max(sorted(own_premium), key=fit, default=None)


def size_objections(plan: Plan, program: str, members: int, premium: Fraction | None) -> Iterator[Notice]:
    """Why a group is too small, by the count and the premium of its eligible members.

    A retro group must pass both tests. An experience group passes on either of those that its plan gives.
    """
    terms = plan.parameters
    if program == "retro":
        tests = _size_tests(members, terms.group_retro_minimum_members, premium, terms.group_retro_minimum_premium)
        for test in tests:
            if not test.is_passed:
                yield test.objection.reworded(plan.citing(test.objection, "4123-17-73(C)"))
        return
    tests = _size_tests(members, terms.group_minimum_members, premium, terms.group_minimum_premium)
    if not any(test.is_passed for test in tests):
        yield from (test.objection for test in tests)


def _size_tests(
    members: int, minimum_members: int | None, premium: Fraction | None, minimum_premium: Decimal | None
) -> list[_SizeTest]:
    """The tests that can be made. One needs both the plan's minimum and the group's own figure."""
    tests = []
    if minimum_members is not None:
        text = f"it has {members:,} eligible members, and needs {minimum_members:,}"
        tests.append(_SizeTest(members >= minimum_members, Notice(Code.GROUP_TOO_FEW_MEMBERS, text)))
    if minimum_premium is not None and premium is not None:
        text = f"its premium of {dollars(premium):,} must exceed {minimum_premium:,}"
        tests.append(_SizeTest(premium > cents(minimum_premium), Notice(Code.GROUP_PREMIUM_TOO_SMALL, text)))
    return tests


def ratio_objections(plan: Plan, maximum_ratio: Decimal | None) -> Iterator[Notice]:
    """An objection if a retro group has chosen a maximum premium ratio that the plan does not offer."""
    offered = plan.parameters.group_retro_maximum_ratios
    if maximum_ratio is None or not offered or maximum_ratio in offered:
        return
    choices = ", ".join(str(ratio) for ratio in offered)
    text = f"its maximum ratio of {maximum_ratio} is not one of {choices}"
    yield Notice(Code.MAXIMUM_RATIO_NOT_OFFERED, plan.citing(text, "4123-17-73(R)(2)"))
