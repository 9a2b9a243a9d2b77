"""Triangles for the reserving tests: small ones written out, and the published ones that chainladder installs."""

import warnings
from contextlib import contextmanager
from importlib.metadata import distribution
from pathlib import Path

from compledger import Assumptions, Origin, Triangle
from compledger.projections.reports.reserving.reserves import reserves
from compledger.rules.reserving.methods import Analysis

FIRST_YEAR = 2009
PAID = [[100, 150, 165], [200, 330], [300]]
REPORTED = [[8, 10, 10], [16, 20], [20]]
CLOSED = [[2, 8, 10], [8, 18], [15]]


def triangle(exposure=(), first_age=12, **rows_by_figure):
    """A triangle of accident years from 2009. Each figure is given as its rows, with money in dollars."""
    origins = []
    for position, rows in enumerate(zip(*rows_by_figure.values(), strict=True)):
        cohort = {figure: _stored(figure, row) for figure, row in zip(rows_by_figure, rows, strict=True)}
        year = FIRST_YEAR + position
        ages = [first_age + 12 * at for at in range(len(rows[0]))]
        origin = Origin(index=year, label=str(year), year=year, ages=ages, cohorts=[cohort])
        if exposure:
            origin.exposure = 100 * exposure[position]
        origins.append(origin)
    return Triangle(step=12, first_age=first_age, figures=list(rows_by_figure), origins=origins)


def _stored(figure, row):
    if figure in ("reported", "closed"):
        return list(row)
    return [None if dollars is None else 100 * dollars for dollars in row]


SMALL = triangle([10_000, 20_000, 40_000], paid=PAID, reported=REPORTED, closed=CLOSED)


def analysis(of=SMALL, **assumed):
    return Analysis(of, Assumptions.of(assumed))


def ultimates(method, of=SMALL, **assumed):
    return [float(row.ultimate) for row in reserves(analysis(of, **assumed), method)]


def published(name):
    """The file of one of chainladder's samples. It is a dependency, so a test that reads one never has to skip."""
    return Path(distribution("chainladder").locate_file(f"chainladder/utils/data/{name}.csv"))


@contextmanager
def quiet_chainladder():
    """The chainladder module, without its warnings. It is imported only here, since that takes seconds."""
    import chainladder

    with warnings.catch_warnings(action="ignore"):
        yield chainladder
