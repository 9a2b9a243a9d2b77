"""Routes about triangles, reserves and studies."""

from typing import Annotated

from fastapi import Body, Response
from pydantic import BaseModel, ConfigDict

from compledger.projections.reports.reserving.claim_projections import LifeBenefit, Reimbursement
from compledger.projections.reports.reserving.reserves import DevelopmentFactor, RangedReserve, Reserve, TriangleCell
from compledger.projections.reports.reserving.study import Backtest, Study
from compledger.rules.reserving.assumptions import Assumptions
from compledger.services.api import examples
from compledger.services.api.answers import OffsetPage, answer
from compledger.services.api.routing import example, router
from compledger.services.ledger.reserving import SavedStudy, date_or_number
from compledger.services.web.parameters import (
    USUAL_DIAGONALS,
    USUAL_METHOD,
    AsOf,
    BookSegment,
    CurrentCaller,
    DateOrStudyNumber,
    Diagonals,
    OptionalPolicyId,
    ReserveMethod,
    StudyName,
    StudyNumber,
    TriangleMeasure,
)

whole_book = router("Reserves", "viewer", whole_book=True)
saving = router("Reserves", "admin")
ROUTERS = [whole_book, saving]


class Judgement(BaseModel):
    """The settings of an assumptions file."""

    model_config = ConfigDict(extra="forbid")

    assumptions: Assumptions = Assumptions()


JudgementBody = Annotated[
    Judgement, Body(examples=[{"assumptions": {"paid": {"tail": "1.05"}, "discount_rate": "0.045"}}])
]


@whole_book.get("/reserves", response_model=list[RangedReserve | Reserve], responses=example([examples.RESERVE]))
def reserves(
    caller: CurrentCaller,
    page: OffsetPage,
    segment: BookSegment,
    method: ReserveMethod = USUAL_METHOD,
    as_of: AsOf = None,
) -> Response:
    """Ultimate losses, IBNR and unpaid, by origin."""
    return page.of(caller.ledger.reserves(method, as_of=as_of, of=segment))


@whole_book.get("/triangle", response_model=list[TriangleCell])
def triangle(
    caller: CurrentCaller, page: OffsetPage, segment: BookSegment, measure: TriangleMeasure = "paid", as_of: AsOf = None
) -> Response:
    """Cumulative losses, counts or diagnostics, by origin and age."""
    return page.of(caller.ledger.triangle(measure, as_of=as_of, of=segment))


@whole_book.get("/development-factors", response_model=list[DevelopmentFactor])
def development_factors(
    caller: CurrentCaller, page: OffsetPage, segment: BookSegment, measure: TriangleMeasure = "paid", as_of: AsOf = None
) -> Response:
    """Volume-weighted age-to-age factors."""
    return page.of(caller.ledger.development_factors(measure, as_of=as_of, of=segment))


@whole_book.post("/reserves/study", response_model=Study)
def study(caller: CurrentCaller, segment: BookSegment, judgement: JudgementBody, as_of: AsOf = None) -> Response:
    """Every exhibit, on these assumptions. Nothing is stored."""
    return answer(caller, caller.ledger.study(as_of=as_of, of=segment, assumptions=judgement.assumptions))


@saving.post("/reserves/studies", response_model=Study)
def save_study(
    caller: CurrentCaller,
    segment: BookSegment,
    judgement: JudgementBody,
    name: StudyName,
    as_of: AsOf = None,
) -> Response:
    """Makes a study, and keeps it in the journal."""
    saved = caller.ledger.study(as_of=as_of, of=segment, assumptions=judgement.assumptions, save_as=name)
    return answer(caller, saved)


@whole_book.get("/reserves/studies", response_model=list[SavedStudy | Study])
def studies(caller: CurrentCaller, page: OffsetPage, number: StudyNumber = None) -> Response:
    """The saved studies, or one of them worked out again."""
    if number is None:
        return page.of(caller.ledger.studies())
    return page.of([caller.ledger.saved_study(number)])


@whole_book.get("/reserves/roll-forward", response_model=Study)
def roll_forward(
    caller: CurrentCaller, segment: BookSegment, since: DateOrStudyNumber, until: DateOrStudyNumber | None = None
) -> Response:
    """Why unpaid losses moved between two dates or saved studies, and actual against expected."""
    start = date_or_number(since)
    end = None if until is None else date_or_number(until)
    return answer(caller, caller.ledger.roll_forward(start, end, of=segment))


@whole_book.get("/reserves/backtest", response_model=list[Backtest])
def backtest(
    caller: CurrentCaller, segment: BookSegment, diagonals: Diagonals = USUAL_DIAGONALS, as_of: AsOf = None
) -> Response:
    """How each method would have predicted the last diagonals' payments."""
    return answer(caller, caller.ledger.backtest(diagonals, as_of=as_of, of=segment))


@whole_book.get("/reserves/annuities", response_model=list[LifeBenefit])
def annuities(caller: CurrentCaller, page: OffsetPage, as_of: AsOf = None) -> Response:
    """Present values of open permanent total and death claims, on Ohio's annuity table."""
    return page.of(caller.ledger.life_benefits(as_of=as_of))


@whole_book.get("/reserves/deductibles", response_model=list[Reimbursement])
def deductibles(caller: CurrentCaller, page: OffsetPage, policy_id: OptionalPolicyId, as_of: AsOf = None) -> Response:
    """What deductible employers will still owe, by policy year."""
    return page.of(caller.ledger.reimbursements(policy_id, as_of=as_of))
