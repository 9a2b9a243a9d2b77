"""Triangles and reserves as pandas frames. Money stays Decimal; `.astype(float)` is the caller's choice."""

from collections.abc import Sequence
from dataclasses import asdict, fields

import pandas as pd

from compledger.projections.reports.reserving.reserves import Reserve, TriangleCell
from compledger.rules.reserving.valuations import is_quarter


def triangle_frame(cells: list[TriangleCell]) -> pd.DataFrame:
    """A triangle with its origins down and its ages in months across."""
    return _frame(cells, TriangleCell).pivot(index=_index_column(cells), columns="age_months", values="value")


def reserves_frame(reserves: list[Reserve]) -> pd.DataFrame:
    """Reserves with a row for each origin, and with the columns of a range if they have one."""
    row_type = type(reserves[0]) if reserves else Reserve
    return _frame(reserves, row_type).set_index(_index_column(reserves))


def _frame(rows: Sequence[TriangleCell | Reserve], row_type: type[TriangleCell | Reserve]) -> pd.DataFrame:
    """The columns come from the type, so that a frame with no rows still has them."""
    columns = [field.name for field in fields(row_type)]
    return pd.DataFrame(map(asdict, rows), columns=columns)


def _index_column(rows: Sequence[TriangleCell | Reserve]) -> str:
    """Years are indexed by their number, and quarters by their label."""
    if any(is_quarter(row.origin) for row in rows):
        return "origin"
    return "accident_year"
