"""Triangles and reserves as pandas frames. Money stays Decimal; `.astype(float)` is the caller's choice."""

from dataclasses import asdict, fields

import pandas as pd

from compledger.projections.reports.reserving.reserves import Reserve, TriangleCell


def triangle_frame(cells: list[TriangleCell]) -> pd.DataFrame:
    """Accident years down and ages in months across."""
    long = pd.DataFrame(map(asdict, cells), columns=[field.name for field in fields(TriangleCell)])
    return long.pivot(index=_index(cells), columns="age_months", values="value")


def reserves_frame(rows: list[Reserve]) -> pd.DataFrame:
    return pd.DataFrame(
        map(asdict, rows), columns=[field.name for field in fields(rows[0] if rows else Reserve)]
    ).set_index(_index(rows))


def _index(rows: list[TriangleCell] | list[Reserve]) -> str:
    return "origin" if any("Q" in row.origin for row in rows) else "accident_year"
