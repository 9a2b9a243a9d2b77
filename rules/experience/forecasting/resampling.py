"""Draws from a pool of the book's claims, allowing that the pool is itself only a sample."""

import numpy as np

from compledger.rules.experience.forecasting.claim_histories import Floats, Wholes

_RESAMPLES = 20


def drawn_from(pool: Floats, draw_numbers: Wholes, generator: np.random.Generator) -> Floats:
    """A value from the pool for each of `draw_numbers`, in the same shape.

    The values of one draw come from one resample of the pool. Otherwise a large group's many claims would average
    out to the pool's mean, as if that were known exactly.
    """
    resamples = pool[generator.integers(len(pool), size=(_RESAMPLES, len(pool)))]
    return resamples[draw_numbers % _RESAMPLES, generator.integers(len(pool), size=draw_numbers.shape)]
