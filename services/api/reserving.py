"""Routes about triangles, reserves and studies."""

from typing import Annotated

from fastapi import Body, Response
from pydantic import BaseModel, ConfigDict

from compledger.events.fields import Id
from compledger.projections.reports.reserving.claim_projections import LifeBenefit, Reimbursement
from compledger.projections.reports.reserving.reserves import DevelopmentFactor, RangedReserve, Reserve, TriangleCell
from compledger.projections.reports.reserving.study import Backtest, Study
from compledger.rules.reserving.assumptions import Assumptions, Method
from compledger.rules.reserving.triangle import Measure
from compledger.services.api import examples
from compledger.services.api.routing import OffsetPage, answer, example, router
from compledger.services.ledger.reserving import SavedStudy, date_or_number
from compledger.services.web.parameters import (
    AsOf,
    BookSegment,
    CurrentCaller,
    DateOrStudyNumber,
    Diagonals,
    OptionalPolicyId,
    query,
)

ROUTERS = viewing, saving = router("Reserves", "viewer", whole_book=True), router("Reserves", "admin")


class Judgement(BaseModel):
    """The settings of an assumptions file."""

    model_config = ConfigDict(extra="forbid")

    assumptions: Assumptions = Assumptions()


Judged = Annotated[Judgement, Body(examples=[{"assumptions": {"paid": {"tail": "1.05"}, "discount_rate": "0.045"}}])]


@viewing.get("/reserves", response_model=list[RangedReserve | Reserve], responses=example([examples.RESERVE]))
def reserves(
    caller: CurrentCaller, page: OffsetPage, of: BookSegment, method: Method = "paid-development", as_of: AsOf = None
) -> Response:
    """Ultimate losses, IBNR and unpaid, by origin."""
    return page.of(caller.ledger.reserves(method, as_of=as_of, of=of))


@viewing.get("/triangle", response_model=list[TriangleCell])
def triangle(
    caller: CurrentCaller, page: OffsetPage, of: BookSegment, measure: Measure = "paid", as_of: AsOf = None
) -> Response:
    """Cumulative losses, counts or diagnostics, by origin and age."""
    return page.of(caller.ledger.triangle(measure, as_of=as_of, of=of))


@viewing.get("/development-factors", response_model=list[DevelopmentFactor])
def development_factors(
    caller: CurrentCaller, page: OffsetPage, of: BookSegment, measure: Measure = "paid", as_of: AsOf = None
) -> Response:
    """Volume-weighted age-to-age factors."""
    return page.of(caller.ledger.development_factors(measure, as_of=as_of, of=of))


@viewing.post("/reserves/study", response_model=Study)
def study(caller: CurrentCaller, of: BookSegment, judged: Judged, as_of: AsOf = None) -> Response:
    """Every exhibit, on these assumptions. Nothing is stored."""
    return answer(caller, caller.ledger.study(as_of=as_of, of=of, assumptions=judged.assumptions))


@saving.post("/reserves/studies", response_model=Study)
def save_study(
    caller: CurrentCaller,
    of: BookSegment,
    judged: Judged,
    name: Annotated[Id, query("What to call it.", "June")],
    as_of: AsOf = None,
) -> Response:
    """Makes a study, and keeps it in the journal."""
    return answer(caller, caller.ledger.study(as_of=as_of, of=of, assumptions=judged.assumptions, save_as=name))


@viewing.get("/reserves/studies", response_model=list[SavedStudy | Study])
def studies(
    caller: CurrentCaller, page: OffsetPage, number: Annotated[int | None, query("Reproduce this one.", 1)] = None
) -> Response:
    """The saved studies, or one of them worked out again."""
    return page.of(caller.ledger.studies() if number is None else [caller.ledger.saved_study(number)])


@viewing.get("/reserves/roll-forward", response_model=Study)
def roll_forward(
    caller: CurrentCaller, of: BookSegment, since: DateOrStudyNumber, until: DateOrStudyNumber | None = None
) -> Response:
    """Why unpaid losses moved between two dates or saved studies, and actual against expected."""
    return answer(caller, caller.ledger.roll_forward(date_or_number(since), until and date_or_number(until), of=of))


@viewing.get("/reserves/backtest", response_model=list[Backtest])
def backtest(caller: CurrentCaller, of: BookSegment, diagonals: Diagonals = 3, as_of: AsOf = None) -> Response:
    """How each method would have predicted the last diagonals' payments."""
    return answer(caller, caller.ledger.backtest(diagonals, as_of=as_of, of=of))


@viewing.get("/reserves/annuities", response_model=list[LifeBenefit])
def annuities(caller: CurrentCaller, page: OffsetPage, as_of: AsOf = None) -> Response:
    """Present values of open permanent total and death claims, on Ohio's annuity table."""
    return page.of(caller.ledger.life_benefits(as_of=as_of))


@viewing.get("/reserves/deductibles", response_model=list[Reimbursement])
def deductibles(caller: CurrentCaller, page: OffsetPage, policy_id: OptionalPolicyId, as_of: AsOf = None) -> Response:
    """What deductible employers will still owe, by policy year."""
    return page.of(caller.ledger.reimbursements(policy_id, as_of=as_of))
