"""How uncertain development is: Mack's standard error, and a bootstrap.

chainladder takes a zero for a gap, and has no Mack's error for most triangles that hold one, so that is worked out
here. Its bootstrap supplies only a spread. The centre is always the ledger's own estimate.
"""

import math
import threading
import warnings
from itertools import pairwise
from statistics import NormalDist
from typing import Any, NamedTuple

from compledger.events.errors import Refused
from compledger.rules.reserving.methods import Analysis
from compledger.rules.reserving.pattern import Link

_FEWEST_AGES, _FEWEST_ORIGINS = 4, 3
_MOST_SIMULATED_CELLS = 3_000_000
# Warning filters belong to the whole process.
_one_at_a_time = threading.Lock()
# For a range of less than all that is to come: by an origin's place, that of the age to stop at.
Until = dict[int, int] | None


class Spread(NamedTuple):
    """In cents. `below` and `above` are distances from the estimate."""

    standard_error: float
    below: float
    above: float


class Spreads(NamedTuple):
    origins: list[Spread | None]
    total: Spread


def _rows(analysis: Analysis, figure: str, name: str) -> list[list[float | None]]:
    triangle = analysis.triangle
    analysis.require(figure)
    if triangle.has_short_diagonal:
        raise Refused(f"{name} needs a full last diagonal")
    rows = [triangle.level(one, figure) for one in triangle.origins]
    if triangle.width < _FEWEST_AGES or len(rows) < _FEWEST_ORIGINS:
        needs = f"at least {_FEWEST_AGES} ages and {_FEWEST_ORIGINS} origins"
        raise Refused(f"{name} needs {needs}, and this triangle has {triangle.width} and {len(rows)}")
    if any((value or 0) < 0 for row in rows for value in row) or not any(map(any, rows)):
        raise Refused(f"{name} needs losses, and no cumulative figure below zero")
    if not all(map(all, rows)):
        analysis.warn("Cells that are zero or unknown say nothing of variation, so the ranges are rough.")
    return rows


def _ends(analysis: Analysis, until: Until) -> list[tuple[int, int, int]]:
    """Each origin's place, and those of its latest age and of the age that its range is for."""
    last = analysis.triangle.width - 1
    return [(place, len(one.ages) - 1, (until or {}).get(place, last)) for place, one in enumerate(analysis.origins)]


def _checked(analysis: Analysis, figure: str, name: str, spreads: list[Spread]) -> Spreads:
    """With nothing left to develop there is no error. Otherwise a spread of nothing means a failed fit."""
    triangle, tail = analysis.triangle, float(analysis.pattern(figure).tail)
    *found, total = (
        Spread(*(tail * part for part in one)) if all(map(math.isfinite, one)) and one.standard_error > 0.5 else None
        for one in spreads
    )
    origins = [
        Spread(0, 0, 0) if len(origin.ages) == triangle.width else one
        for origin, one in zip(triangle.origins, found, strict=True)
    ]
    if total is None:
        raise Refused(f"{name} finds too few factors that differ to measure their variation")
    if None in origins:
        analysis.warn(f"{name} gives no range for an origin with no losses, or whose remaining factors never vary.")
    if tail != 1:
        analysis.warn("The ranges are scaled by the tail, and leave out the tail's own uncertainty.")
    return Spreads(origins, total)


def _variances(links: list[Link]) -> list[float]:
    """Mack's sigma squared. With one factor alone it follows from the two before, as in his paper."""
    found: list[float] = []
    for link in links:
        if len(pairs := [(a, b) for a, b in link.pairs if a > 0]) > 1:
            found.append(sum(float((b - a * link.later / link.earlier) ** 2 / a) for a, b in pairs) / (len(pairs) - 1))
        elif pairs and len(found) > 1 and found[-2]:
            found.append(min(found[-1] ** 2 / found[-2], *found[-2:]))
        else:
            found.append(min(found[-2:], default=0) if pairs else 0)
    return found


def mack(analysis: Analysis, figure: str = "paid", until: Until = None) -> Spreads:
    name = "Mack's standard error"
    latest = [row[-1] or 0.0 for row in _rows(analysis, figure, name)]
    links, z = analysis.pattern(figure).links, NormalDist().inv_cdf((1 + float(analysis.assumptions.confidence)) / 2)
    variances = _variances(links)

    def spread(ends: list[tuple[int, int, int]]) -> Spread:
        """Of these origins together. They share each factor's error, and each adds its own chance."""
        projected, squared_error = {place: latest[place] for place, _, _ in ends}, 0.0
        for at, link in enumerate(links):
            if moving := [place for place, first, last in ends if first <= at < last]:
                amount, factor = sum(projected[place] for place in moving), float(link.selected)
                of_factor = amount**2 / float(link.earlier) if link.earlier else 0
                squared_error = factor**2 * squared_error + variances[at] * (amount + of_factor)
                projected |= {place: projected[place] * factor for place in moving}
        mean, error = sum(value - latest[place] for place, value in projected.items()), math.sqrt(squared_error)
        if mean < 1:
            return Spread(error, z * error, z * error)
        # Lognormal, as he advises.
        sigma = math.sqrt(math.log1p((error / mean) ** 2))
        low, high = (mean * math.exp(side * z * sigma - sigma**2 / 2) for side in (-1, 1))
        return Spread(error, mean - low, high - mean)

    ends = _ends(analysis, until)
    return _checked(analysis, figure, name, [*(spread([one]) for one in ends), spread(ends)])


def bootstrap(analysis: Analysis, figure: str = "paid", until: Until = None) -> Spreads:
    """Over-dispersed Poisson, with process variance."""
    name, chosen, width = "The bootstrap", analysis.assumptions, analysis.triangle.width
    rows = _rows(analysis, figure, name)
    if chosen.simulations * width**2 > _MOST_SIMULATED_CELLS:
        raise Refused(f"{name} is limited to {_MOST_SIMULATED_CELLS:,} simulated cells. Assume fewer simulations")
    if any(len(earlier) != len(later) + 1 for earlier, later in pairwise(rows) if len(earlier) < width):
        raise Refused(f"{name} needs every origin period, each valued on the same date")
    import numpy as np

    edge = (1 - float(chosen.confidence)) / 2
    with _one_at_a_time, warnings.catch_warnings(action="ignore"):
        try:
            by_origin = _simulate(rows, _ends(analysis, until), chosen.simulations, chosen.seed)
        except (ValueError, ArithmeticError, IndexError):
            raise Refused(f"{name} cannot be fitted: the triangle has too few cells above zero") from None
        spreads = [
            Spread(
                *map(float, (one.std(), one.mean() - np.quantile(one, edge), np.quantile(one, 1 - edge) - one.mean()))
            )
            for one in (*by_origin, by_origin.sum(axis=0))
        ]
    return _checked(analysis, figure, name, spreads)


def _simulate(rows: list[list[float | None]], ends: list[tuple[int, int, int]], times: int, seed: int) -> Any:
    """What is still to come, by origin and simulation."""
    import chainladder
    import numpy as np
    import pandas as pd

    # Periods and ages are renumbered as years, since only their order matters.
    cells = [(str(1901 + n), str(1901 + n + at), v or 0.0) for n, row in enumerate(rows) for at, v in enumerate(row)]
    frame = pd.DataFrame(cells, columns=["origin", "valued", "value"])
    triangle = chainladder.Triangle(frame, "origin", "valued", "value", cumulative=True, array_backend="numpy")
    # Its hat adjustment reads memory that it has not set, so that one seed gives several answers.
    samples = chainladder.BootstrapODPSample(n_sims=times, hat_adj=False, random_state=seed).fit_transform(triangle)
    fitted = chainladder.Chainladder().fit(samples)
    known, noise = (np.nan_to_num(one.values[:, 0]) for one in (samples, fitted.process_variance_))
    factors = np.nan_to_num(fitted.ldf_.values[:, 0, 0], nan=1)
    # England and Verrall's allowance for the parameters that were fitted takes its place.
    widening = math.sqrt(len(cells) / (len(cells) - len(rows) - max(map(len, rows)) + 1))
    return np.array(
        [widening * known[:, p, a] * (factors[:, a:b].prod(axis=1) - 1) + noise[:, p, b] for p, a, b in ends]
    )
