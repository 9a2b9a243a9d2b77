"""The evaluations of retro groups, and each member's share of them (4123-17-73)."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from sqlalchemy import Connection, select

from compledger.events.codes import Code
from compledger.events.models import roster_key
from compledger.events.notices import Notice
from compledger.journal.sql import storable
from compledger.projections import views
from compledger.projections.reads.confinement import WITHHELD, confinement_of
from compledger.projections.reads.memberships import group_programs, listed_on, memberships_of
from compledger.projections.reads.policies import registered
from compledger.projections.reports.pricing.accounts import Account, Pricer
from compledger.projections.reports.pricing.retro import (
    Evaluation,
    MissingPolicyFigure,
    ScheduledEvaluation,
    Share,
    claims_by_year,
    incomplete,
    required_standard_premium,
    schedule,
)
from compledger.rules.book.registration import Policy
from compledger.rules.money import Cents, dollars, half_up
from compledger.rules.plans.plan import MissingFigure
from compledger.rules.pricing import retro

# Whether a problem that is shown to this reader may tell of a policy.
_MayName = Callable[[str], bool]
_YEARS_AFTER_END = range(1, retro.GROUP_EVALUATIONS + 1)


class GroupTerms(NamedTuple):
    """What sets a retro group's basic premium factor."""

    maximum_ratio: Decimal
    standard_premium: Cents


class _RetroGroup(NamedTuple):
    """A retro group's members of one employer type in one policy year. Each type has its own plan and dates."""

    group_id: str
    policy_year: int
    maximum_ratio: Decimal | None
    employer_type: str
    members: list[Policy]


def group_evaluations(
    connection: Connection, group_id: str | None, as_of: date, *, last_only: bool = False
) -> Iterator[Evaluation]:
    """One group's evaluations so far and its next, or every group's, with the shares that the reader may see.

    Billing asks for the `last_only`. A group that has given no maximum ratio is then left out.
    """
    owns = confinement_of(connection).owns
    for evaluation in _evaluations(connection, group_id, as_of, may_name=owns, last_only=last_only):
        shares = [share if owns(share.policy_id) else _blank_share(share.policy_id) for share in evaluation.members]
        yield replace(evaluation, members=shares)


def member_evaluations(connection: Connection, policy_id: str, as_of: date) -> Iterator[Evaluation]:
    """The evaluations of the retro groups that a policy has been in, with no share but its own."""
    for group_id in _retro_groups_of(connection, policy_id):
        for evaluation in _evaluations(connection, group_id, as_of, may_name=lambda _: False, last_only=False):
            own_shares = [share for share in evaluation.members if share.policy_id == policy_id]
            if not own_shares:
                continue
            own_evaluation = replace(evaluation, policy_id=policy_id, members=own_shares)
            if confinement_of(connection).sees_pool(group_id):
                yield own_evaluation
            else:
                yield _without_the_group(own_evaluation)


def group_terms(connection: Connection, group_id: str, joining: Policy, year: int, as_of: date) -> GroupTerms:
    """A retro group's maximum ratio, and its expected standard premium with one more policy in it."""
    group = views.groups.c
    shown_id = confinement_of(connection).shown_group(group_id)
    maximum_ratio = connection.scalar(select(group.maximum_ratio).where(group.roster == roster_key(year, group_id)))
    if maximum_ratio is None:
        raise MissingFigure(Notice(Code.MAXIMUM_RATIO_MISSING, f"Group {shown_id}'s roster gives no maximum_ratio"))
    members = registered(connection, {joining.policy_id, *listed_on(connection, group_id, year)})
    standard = Fraction()
    for account in Pricer(connection, year, as_of).accounts(members):
        if account.standard_premium is None:
            text = f"The premium of a member of group {shown_id} is incomplete"
            raise MissingFigure(Notice(Code.MEMBER_FIGURES_MISSING, text))
        standard += account.standard_premium
    return GroupTerms(dollars(maximum_ratio), half_up(standard))


def _retro_groups_of(connection: Connection, policy_id: str) -> list[str]:
    group_ids = set()
    for year, program in group_programs(connection, [policy_id])[policy_id].items():
        if program == "retro":
            membership = memberships_of(connection, [policy_id], year)[policy_id]
            group_ids.add(membership.group_id)
    return sorted(group_ids)


def _without_the_group(evaluation: Evaluation) -> Evaluation:
    """An evaluation without the group's id and totals, which a rival's sponsor may not see."""
    return Evaluation(
        kind=evaluation.kind,
        policy_id=evaluation.policy_id,
        group_id=WITHHELD,
        policy_year=evaluation.policy_year,
        evaluated_on=evaluation.evaluated_on,
        status=evaluation.status,
        members=evaluation.members,
        problems=evaluation.problems,
    )


def _blank_share(policy_id: str) -> Share:
    return Share(policy_id, standard_premium=None, adjustment=None)


def _evaluations(
    connection: Connection, group_id: str | None, as_of: date, *, may_name: _MayName, last_only: bool
) -> Iterator[Evaluation]:
    for group in _retro_groups(connection, group_id, billable_only=last_only):
        for scheduled in schedule(group.policy_year, group.employer_type, _YEARS_AFTER_END, as_of, last_only=last_only):
            yield _evaluation(connection, group, scheduled, may_name)


def _retro_groups(connection: Connection, group_id: str | None, *, billable_only: bool) -> Iterator[_RetroGroup]:
    """One retro group or all, in order of group, year and employer type."""
    group = views.groups.c
    query = select(group.group_id, group.policy_year, group.maximum_ratio).where(group.program == "retro")
    if group_id is not None:
        query = query.where(group.group_id == storable(group_id))
    if billable_only:
        query = query.where(group.maximum_ratio.is_not(None))
    for filed in connection.execute(query.order_by(group.group_id, group.policy_year)).all():
        listed = listed_on(connection, filed.group_id, filed.policy_year)
        policies = registered(connection, memberships_of(connection, listed, filed.policy_year))
        for employer_type in sorted({policy.employer_type for policy in policies}):
            members = [policy for policy in policies if policy.employer_type == employer_type]
            yield _RetroGroup(filed.group_id, filed.policy_year, dollars(filed.maximum_ratio), employer_type, members)


def _evaluation(
    connection: Connection, group: _RetroGroup, scheduled: ScheduledEvaluation, may_name: _MayName
) -> Evaluation:
    blank = Evaluation(
        kind="group_retro",
        policy_id=None,
        group_id=group.group_id,
        policy_year=group.policy_year,
        evaluated_on=scheduled.evaluated_on,
        status=scheduled.status,
        members=[_blank_share(member.policy_id) for member in group.members],
    )
    try:
        return _with_figures(connection, blank, group, scheduled)
    except MissingFigure as missing:
        return incomplete(blank, _shown_problem(missing, may_name))


def _shown_problem(missing: MissingFigure, may_name: _MayName) -> Notice:
    if isinstance(missing, MissingPolicyFigure) and not all(map(may_name, missing.policy_ids)):
        return Notice(Code.MEMBER_FIGURES_MISSING, "A member's figures are missing")
    return missing.notice


def _with_figures(
    connection: Connection, blank: Evaluation, group: _RetroGroup, scheduled: ScheduledEvaluation
) -> Evaluation:
    if group.maximum_ratio is None:
        text = "The roster gives no maximum_ratio, so the group is not billed"
        raise MissingFigure(Notice(Code.MAXIMUM_RATIO_MISSING, text))
    accounts = Pricer(connection, group.policy_year, scheduled.valued_on).accounts(group.members)
    premiums = {
        account.policy.policy_id: half_up(required_standard_premium(account, scheduled)) for account in accounts
    }
    standard = sum(premiums.values())
    # The members are of one employer type, so they have one plan.
    plan = next(iter(accounts)).plan
    assert plan is not None

    claims = claims_by_year(connection, group.members, scheduled.valued_on).get(group.policy_year, [])
    rated = retro.group_premium(plan, standard, group.maximum_ratio, scheduled.number, claims)
    adjustment = rated.premium - standard
    shares = retro.shares(adjustment, _sharing_premiums(accounts, premiums, scheduled.valued_on))
    members = [
        Share(policy_id, dollars(premium), dollars(shares.get(policy_id, 0))) for policy_id, premium in premiums.items()
    ]
    return replace(
        blank,
        members=members,
        standard_premium=dollars(standard),
        basic_premium=dollars(Fraction(rated.basic_factor) * standard),
        limited_losses=dollars(rated.limited_losses),
        charged_losses=dollars(rated.developed_losses),
        maximum_premium=dollars(rated.maximum),
        retro_premium=dollars(rated.premium),
        adjustment=dollars(adjustment),
        working=(
            f"{rated.basic_factor} x {dollars(standard):,} + {dollars(rated.developed_losses):,} of losses "
            f"developed by {rated.development_factor}, at most {dollars(rated.maximum):,}, less the standard premium"
        ),
    )


def _sharing_premiums(accounts: list[Account], premiums: dict[str, Cents], day: date) -> dict[str, Cents]:
    """The premiums by which an adjustment is shared.

    A member that cancels with no successor leaves its share to the others, if any has premium: 4123-17-73(S)(6).
    """
    gone = {account.policy.policy_id for account in accounts if account.conditions.has_left_no_successor(day)}
    remaining = {policy_id: premium for policy_id, premium in premiums.items() if policy_id not in gone}
    if any(remaining.values()):
        return remaining
    return premiums
