"""How uncertain development is: Mack's standard error, and a bootstrap.

chainladder takes a zero for a gap, and has no Mack's error for most triangles that hold one, so that is worked out
here. Its bootstrap supplies only a spread. The centre is always the ledger's own estimate.
"""

import math
import threading
import warnings
from collections.abc import Callable
from itertools import pairwise
from statistics import NormalDist
from typing import Any, NamedTuple

from compledger.events.codes import Code
from compledger.events.errors import Refused
from compledger.rules.reserving.assumptions import Method
from compledger.rules.reserving.development import ChainLadder
from compledger.rules.reserving.increments import Row, latest_of
from compledger.rules.reserving.pattern import Link

_FEWEST_AGES = 4
_FEWEST_ORIGINS = 3
_MOST_SIMULATED_CELLS = 3_000_000
_HALF_A_CENT = 0.5
# Any year will do, since only the order of origins and of ages matters to the bootstrap.
_FIRST_SIMULATED_YEAR = 1901
# Warning filters belong to the whole process.
_one_at_a_time = threading.Lock()
# For a range of less than all that is to come: by an origin's position, the position of the age to stop at.
Until = dict[int, int] | None


class Spread(NamedTuple):
    """The uncertainty of an estimate, in cents. `below` and `above` are distances from it to the ends of its range."""

    standard_error: float
    below: float
    above: float


class Spreads(NamedTuple):
    """The spread of each origin, where it has one, and that of all origins together."""

    origins: list[Spread | None]
    total: Spread


class _Horizon(NamedTuple):
    """The development that a range is for: of the origin at `position`, from its latest valuation to a later one."""

    position: int
    from_at: int
    to_at: int


# Mack's standard error


def mack(ladder: ChainLadder, figure: str = "paid", until: Until = None) -> Spreads:
    """Mack's distribution-free standard error of development, with a lognormal range."""
    name = "Mack's standard error"
    latest_diagonal = [latest_of(row) or 0.0 for row in _usable_rows(ladder, figure, name)]
    links = ladder.pattern(figure).links
    variances = _variances(links)
    z_score = NormalDist().inv_cdf((1 + float(ladder.assumptions.confidence)) / 2)

    def spread_together(horizons: list[_Horizon]) -> Spread:
        """The spread of some origins' sum. They share each factor's error, and each adds its own chance."""
        projected = {horizon.position: latest_diagonal[horizon.position] for horizon in horizons}
        squared_error = 0.0
        for at, link in enumerate(links):
            developing = [horizon.position for horizon in horizons if horizon.from_at <= at < horizon.to_at]
            if not developing:
                continue
            amount = sum(projected[position] for position in developing)
            factor = float(link.selected)
            # The process error grows with the amount, and the error in estimating the factor with its square.
            estimation = amount**2 / float(link.earlier) if link.earlier else 0
            squared_error = factor**2 * squared_error + variances[at] * (amount + estimation)
            for position in developing:
                projected[position] *= factor
        to_come = sum(amount - latest_diagonal[position] for position, amount in projected.items())
        return _lognormal_spread(to_come, math.sqrt(squared_error), z_score)

    horizons = _horizons(ladder, until)
    by_origin = [spread_together([horizon]) for horizon in horizons]
    return _finished(ladder, figure, name, by_origin, spread_together(horizons))


def _variances(links: list[Link]) -> list[float]:
    """Mack's sigma squared, for each age-to-age factor."""
    variances: list[float] = []
    for link in links:
        pairs = [pair for pair in link.pairs if pair.earlier > 0]
        if len(pairs) > 1:
            factor = link.later / link.earlier
            squares = [float((pair.later - pair.earlier * factor) ** 2 / pair.earlier) for pair in pairs]
            variances.append(sum(squares) / (len(pairs) - 1))
        elif pairs:
            variances.append(_extrapolated_variance(variances))
        else:
            variances.append(0)
    return variances


def _extrapolated_variance(earlier_variances: list[float]) -> float:
    """The variance of a factor that one origin alone shows. It follows from the two before, as in Mack's paper."""
    if len(earlier_variances) < 2:
        return min(earlier_variances, default=0)
    before_last, last = earlier_variances[-2:]
    if not before_last:
        return min(before_last, last)
    return min(last**2 / before_last, before_last, last)


def _lognormal_spread(mean: float, standard_error: float, z_score: float) -> Spread:
    """A lognormal range, as Mack advises. That needs a mean above zero, so below a cent the range is normal."""
    if mean < 1:
        distance = z_score * standard_error
        return Spread(standard_error, below=distance, above=distance)
    sigma = math.sqrt(math.log1p((standard_error / mean) ** 2))
    low = mean * math.exp(-z_score * sigma - sigma**2 / 2)
    high = mean * math.exp(z_score * sigma - sigma**2 / 2)
    return Spread(standard_error, below=mean - low, above=high - mean)


# The bootstrap


def bootstrap(ladder: ChainLadder, figure: str = "paid", until: Until = None) -> Spreads:
    """The spread of a seeded over-dispersed Poisson bootstrap, with process variance."""
    name = "The bootstrap"
    assumptions = ladder.assumptions
    width = ladder.triangle.width
    rows = _usable_rows(ladder, figure, name)
    if assumptions.simulations * width**2 > _MOST_SIMULATED_CELLS:
        raise Refused(f"{name} is limited to {_MOST_SIMULATED_CELLS:,} simulated cells. Assume fewer simulations")
    for earlier, later in pairwise(rows):
        if len(earlier) < width and len(earlier) != len(later) + 1:
            raise Refused(f"{name} needs every origin period, each valued on the same date")

    confidence = float(assumptions.confidence)
    horizons = _horizons(ladder, until)
    with _one_at_a_time, warnings.catch_warnings(action="ignore"):
        try:
            simulated = _simulate(rows, horizons, assumptions.simulations, assumptions.seed)
        except (ValueError, ArithmeticError, IndexError):
            raise Refused(f"{name} cannot be fitted: the triangle has too few cells above zero") from None
        by_origin = [_simulated_spread(outcomes, confidence) for outcomes in simulated]
        total = _simulated_spread(simulated.sum(axis=0), confidence)
    return _finished(ladder, figure, name, by_origin, total)


def _simulate(rows: list[Row], horizons: list[_Horizon], simulations: int, seed: int) -> Any:
    """What is still to come, as a numpy array by origin and simulation."""
    import chainladder
    import numpy as np

    # chainladder's hat adjustment reads memory that it has not set, so that one seed gives several answers.
    sampler = chainladder.BootstrapODPSample(n_sims=simulations, hat_adj=False, random_state=seed)
    samples = sampler.fit_transform(_as_chainladder_triangle(rows))
    fitted = chainladder.Chainladder().fit(samples)
    # chainladder's arrays are by simulation, figure, origin and age. There is one figure, and one row of factors.
    sampled_losses = np.nan_to_num(samples.values[:, 0])
    process_noise = np.nan_to_num(fitted.process_variance_.values[:, 0])
    age_to_age_factors = np.nan_to_num(fitted.ldf_.values[:, 0, 0], nan=1)

    # England and Verrall's allowance for the parameters that were fitted takes the hat adjustment's place.
    cells = sum(map(len, rows))
    parameters = len(rows) + max(map(len, rows)) - 1
    widening = math.sqrt(cells / (cells - parameters))

    to_come = []
    for position, from_at, to_at in horizons:
        latest = sampled_losses[:, position, from_at]
        growth = age_to_age_factors[:, from_at:to_at].prod(axis=1) - 1
        noise = process_noise[:, position, to_at]
        to_come.append(widening * latest * growth + noise)
    return np.array(to_come)


def _as_chainladder_triangle(rows: list[Row]) -> Any:
    """The rows in chainladder's form, with origins and ages renumbered as years."""
    import chainladder
    import pandas as pd

    cells = []
    for origin_year, row in enumerate(rows, _FIRST_SIMULATED_YEAR):
        for valuation_year, value in enumerate(row, origin_year):
            cells.append((str(origin_year), str(valuation_year), value or 0.0))
    frame = pd.DataFrame(cells, columns=["origin", "valued", "value"])
    return chainladder.Triangle(frame, "origin", "valued", "value", cumulative=True, array_backend="numpy")


def _simulated_spread(outcomes: Any, confidence: float) -> Spread:
    import numpy as np

    share_on_each_side = (1 - confidence) / 2
    mean = outcomes.mean()
    low = np.quantile(outcomes, share_on_each_side)
    high = np.quantile(outcomes, 1 - share_on_each_side)
    return Spread(float(outcomes.std()), below=float(mean - low), above=float(high - mean))


# What both methods share


RANGE_METHODS: dict[Method, Callable[[ChainLadder, str, Until], Spreads]] = {"mack": mack, "bootstrap": bootstrap}


def _usable_rows(ladder: ChainLadder, figure: str, name: str) -> list[Row]:
    """Each origin's values, if the triangle can have a range. `name` is the method's, for a refusal."""
    triangle = ladder.triangle
    ladder.require(figure)
    if triangle.has_short_diagonal:
        raise Refused(f"{name} needs a full last diagonal")
    rows = [triangle.level(origin, figure) for origin in triangle.origins]
    if triangle.width < _FEWEST_AGES or len(rows) < _FEWEST_ORIGINS:
        needs = f"at least {_FEWEST_AGES} ages and {_FEWEST_ORIGINS} origins"
        raise Refused(f"{name} needs {needs}, and this triangle has {triangle.width} and {len(rows)}")
    values = [value or 0 for row in rows for value in row]
    if min(values) < 0 or not any(values):
        raise Refused(f"{name} needs losses, and no cumulative figure below zero")
    if not all(values):
        text = "Cells that are zero or unknown say nothing of variation, so the ranges are rough."
        ladder.warn(Code.RANGE_ROUGH, text)
    return rows


def _horizons(ladder: ChainLadder, until: Until) -> list[_Horizon]:
    oldest_at = ladder.triangle.width - 1
    stops = until or {}
    return [
        _Horizon(position, from_at=len(origin.ages) - 1, to_at=stops.get(position, oldest_at))
        for position, origin in enumerate(ladder.origins)
    ]


def _finished(ladder: ChainLadder, figure: str, name: str, by_origin: list[Spread], together: Spread) -> Spreads:
    """The spreads scaled by the tail, without those whose fit failed."""
    triangle = ladder.triangle
    tail = float(ladder.pattern(figure).tail)
    total = _scaled(together, tail)
    if total is None:
        raise Refused(f"{name} finds too few factors that differ to measure their variation")
    origins: list[Spread | None] = []
    for origin, spread in zip(triangle.origins, by_origin, strict=True):
        if len(origin.ages) == triangle.width:
            # With nothing left to develop there is no error.
            origins.append(Spread(standard_error=0, below=0, above=0))
        else:
            origins.append(_scaled(spread, tail))
    if None in origins:
        text = f"{name} gives no range for an origin with no losses, or whose remaining factors never vary."
        ladder.warn(Code.RANGE_NOT_AVAILABLE, text)
    if tail != 1:
        ladder.warn(Code.RANGE_ROUGH, "The ranges are scaled by the tail, and leave out the tail's own uncertainty.")
    return Spreads(origins, total)


def _scaled(spread: Spread, tail: float) -> Spread | None:
    """A spread with the tail. One that is nothing, or is not finite, means a failed fit and gives None."""
    if not all(map(math.isfinite, spread)) or spread.standard_error <= _HALF_A_CENT:
        return None
    return Spread(tail * spread.standard_error, below=tail * spread.below, above=tail * spread.above)
