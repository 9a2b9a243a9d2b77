"""Triangles and reserve projections on any as-of date."""

from dataclasses import dataclass
from datetime import date
from decimal import Decimal

from sqlalchemy import Connection, select

from compledger.projections import views
from compledger.rules.money import dollars, half_up, rounded
from compledger.rules.reserving import Change, Measure, Method, Triangle, develop


@dataclass(frozen=True)
class TriangleCell:
    """`complete` is false where some policies' figures are unknown at this age, and `value` None if all are."""

    accident_year: int
    age_months: int
    value: Decimal | None
    complete: bool


@dataclass(frozen=True)
class DevelopmentFactor:
    from_age_months: int
    to_age_months: int
    earlier: Decimal
    later: Decimal
    factor: Decimal


@dataclass(frozen=True)
class Reserve:
    accident_year: int
    age_months: int
    paid: Decimal | None
    outstanding: Decimal | None
    incurred: Decimal | None
    factor_to_ultimate: Decimal
    ultimate: Decimal | None
    ibnr: Decimal | None
    unpaid: Decimal | None
    complete: bool


def read_triangle(connection: Connection, as_of: date) -> Triangle:
    cell = views.development.c
    changes = select(cell.accident_year, cell.known_from, cell.day, cell.net_paid, cell.outstanding)
    return Triangle.of(map(Change._make, connection.execute(changes)), as_of)


def cells(triangle: Triangle, measure: Measure) -> list[TriangleCell]:
    found = []
    for year in triangle.cohorts:
        for valuation in triangle.valuations(year):
            figures, complete = triangle.cell(year, valuation)
            value = None if figures is None else dollars(getattr(figures, measure))
            found.append(TriangleCell(year, triangle.age_months(valuation), value, complete))
    return found


def factors(triangle: Triangle, measure: Measure) -> list[DevelopmentFactor]:
    return [
        DevelopmentFactor(f.age_months, f.age_months + 12, dollars(f.earlier), dollars(f.later), rounded(f.value, 6))
        for f in triangle.factors(measure)
    ]


def reserves(triangle: Triangle, method: Method) -> tuple[list[Reserve], list[str]]:
    projections, warnings = develop(triangle, method)
    rows = []
    for year, age, figures, complete, factor, exact in projections:
        to_ultimate = rounded(factor, 6)
        if figures is None or exact is None:
            rows.append(Reserve(year, age, None, None, None, to_ultimate, None, None, None, complete))
            continue
        # Rounded once, so that the printed columns add up.
        (paid, incurred), ultimate = figures, half_up(exact)
        known = dollars(paid), dollars(incurred - paid), dollars(incurred)
        projected = dollars(ultimate), dollars(ultimate - incurred), dollars(ultimate - paid)
        rows.append(Reserve(year, age, *known, to_ultimate, *projected, complete))
    return rows, warnings
