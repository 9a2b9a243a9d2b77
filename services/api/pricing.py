"""Routes about premium and the rating programs."""

from operator import attrgetter
from typing import Annotated

from fastapi import Body, Response
from pydantic import BaseModel, ConfigDict, Field

from compledger.events.fields import Id, Program
from compledger.events.limits import MAX_ROSTER
from compledger.projections.reports.pricing.compare import Option
from compledger.projections.reports.pricing.deductible_what_if import DeductibleYear
from compledger.projections.reports.pricing.loss_ratios import USUAL_AGE_MONTHS, LossRatio
from compledger.projections.reports.pricing.plan_impact import Impact
from compledger.projections.reports.pricing.premiums import Premium, PremiumSheet
from compledger.projections.reports.pricing.retro import Evaluation
from compledger.projections.reports.pricing.roster_check import RosterCheck
from compledger.services.api.answers import KeyedPage, OffsetPage, answer
from compledger.services.api.routing import router
from compledger.services.web.parameters import (
    AgeMonths,
    AggregateLimit,
    AsOf,
    CurrentCaller,
    GroupId,
    OptionalGroupId,
    OptionalPolicyId,
    OptionalYear,
    PerClaimDeductible,
    PlanName,
    PolicyId,
    SegmentedBy,
    WithStopLoss,
    Year,
)

viewing = router("Premium", "viewer")
whole_book = router("Premium", "viewer", whole_book=True)
viewing_claims = router("Claims", "viewer")
ROUTERS = [viewing, whole_book, viewing_claims]


@viewing.get("/premium", response_model=list[PremiumSheet | Premium])
def premium(
    caller: CurrentCaller, page: KeyedPage, year: Year, policy_id: OptionalPolicyId, as_of: AsOf = None
) -> Response:
    """Every policy's premium, or one policy's with its working."""
    if policy_id is None:
        premiums = caller.ledger.premiums(year, as_of=as_of, selection=page.selection)
        return page.of(premiums, attrgetter("policy_id"))
    sheet = caller.ledger.premium(policy_id, year, as_of=as_of)
    return answer(caller, [sheet])


@viewing.get("/compare", response_model=list[Option])
def compare(
    caller: CurrentCaller, policy_id: PolicyId, group_id: OptionalGroupId, year: OptionalYear = None, as_of: AsOf = None
) -> Response:
    """Each program and deductible level, what it would cost, and why the others are closed."""
    return answer(caller, caller.ledger.compare(policy_id, year, as_of=as_of, group_id=group_id))


@viewing.get("/retro", response_model=list[Evaluation])
def retro(
    caller: CurrentCaller, page: OffsetPage, policy_id: OptionalPolicyId, group_id: OptionalGroupId, as_of: AsOf = None
) -> Response:
    """Retrospective evaluations: of a policy, of a group, or of the whole book."""
    if policy_id is None and group_id is None:
        caller.check_whole_book()
    return page.of(caller.ledger.retro(policy_id, group_id=group_id, as_of=as_of))


class Draft(BaseModel):
    """Without `members`, the roster that is filed is checked."""

    model_config = ConfigDict(extra="forbid")

    members: Annotated[list[Id], Field(max_length=MAX_ROSTER)] | None = None
    program: Program | None = None


@viewing.post("/group/check", response_model=RosterCheck)
def check_roster(
    caller: CurrentCaller,
    group_id: GroupId,
    year: Year,
    draft: Annotated[Draft, Body(examples=[{"members": ["TWP1", "TWP2"]}])],
    as_of: AsOf = None,
) -> Response:
    """Whether a roster would be accepted. Nothing is stored. A sponsor can list only the members that it has."""
    check = caller.roster_check(group_id, year, draft.members, draft.program, as_of)
    return answer(caller, check)


@whole_book.get("/loss-ratios", response_model=list[LossRatio])
def loss_ratios(
    caller: CurrentCaller,
    page: OffsetPage,
    year: Year,
    by: SegmentedBy = "group",
    age_months: AgeMonths = USUAL_AGE_MONTHS,
    as_of: AsOf = None,
) -> Response:
    """Incurred losses over premium for a policy year, group against non-group."""
    return page.of(caller.ledger.loss_ratios(year, by=by, age_months=age_months, as_of=as_of))


@whole_book.get("/plan-impact", response_model=list[Impact])
def plan_impact(
    caller: CurrentCaller,
    page: OffsetPage,
    before: PlanName,
    after: PlanName,
    year: OptionalYear = None,
    as_of: AsOf = None,
) -> Response:
    """Each policy's EM and premium under two plans that are built in or loaded."""
    plan_before = caller.ledger.plan(before)
    plan_after = caller.ledger.plan(after)
    return page.of(caller.ledger.plan_impact(plan_before, plan_after, year, as_of=as_of))


@viewing_claims.get("/deductible/what-if", response_model=list[DeductibleYear])
def what_if_deductible(
    caller: CurrentCaller,
    policy_id: PolicyId,
    per_claim: PerClaimDeductible,
    stop_loss: WithStopLoss = False,
    aggregate_limit: AggregateLimit = None,
    as_of: AsOf = None,
) -> Response:
    """What past claims would have been billed under another deductible."""
    years = caller.ledger.what_if_deductible(
        policy_id, per_claim, stop_loss=stop_loss, aggregate_limit=aggregate_limit, as_of=as_of
    )
    return answer(caller, years)
