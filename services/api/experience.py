"""Routes about experience modifiers, of policies and of groups."""

from operator import attrgetter
from typing import Annotated

from fastapi import Body, Query, Response

from compledger.projections.reports.book.overview import Mover
from compledger.projections.reports.experience.changes import Change
from compledger.projections.reports.experience.forecast import Forecast
from compledger.projections.reports.experience.forecast_backtest import (
    MOST_YEARS,
    USUAL_POLICIES,
    USUAL_YEARS,
    ForecastScore,
)
from compledger.projections.reports.experience.groups import GroupReport, GroupYear, Member
from compledger.projections.reports.experience.history import Move
from compledger.projections.reports.experience.modifiers import Modifier
from compledger.projections.reports.experience.path import PathPoint
from compledger.projections.reports.experience.what_if import WhatIf
from compledger.projections.reports.experience.worksheet import Worksheet
from compledger.services.api import examples
from compledger.services.api.answers import KeyedPage, OffsetPage, answer
from compledger.services.api.routing import check_policy_is_named, example, router
from compledger.services.web.parameters import (
    AsOf,
    ClaimsLeftOut,
    CurrentCaller,
    GroupId,
    KnownAt,
    OptionalPolicyId,
    OptionalYear,
    PolicyId,
    Since,
    Year,
)

viewing = router("Modifiers", "viewer")
viewing_book = router("Book", "viewer")
whole_book = router("Modifiers", "viewer", whole_book=True)
ROUTERS = [viewing, whole_book, viewing_book]


@viewing.get("/em", response_model=list[Worksheet | Modifier], responses=example([examples.MODIFIER]))
def em(
    caller: CurrentCaller,
    page: KeyedPage,
    year: Year,
    policy_id: OptionalPolicyId,
    as_of: AsOf = None,
    known_at: KnownAt = None,
    without_claim: ClaimsLeftOut = (),
) -> Response:
    """Every policy's modifier, or one policy's worksheet with its minimum EM and each claim's points and cost."""
    check_policy_is_named(policy_id, known_at=known_at, without_claim=without_claim)
    if policy_id is None:
        modifiers = caller.ledger.iter_em(year, as_of=as_of, selection=page.selection)
        return page.of(modifiers, attrgetter("policy_id"))
    supposed = WhatIf.of(without_claims=without_claim)
    worksheet = caller.ledger.worksheet(policy_id, year, as_of=as_of, known_at=known_at, what_if=supposed)
    return answer(caller, [worksheet])


@viewing.post("/em/what-if", response_model=list[Worksheet])
def what_if(
    caller: CurrentCaller,
    policy_id: PolicyId,
    year: Year,
    supposed: Annotated[WhatIf, Body(examples=[{"without_claims": ["C1"], "claim_values": {"C2": "5000.00"}}])],
    as_of: AsOf = None,
) -> Response:
    """The worksheet under suppositions. Nothing is stored."""
    caller.check_what_if(supposed)
    worksheet = caller.ledger.worksheet(policy_id, year, as_of=as_of, what_if=supposed)
    return answer(caller, [worksheet])


@viewing.get("/em/why", response_model=list[Change])
def why(
    caller: CurrentCaller, policy_id: PolicyId, year: OptionalYear = None, as_of: AsOf = None, since: Since = None
) -> Response:
    """Why a modifier differs from the year before's, or from what it was on a date. The parts add up."""
    change = caller.ledger.change(policy_id, year, as_of=as_of, since=since)
    return answer(caller, [change])


@viewing.get("/em/path", response_model=list[PathPoint])
def path(caller: CurrentCaller, policy_id: PolicyId, year: OptionalYear = None, as_of: AsOf = None) -> Response:
    """One year's modifier at each month's end."""
    return answer(caller, caller.ledger.path(policy_id, year, as_of=as_of))


@viewing.get("/em/forecast", response_model=list[Forecast])
def forecast(caller: CurrentCaller, policy_id: PolicyId, as_of: AsOf = None) -> Response:
    """The next three policy years, each with its likely EM and 80% range, and what is assumed."""
    return answer(caller, caller.ledger.forecast(policy_id, as_of=as_of))


@whole_book.get("/em/forecast-backtest", response_model=list[ForecastScore])
def forecast_backtest(
    caller: CurrentCaller,
    years: Annotated[int, Query(description="How many of the latest final EMs.", ge=1, le=MOST_YEARS)] = USUAL_YEARS,
    policies: Annotated[int, Query(description="The most policies to test, picked by lot.", ge=1)] = USUAL_POLICIES,
    as_of: AsOf = None,
) -> Response:
    """How forecasts made 6, 12, 18 and 24 months before the survey date did. It can take minutes."""
    return answer(caller, caller.ledger.forecast_backtest(as_of=as_of, years=years, policies=policies))


@viewing.get("/em/history", response_model=list[Move])
def history(
    caller: CurrentCaller, page: OffsetPage, policy_id: PolicyId, year: OptionalYear = None, as_of: AsOf = None
) -> Response:
    """The events that moved a modifier. It can name other members' events, so it is not for a confined token."""
    caller.check_whole_book()
    return page.of(caller.ledger.history(policy_id, year, as_of=as_of))


@viewing.get("/groups", response_model=list[GroupYear])
def groups(caller: CurrentCaller, page: OffsetPage) -> Response:
    """Each group and year that has a roster."""
    return page.of(caller.ledger.groups())


@viewing.get("/group", response_model=GroupReport)
def group(caller: CurrentCaller, group_id: GroupId, year: OptionalYear = None, as_of: AsOf = None) -> Response:
    """A group's pooled figures and all of its members. The year defaults to its last, up to next year."""
    return answer(caller, caller.ledger.group(group_id, year, as_of=as_of))


@viewing.get("/group/members", response_model=list[Member])
def members(
    caller: CurrentCaller, page: OffsetPage, group_id: GroupId, year: OptionalYear = None, as_of: AsOf = None
) -> Response:
    """Each member's effect on the group EM, and whether it would do better outside."""
    report = caller.ledger.group(group_id, year, as_of=as_of)
    return page.of(report.members)


@viewing_book.get("/movers", response_model=list[Mover])
def movers(caller: CurrentCaller, page: OffsetPage) -> Response:
    """The hundred largest changes from one year's modifier to the first projected one."""
    return page.of(caller.ledger.movers(caller.selection))
