"""A policy's modifiers for the next three policy years, with the rest of each experience period assumed."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from decimal import Decimal

from sqlalchemy import Connection, select

from compledger.events.models import roster_key
from compledger.projections import views
from compledger.projections.reads import experience as inputs
from compledger.projections.reads.experience import Membership
from compledger.projections.reports.experience.modifiers import Rater, Working, modifier, plan_warnings
from compledger.rules.book.payroll import Stretch, payroll_by_class, still_to_come
from compledger.rules.dates import anniversary, policy_year_of
from compledger.rules.experience import adjustments as charging
from compledger.rules.experience import modification as rule
from compledger.rules.experience.modification import Experience, Status
from compledger.rules.money import half_up
from compledger.rules.words import counted

YEARS = 3
_YOUNG_YEARS = 2


@dataclass(frozen=True)
class Forecast:
    """`em` assumes claims at the expected level from the as-of date on. `em_so_far` is what the worksheet gives."""

    policy_id: str
    policy_year: int
    as_of: date
    status: Status
    group_id: str | None
    published_em: Decimal | None
    em_so_far: Decimal | None
    em_with_no_new_claims: Decimal | None
    em: Decimal | None
    assumptions: list[str]
    problems: list[str]
    warnings: list[str]


def forecast(connection: Connection, policy_id: str, as_of: date) -> Iterator[Forecast]:
    policy = inputs.one_policy(connection, policy_id)
    in_force = policy_year_of(as_of, policy.employer_type)
    membership = inputs.groups_of(connection, [policy_id], in_force).get(policy_id)
    last_em: Decimal | None = None
    for year in range(in_force + 1, in_force + 1 + YEARS):
        rater = Rater(connection, year, as_of)
        working = actual = rater.working(policy)
        assumed = []
        # A year that is final has nothing left to assume.
        if actual.plan and actual.period.projected:
            if not actual.membership and not actual.succeeded and membership and _goes_on(connection, membership, year):
                working = working._replace(membership=membership, group=rater.group(membership, policy.employer_type))
                assumed.append(f"Group {membership.shown_id} has no {year} roster yet: its last members stay.")
            if not working.group and working.standing.baseline is None and last_em is not None:
                working = working._replace(standing=working.standing._replace(baseline=last_em))
                assumed.append(f"For the cap, {year - 1} is published at {last_em}.")
            if working.rating.one_claim_em is not None:
                assumed.append("It stays in the One Claim Program, which one more lost-time claim would end.")
        one = _year(connection, working, actual, assumed)
        membership, last_em = working.membership, one.em
        yield one


def _goes_on(connection: Connection, membership: Membership, year: int) -> bool:
    filed = select(views.groups.c.roster).where(views.groups.c.roster == roster_key(year, membership.group_id))
    return membership.program == "experience" and connection.scalar(filed) is None


def _year(connection: Connection, working: Working, actual: Working, assumed: list[str]) -> Forecast:
    plan, period, group, policy_id = working.plan, working.period, working.group, working.policy.policy_id
    em = fewest = None
    problems = modifier(actual).problems if plan is None else []

    def to_come(reported: list[Stretch]) -> Experience:
        stretches = still_to_come(reported, period.as_of)
        return Experience(payroll_by_class(stretches, period.first_day, period.last_day), [])

    if plan:
        everyone = to_come(group.reported if group else working.payroll)
        rated = rule.experience(plan, *(group.experience if group else working.experience).plus(everyone))
        problems += group.problems_of(rated) if group else rated.problems
        if rated.exact is not None:
            # Claims "at the expected level" are the limited expected losses of the payroll still to come.
            ours, everyones = (
                half_up(sum(rule.expected_losses(plan, one.payroll).by_industry.values()) * rated.expected_share)
                for one in (to_come(working.payroll), everyone)
            )
            em, fewest = (working.charged(rated.without(-more)) for more in (everyones, everyones - ours))
            problems += charging.break_even(plan, rated.em).problems if group else ()
    if period.as_of < period.last_day:
        assumed[:0] = [
            f"From {period.as_of} to {period.last_day}, payroll goes on at the last report's daily rate.",
            "New claims in that time cost what the plan expects of that payroll.",
        ]
    if period.projected:
        assumed.append(f"Known claims keep today's values until the survey date, {period.survey_date}.")
    return Forecast(
        policy_id=policy_id,
        policy_year=working.policy_year,
        as_of=period.as_of,
        status=rule.status(period, not problems),
        group_id=group.shown_id if group else None,
        published_em=inputs.last_published(connection, [policy_id], working.policy_year + 1).get(policy_id),
        em_so_far=actual.rating.em,
        em_with_no_new_claims=fewest,
        em=em,
        assumptions=assumed,
        problems=problems,
        warnings=[*_young_claims(working), *(plan_warnings(plan, working.policy_year) if plan else ())],
    )


def _young_claims(working: Working) -> Iterator[str]:
    as_of = working.period.as_of
    if working.period.projected:
        young = sum(loss.injury_date > anniversary(as_of, as_of.year - _YOUNG_YEARS) for loss in working.losses)
        yield (
            "Young claims are still developing and some are not reported yet, so the EM is more likely to be higher "
            f"than lower. Of this policy's {counted(len(working.losses), 'claim')} in the {working.policy_year} EM, "
            f"{young:,} {'is' if young == 1 else 'are'} under {_YOUNG_YEARS} years old."
        )
