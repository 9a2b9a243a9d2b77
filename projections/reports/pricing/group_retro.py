"""The evaluations of retro groups, and each member's share of them (4123-17-73)."""

from collections.abc import Callable, Iterator, Mapping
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
from compledger.projections.reads.billed import retro_carried_over
from compledger.projections.reads.confinement import WITHHELD, confinement_of
from compledger.projections.reads.memberships import group_programs, listed_on, memberships_of
from compledger.projections.reads.policies import registered
from compledger.projections.reports.pricing.accounts import Account, Pricer
from compledger.projections.reports.pricing.retro import (
    Evaluation,
    MissingPolicyFigure,
    RetroYear,
    ScheduledEvaluation,
    Share,
    StandardPremium,
    billed_premiums,
    evaluation_years,
    incomplete,
    schedule,
)
from compledger.projections.reports.pricing.retro_ems import RetroEms
from compledger.rules.billing.lines import GROUP_RETRO
from compledger.rules.book.registration import Policy
from compledger.rules.money import Cents, cents, dollars, half_up
from compledger.rules.plans.plan import MissingFigure
from compledger.rules.pricing import retro
from compledger.rules.words import some_of

# Whether a problem that is shown to this reader may tell of a policy.
_MayName = Callable[[str], bool]
_YEARS_AFTER_END = evaluation_years(GROUP_RETRO, plan=None)


class GroupTerms(NamedTuple):
    """What sets a retro group's basic premium factor, and one member's share."""

    maximum_ratio: Decimal
    standard_premium: Cents
    own: StandardPremium
    fellows: list[Account]


class _RetroGroup(NamedTuple):
    """A retro group's members of one employer type in one policy year. Each type has its own plan and dates."""

    group_id: str
    policy_year: int
    maximum_ratio: Decimal | None
    employer_type: str
    members: list[Policy]
    # The ids of the members that are not registered, and so are of no known type.
    unregistered: list[str]


def group_evaluations(
    connection: Connection, group_id: str | None, as_of: date, *, last_only: bool = False, ems: RetroEms | None = None
) -> Iterator[Evaluation]:
    """One group's evaluations so far and its next, or every group's, with the shares that the reader may see.

    Billing asks for the `last_only`. A group that has given no maximum ratio is then left out.
    """
    owns = confinement_of(connection).owns
    ems = ems or RetroEms(connection)
    for evaluation in _evaluations(connection, group_id, as_of, ems, may_name=owns, last_only=last_only):
        shares = [share if owns(share.policy_id) else _blank_share(share.policy_id) for share in evaluation.members]
        yield replace(evaluation, members=shares)


def member_evaluations(connection: Connection, policy_id: str, as_of: date) -> Iterator[Evaluation]:
    """The evaluations of the retro groups that a policy has been in, with no share but its own."""
    ems = RetroEms(connection)
    for group_id in _retro_groups_of(connection, policy_id):
        for evaluation in _evaluations(connection, group_id, as_of, ems, may_name=lambda _: False, last_only=False):
            own_shares = [share for share in evaluation.members if share.policy_id == policy_id]
            if not own_shares:
                continue
            own_evaluation = replace(evaluation, policy_id=policy_id, members=own_shares)
            if confinement_of(connection).sees_pool(group_id):
                yield own_evaluation
            else:
                yield _without_the_group(own_evaluation)


def group_terms(connection: Connection, group_id: str, joining: Account, as_of: date) -> GroupTerms:
    """A retro group's terms for a policy that is in it or might be. Its fellows are the members of its own type."""
    group = views.groups.c
    year = joining.policy_year
    shown_id = confinement_of(connection).shown_group(group_id)
    maximum_ratio = connection.scalar(select(group.maximum_ratio).where(group.roster == roster_key(year, group_id)))
    if maximum_ratio is None:
        raise MissingFigure(Notice(Code.MAXIMUM_RATIO_MISSING, f"Group {shown_id}'s roster gives no maximum_ratio"))
    listed = registered(connection, set(listed_on(connection, group_id, year)) - {joining.policy.policy_id})
    of_its_type = [policy for policy in listed if policy.employer_type == joining.policy.employer_type]
    fellows = Pricer(connection, year, as_of).accounts(of_its_type)
    try:
        premiums = billed_premiums(RetroEms(connection), GROUP_RETRO, year, [joining, *fellows])
    except MissingPolicyFigure as missing:
        text = f"The premium of a member of group {shown_id} is incomplete"
        raise MissingFigure(Notice(Code.MEMBER_FIGURES_MISSING, text)) from missing
    own, *_ = premiums
    standard = sum(half_up(premium.amount) for premium in premiums)
    return GroupTerms(dollars(maximum_ratio), standard, own, fellows)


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
    connection: Connection, group_id: str | None, as_of: date, ems: RetroEms, *, may_name: _MayName, last_only: bool
) -> Iterator[Evaluation]:
    for group in _retro_groups(connection, group_id, billable_only=last_only):
        planned = schedule(group.policy_year, group.employer_type, _YEARS_AFTER_END, as_of, last_only=False)
        if last_only:
            planned = [scheduled for scheduled in planned if scheduled.status != "projected"]
        year = RetroYear(connection, GROUP_RETRO, group.members, group.policy_year, as_of, ems)
        evaluations = list(_in_turn(connection, group, year, planned, may_name))
        yield from evaluations[-1:] if last_only else evaluations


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
        member_ids = set(memberships_of(connection, listed, filed.policy_year))
        policies = registered(connection, member_ids)
        unregistered = sorted(member_ids.difference(policy.policy_id for policy in policies))
        for employer_type in sorted({policy.employer_type for policy in policies}):
            members = [policy for policy in policies if policy.employer_type == employer_type]
            yield _RetroGroup(
                filed.group_id, filed.policy_year, dollars(filed.maximum_ratio), employer_type, members, unregistered
            )


def _in_turn(
    connection: Connection, group: _RetroGroup, year: RetroYear, planned: list[ScheduledEvaluation], may_name: _MayName
) -> Iterator[Evaluation]:
    """A group's evaluations, each shared out from where the one before left off."""
    earlier: dict[str, Cents] | None = {}
    for scheduled in planned:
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
            evaluation = _with_figures(connection, blank, group, year, scheduled, earlier)
        except MissingFigure as missing:
            earlier = None
            yield incomplete(blank, _shown_problem(missing, may_name))
        else:
            earlier = {share.policy_id: cents(share.adjustment or Decimal()) for share in evaluation.members}
            yield evaluation


def _shown_problem(missing: MissingFigure, may_name: _MayName) -> Notice:
    if isinstance(missing, MissingPolicyFigure) and not all(map(may_name, missing.policy_ids)):
        return Notice(Code.MEMBER_FIGURES_MISSING, "A member's figures are missing")
    return missing.notice


def _with_figures(
    connection: Connection,
    blank: Evaluation,
    group: _RetroGroup,
    year: RetroYear,
    scheduled: ScheduledEvaluation,
    earlier: Mapping[str, Cents] | None,
) -> Evaluation:
    """`earlier` has the members' shares by the evaluation before. It is None if that could not be made."""
    if group.maximum_ratio is None:
        text = "The roster gives no maximum_ratio, so the group is not billed"
        raise MissingFigure(Notice(Code.MAXIMUM_RATIO_MISSING, text))
    if group.unregistered:
        text = f"The roster lists {some_of(group.unregistered)}, whose premium and claims wait for a registration"
        raise MissingPolicyFigure(Notice(Code.POLICY_NOT_REGISTERED, text), group.unregistered)
    by_member = {premium.account.policy.policy_id: premium for premium in year.standard_premiums(scheduled)}
    premiums = {policy_id: half_up(premium.amount) for policy_id, premium in by_member.items()}
    standard = sum(premiums.values())
    # The members are of one employer type, so they have one plan.
    plan = next(iter(by_member.values())).account.plan
    assert plan is not None

    claims = year.claims(scheduled.valued_on)
    rated = retro.group_premium(plan, standard, group.maximum_ratio, scheduled.number, claims)
    adjustment = rated.premium - standard
    gone = [
        policy_id
        for policy_id, premium in by_member.items()
        if premium.account.conditions.has_left_no_successor(scheduled.valued_on)
    ]
    if earlier is None:
        earlier = _kept_from_former_system(connection, gone, group.policy_year)
    shares = retro.shares_to_date(earlier, adjustment, premiums, gone)
    members = [
        Share(policy_id, dollars(premium), dollars(shares[policy_id]), by_member[policy_id].em)
        for policy_id, premium in premiums.items()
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


def _kept_from_former_system(connection: Connection, gone: list[str], policy_year: int) -> dict[str, Cents]:
    """The shares that members which have cancelled keep, from evaluations that the ledger cannot work out."""
    carried_over = retro_carried_over(connection, gone, policy_year)
    if lacking := [policy_id for policy_id in gone if policy_id not in carried_over]:
        text = f"What a former system billed {some_of(lacking)} before cancelling has not been carried over"
        raise MissingPolicyFigure(Notice(Code.RETRO_NOT_CARRIED_OVER, text), lacking)
    return carried_over
