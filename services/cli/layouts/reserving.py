"""The layouts of a triangle, the reserves and a study."""

from collections.abc import Iterator, Sequence
from decimal import Decimal

from compledger.projections.reports.reserving.reserves import RangedReserve, Reserve, TriangleCell
from compledger.projections.reports.reserving.study import EXHIBIT_LOOKS, Exhibit, Study
from compledger.rules.money import total_if_known
from compledger.services.cli.text.blocks import Block, Table, records_table
from compledger.services.output.columns import chosen_columns, plain_columns
from compledger.services.output.formats import printable

_RESERVE_COLUMNS = ["age_months", "paid", "outstanding", "factor_to_ultimate", "ultimate", "ibnr", "unpaid"]
_COLUMNS_WITHOUT_A_TOTAL = ("age_months", "factor_to_ultimate")
_RANGE_COLUMNS = ["standard_error", "low", "high"]


def triangle_layout(cells: Sequence[TriangleCell]) -> Iterator[Block]:
    if not cells:
        yield "No claims."
        return
    ages = sorted({cell.age_months for cell in cells})
    values_by_origin: dict[str, dict[int, Decimal | None]] = {}
    for cell in cells:
        values_by_age = values_by_origin.setdefault(cell.origin, {})
        values_by_age[cell.age_months] = cell.value
    rows = []
    for origin, values_by_age in values_by_origin.items():
        values = [values_by_age.get(age, "") for age in ages]
        rows.append([origin, *values])
    age_headings = [f"{age} months" for age in ages]
    yield Table(["Origin", *age_headings], rows)


def reserves_layout(reserves: Sequence[Reserve]) -> Iterator[Block]:
    if not reserves:
        yield "No claims."
        return
    columns = _RESERVE_COLUMNS.copy()
    if any(isinstance(reserve, RangedReserve) for reserve in reserves):
        columns += _RANGE_COLUMNS
    rows = []
    for reserve in reserves:
        figures = [getattr(reserve, column) for column in columns]
        rows.append([reserve.origin, *figures])
    totals = [_column_total(reserves, column) for column in columns]
    rows.append(["Total", *totals])
    labels = [column.label for column in chosen_columns(RangedReserve, ["origin", *columns])]
    yield Table(labels, rows)


def _column_total(reserves: Sequence[Reserve], column: str) -> object:
    if column in _COLUMNS_WITHOUT_A_TOTAL:
        return ""
    if column in _RANGE_COLUMNS:
        # The origins' ranges do not add up to the range of their total, so every row carries that.
        return getattr(reserves[0], f"total_{column}")
    return total_if_known(getattr(reserve, column) for reserve in reserves)


def study_layout(study: Study, exhibits: Sequence[Exhibit]) -> Iterator[Block]:
    """A study's title, and these of its exhibits."""
    title = f"Study {study.number}, {study.name}: {study.about}" if study.number else f"Of {study.about}"
    if study.as_of:
        title += f", as of {study.as_of}"
    yield printable(title)
    for exhibit in exhibits:
        yield ""
        yield exhibit.title
        yield from records_table(exhibit.rows, plain_columns(exhibit.column_names, EXHIBIT_LOOKS))
        if exhibit.note:
            yield exhibit.note
