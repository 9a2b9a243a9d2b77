"""Who can be in a group together (4123-17-61(B), -73(C), (N))."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from decimal import Decimal
from fractions import Fraction

from compledger.rules.money import cents, dollars
from compledger.rules.plans.plan import Plan


def is_continuing(last_year: Collection[str], members: Collection[str]) -> bool:
    return 2 * sum(key in members for key in last_year) > len(last_year)


def is_similar(plan: Plan, industry: int, other: int) -> bool:
    return industry == other or {industry, other} in (
        set(map(int, p.split("&"))) for p in plan.parameters.similar_industries
    )


def industry_of(plan: Plan, members: Iterable[tuple[int, Fraction]]) -> int | None:
    """Of the members' industries, the one that most premium is the same as or similar to."""
    premiums: dict[int, Fraction] = defaultdict(Fraction)
    for industry, premium in members:
        premiums[industry] += premium

    def fit(industry: int) -> tuple[Fraction | int, Fraction]:
        return sum(amount for other, amount in premiums.items() if is_similar(plan, industry, other)), premiums[
            industry
        ]

    return max(sorted(premiums), key=fit, default=None)


def size_objections(plan: Plan, program: str, members: int, premium: Fraction | None) -> Iterator[str]:
    """A retro group must pass both tests. An experience group passes on either of those that its plan gives."""
    terms, is_retro = plan.parameters, program == "retro"
    fewest = terms.group_retro_minimum_members if is_retro else terms.group_minimum_members
    least = terms.group_retro_minimum_premium if is_retro else terms.group_minimum_premium
    tests = {}
    if fewest is not None:
        tests[f"it has {members:,} eligible members, and needs {fewest:,}"] = members >= fewest
    if least is not None and premium is not None:
        tests[f"its premium of {dollars(premium):,} must exceed {least:,}"] = premium > cents(least)
    if is_retro or not any(tests.values()):
        yield from (text + " (4123-17-73(C))" * is_retro for text, passed in tests.items() if not passed)


def ratio_objections(plan: Plan, maximum_ratio: Decimal | None) -> Iterator[str]:
    offered = plan.parameters.group_retro_maximum_ratios
    if maximum_ratio is not None and offered and maximum_ratio not in offered:
        yield f"its maximum ratio of {maximum_ratio} is not one of {', '.join(map(str, offered))} (4123-17-73(R)(2))"
