"""The changes in a triangle's figures, as the database adds them up from claims' movements."""

from collections.abc import Iterator, Sequence
from datetime import date
from typing import Any

from sqlalchemy import ColumnElement, Connection, Integer, Subquery, case, func, literal_column, select, type_coerce

from compledger.events.fields import Category
from compledger.journal.sql import total
from compledger.projections import views
from compledger.projections.reports.reserving.book_part import BookPart
from compledger.projections.reports.reserving.deductible_changes import deductible_changes
from compledger.rules.book.claim_value import STATUS_CODES
from compledger.rules.dates import NEVER
from compledger.rules.reserving.building import Change

LOSS_FIGURES = ("paid", "incurred")
ALL_FIGURES = (*LOSS_FIGURES, "medical", "expense", "reported", "closed")

_ColumnsByFigure = dict[str, ColumnElement[Any]]


def whole_book_losses(connection: Connection) -> Iterator[Change]:
    """Changes in LOSS_FIGURES by accident year, from the view that keeps them added up."""
    cell = views.development.c
    query = select(cell.accident_year, cell.known_from, cell.day, cell.net_paid, cell.net_paid + cell.outstanding)
    for accident_year, known_from, day, paid, incurred in connection.execute(query):
        yield Change(accident_year, known_from, day, {"paid": paid, "incurred": incurred})


def claim_changes(connection: Connection, part: BookPart, *, net: bool) -> Iterator[Change]:
    """Changes in ALL_FIGURES for any part of the book. With `net`, what employers owe under deductibles comes off."""
    claim = views.claims.c
    movement = views.movements.c
    calendar = part.calendar
    conditions = part.of_its_policies(claim.policy_id)
    if part.claim_kind:
        conditions.append(claim.kind == part.claim_kind)
    first_injury = connection.scalar(select(func.min(claim.injury_date)).where(*conditions))
    if first_injury is None or first_injury > calendar.as_of:
        return

    first_index = calendar.index_of(first_injury)
    latest_index = calendar.index_of(calendar.as_of)
    origin_ends = [calendar.end(index) for index in range(first_index, latest_index + 1)]
    valuations = calendar.valuations(first_index)
    movements = (
        select(
            _position(claim.injury_date, origin_ends, first_index).label("origin_index"),
            movement.known_from,
            _position(movement.day, valuations).label("at"),
        )
        .join_from(views.claims, views.movements, movement.claim_id == claim.claim_id)
        .where(*conditions)
    )

    amounts = _amounts(part.category)
    money = movements.add_columns(*(amount.label(figure) for figure, amount in amounts.items())).subquery()
    yield from _added_up(connection, money, {figure: money.c[figure] for figure in amounts}, valuations)

    # A status is stored as the change in its code, so the running sum is the code itself.
    status = func.sum(movement.status).over(partition_by=movement.claim_id, order_by=movement.day)
    status_changes = (
        movements.add_columns(status.label("new_status"), (status - movement.status).label("old_status"))
        .where(movement.status != 0)
        .subquery()
    )
    yield from _added_up(connection, status_changes, _counts(status_changes), valuations)

    if net:
        yield from deductible_changes(connection, part, valuations)


def _amounts(category: Category | None) -> _ColumnsByFigure:
    """What one movement adds to each figure in money: in all, or in one category of cost."""
    movement = views.movements.c
    if category is None:
        return {
            "paid": views.net_paid,
            "incurred": views.net_paid + views.outstanding,
            "medical": movement.paid_medical,
            "expense": movement.paid_expense,
        }
    paid = movement[f"paid_{category}"]
    amounts: _ColumnsByFigure = {"paid": paid, "incurred": paid + movement[f"outstanding_{category}"]}
    if category == "medical":
        amounts["medical"] = paid
    return amounts


def _counts(status_changes: Subquery) -> _ColumnsByFigure:
    """What one change of status adds to each count. A claim that had no status is newly reported."""

    def is_closed(status: ColumnElement[int]) -> ColumnElement[int]:
        """1 for the codes above that of an open claim, which are closed and denied, and otherwise 0."""
        return case((status > STATUS_CODES["open"], 1), else_=0)

    change = status_changes.c
    return {
        "reported": case((change.old_status == 0, 1), else_=0),
        "closed": is_closed(change.new_status) - is_closed(change.old_status),
    }


def _added_up(
    connection: Connection, movements: Subquery, amounts: _ColumnsByFigure, valuations: list[date]
) -> Iterator[Change]:
    """One change for each origin, cohort and valuation."""
    cell = movements.c.origin_index, movements.c.known_from, movements.c.at
    query = select(*cell, *map(total, amounts.values())).group_by(*cell)
    for origin_index, known_from, at, *sums in connection.execute(query):
        day = valuations[at] if at < len(valuations) else NEVER
        yield Change(origin_index, known_from, day, dict(zip(amounts, sums, strict=True)))


def _position(day: ColumnElement[Any], edges: Sequence[date], first: int = 0) -> ColumnElement[int]:
    """`first`, plus how many of the edges are before the day. It is a binary search, written out in SQL."""
    if not edges:
        return literal_column(str(first), Integer)
    middle = len(edges) // 2
    is_early = type_coerce(day, Integer) <= literal_column(str(edges[middle].toordinal()))
    if_early = _position(day, edges[:middle], first)
    if_late = _position(day, edges[middle + 1 :], first + middle + 1)
    return case((is_early, if_early), else_=if_late)
