"""How many claims an employer has for its exposure: the book's rate, moved towards the employer's own record.

Claims come at random, at a rate that differs between employers as a gamma distribution does. That is the
Poisson-gamma model of credibility.
"""

from typing import NamedTuple, Self

import numpy as np

from compledger.rules.experience.forecasting.claim_histories import Floats
from compledger.rules.experience.forecasting.em_range import ThinHistory

_LEAST_CLAIMS_OF_TYPE = 30
# Bounds on the variance of employers' rates, as multiples of the book's. A few employers can show none, or any.
_LEAST_VARIANCE = 0.02
_MOST_VARIANCE = 2.0
_ROUNDS = 8


class Frequency(NamedTuple):
    """The book's claims for each cent of expected losses, and how far employers differ from that."""

    rate: float
    variance: float

    @classmethod
    def fitted(cls, claims: Floats, exposures: Floats) -> Self:
        """From each employer's number of claims and its exposure. Weights keep the largest from deciding alone."""
        if claims.sum() < _LEAST_CLAIMS_OF_TYPE:
            raise ThinHistory(f"it has fewer than {_LEAST_CLAIMS_OF_TYPE} claims with payroll for this employer type")
        rate = claims.sum() / exposures.sum()
        variance = _MOST_VARIANCE
        for _ in range(_ROUNDS):
            weights = 1 / (1 + variance * rate * exposures)
            rate = (weights * claims).sum() / (weights * exposures).sum()
            expected = rate * exposures
            beyond_chance = (claims - expected) ** 2 - claims
            variance = (weights**2 * beyond_chance).sum() / ((weights * expected) ** 2).sum()
            variance = np.clip(variance, _LEAST_VARIANCE, _MOST_VARIANCE)
        return cls(float(rate), float(variance))

    def rates(self, claims: int, exposure: float, draws: int, generator: np.random.Generator) -> Floats:
        """Rates that one employer could have, given its own claims so far and the exposure that they came from."""
        # The book's rate weighs as much as this many claims of the employer's own.
        weight = 1 / self.variance
        return generator.gamma(weight + claims, 1 / (weight / self.rate + exposure), draws)
