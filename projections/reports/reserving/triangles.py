"""Triangles of any part of the book, added up from its claims' movements."""

from calendar import month_name
from datetime import date
from typing import Annotated, Literal

from pydantic import Field
from sqlalchemy import ColumnElement, Connection, select

from compledger.events.errors import NotFound, UsageError
from compledger.events.fields import Category, ClaimKind, EmployerType, Id
from compledger.events.toml_files import TomlModel
from compledger.journal.sql import one_of
from compledger.projections import views
from compledger.projections.reads.memberships import listed_on
from compledger.projections.reads.policies import one_policy
from compledger.projections.reports.experience import groups
from compledger.projections.reports.reserving.book_part import BookPart
from compledger.projections.reports.reserving.claim_changes import (
    ALL_FIGURES,
    LOSS_FIGURES,
    claim_changes,
    whole_book_losses,
)
from compledger.projections.reports.reserving.exposure import add_exposure
from compledger.rules.dates import policy_year_start
from compledger.rules.reserving.building import build_triangle
from compledger.rules.reserving.triangle import Period, Triangle
from compledger.rules.reserving.valuations import Calendar

# How much of a triangle is wanted: paid and incurred losses; those with payroll, or with counts; or all of it.
Detail = Literal["losses", "exposure", "counts", "all"]


class Segment(TomlModel):
    """Which claims a triangle is of, and how they are arranged.

    `kind` is a kind of claim, and `net` is net of deductibles. A group is the members of its last roster, with all of
    their years.
    """

    period: Period = "accident-year"
    employer_type: EmployerType | None = None
    kind: ClaimKind | None = None
    category: Category | None = None
    group_id: Id | None = None
    policy_id: Id | None = None
    net: bool = False
    diagonal_month: Annotated[int, Field(ge=1, le=12)] | None = None

    def __str__(self) -> str:
        filters = {
            "employer type": self.employer_type,
            "kind": self.kind,
            "category": self.category,
            "group": self.group_id,
            "policy": self.policy_id,
        }
        phrases = [f"{name} {value}" for name, value in filters.items() if value is not None]
        if not phrases:
            phrases.append("the whole book")
        phrases.append(f"by {self.period.replace('-', ' ')}")
        if self.net:
            phrases.append("net of deductibles")
        if self.diagonal_month:
            phrases.append(f"on diagonals of {month_name[self.diagonal_month]}")
        return ", ".join(phrases)


WHOLE_BOOK = Segment()


def read_triangle(
    connection: Connection, as_of: date, segment: Segment = WHOLE_BOOK, detail: Detail = "losses"
) -> Triangle:
    """A segment's triangle, with at least the detail that is asked for."""
    if segment.net and segment.category:
        raise UsageError("A deductible applies to a whole claim, so one category cannot be net of it")
    part = _book_part(connection, as_of, segment)
    is_whole_book = segment.model_copy(update={"diagonal_month": None}) == WHOLE_BOOK
    if is_whole_book and detail in ("losses", "exposure"):
        triangle = build_triangle(part.calendar, LOSS_FIGURES, whole_book_losses(connection))
    else:
        triangle = build_triangle(part.calendar, ALL_FIGURES, claim_changes(connection, part, net=segment.net))
    if detail in ("exposure", "all"):
        add_exposure(connection, part, triangle)
    triangle.about = str(segment)
    return triangle


def _book_part(connection: Connection, as_of: date, segment: Segment) -> BookPart:
    policy_conditions = _policy_conditions(connection, segment)
    start_month = 1
    if segment.period == "policy-year":
        start_month = _policy_year_start_month(connection, as_of, policy_conditions)
    step = 3 if segment.period == "accident-quarter" else 12
    calendar = Calendar(as_of, step=step, start_month=start_month, diagonal_month=segment.diagonal_month)
    return BookPart(calendar, policy_conditions, claim_kind=segment.kind, category=segment.category)


def _policy_conditions(connection: Connection, segment: Segment) -> list[ColumnElement[bool]]:
    policy = views.policies.c
    conditions = []
    if segment.employer_type:
        conditions.append(policy.employer_type == segment.employer_type)
    if segment.policy_id is not None:
        registered = one_policy(connection, segment.policy_id)
        conditions.append(policy.policy_id == registered.policy_id)
    if segment.group_id is not None:
        group_years = groups.group_years(connection, segment.group_id)
        if not group_years:
            raise NotFound(f"There is no group {segment.group_id!r}")
        last_year = group_years[-1].policy_year
        conditions.append(one_of(policy.policy_id, listed_on(connection, segment.group_id, last_year)))
    return conditions


def _policy_year_start_month(connection: Connection, as_of: date, policy_conditions: list[ColumnElement[bool]]) -> int:
    query = select(views.policies.c.employer_type).where(*policy_conditions).distinct()
    employer_types = connection.scalars(query).all()
    if len(employer_types) > 1:
        raise UsageError("Private and public policy years start in different months: choose one employer type")
    employer_type = next(iter(employer_types), "public")
    return policy_year_start(as_of.year, employer_type).month
