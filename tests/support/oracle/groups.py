"""Experience groups (4123-17-61 to 68). A pool is as it stood on the first day of its policy year."""

from fractions import Fraction

from .arithmetic import first_day, last_day, two_places
from .coverage import succeeded_on
from .experience import rate
from .facts import worked_once
from .rosters import group_of, members, rosters


def _pool_day(facts, policy_id, year, as_of):
    return min(as_of, first_day(facts.employer_type(policy_id), year))


def experience_group(facts, policy_id, year, as_of):
    """A member succeeded by the first day is in no group, and one succeeded after it stays."""
    group_id = group_of(facts, policy_id, year)
    if group_id is None or rosters(facts, year)[group_id].program != "experience":
        return None
    return None if succeeded_on(facts, policy_id) <= _pool_day(facts, policy_id, year, as_of) else group_id


def taken_over_by(facts, policy_id, year, as_of):
    """The last day on which a succession brings experience into that year's EM."""
    if experience_group(facts, policy_id, year, as_of):
        return _pool_day(facts, policy_id, year, as_of)
    return min(as_of, last_day(facts.employer_type(policy_id), year))


@worked_once
def own_rating(facts, policy_id, year, as_of):
    return rate(facts, [policy_id], year, as_of, taken_over_by(facts, policy_id, year, as_of))


@worked_once
def group_em(facts, group_id, employer_type, year, as_of):
    pool = [one for one in members(facts, group_id, year, employer_type) if experience_group(facts, one, year, as_of)]
    return rate(facts, pool, year, as_of, _pool_day(facts, pool[0], year, as_of)).em


def members_em(plan, pooled):
    """64.1, 64.2: times the break-even factor. Outside the table its nearest end applies."""
    if pooled is None or not plan.rows("break_even"):
        return None
    nearest = min(plan.rows("break_even"), key=lambda row: abs(Fraction(row["group_em"]) - pooled))
    return two_places(pooled * Fraction(nearest["factor"]))
