"""Many ways in which an experience period's claims could stand on its survey date."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from compledger.rules.experience.forecasting.book_history import BookHistory
from compledger.rules.experience.forecasting.claim_histories import MEDICAL_ONLY, Flags, Floats, Wholes
from compledger.rules.experience.forecasting.emergence import ClaimSizes
from compledger.rules.experience.forecasting.growth import Growth, likenesses
from compledger.rules.experience.forecasting.resampling import drawn_from
from compledger.rules.experience.forecasting.sample import ClaimState
from compledger.rules.experience.losses import Loss
from compledger.rules.experience.period import Period
from compledger.rules.plans.plan import Plan

# The book's share of medical-only claims weighs as much as this many claims of the employer's own.
_WEIGHT_OF_BOOKS_MIX = 100


class KnownClaims(NamedTuple):
    """The known claims that move in any draw."""

    losses: list[Loss]
    # By draw and then by claim, in cents.
    incurred: Floats

    def of_draws(self, draws: range) -> "KnownClaims":
        """The same claims in some of the draws."""
        return KnownClaims(self.losses, self.incurred[draws.start : draws.stop])


class NewClaims(NamedTuple):
    """The claims that are still to come, of all draws together, in order of draw."""

    draw: Wholes
    is_medical_only: Flags
    incurred: Floats

    def of_draws(self, draws: range) -> "NewClaims":
        """The claims of some of the draws, which are numbered from zero again."""
        chosen = slice(*np.searchsorted(self.draw, [draws.start, draws.stop]))
        return NewClaims(self.draw[chosen] - draws.start, self.is_medical_only[chosen], self.incurred[chosen])


class Exposure(NamedTuple):
    """The expected losses of each day of an experience period, in cents."""

    reported: Floats
    # What is carried on or still to come, at the last report's daily rate.
    assumed: Floats


def known_claims(
    growth: Growth,
    period: Period,
    losses: Sequence[Loss],
    states: Mapping[str, ClaimState],
    draws: int,
    generator: np.random.Generator,
) -> KnownClaims:
    """Grows each claim as one like it grew. A claim with no state keeps its value, as does one with no cost."""
    with_cost = [loss for loss in losses if loss.incurred > 0 and loss.claim_id in states]
    alike = likenesses(
        is_open=np.array([states[loss.claim_id].is_open for loss in with_cost], np.bool_),
        incurred=np.array([loss.incurred for loss in with_cost], np.float64),
        age_days=np.array([(period.as_of - loss.injury_date).days for loss in with_cost], np.int64),
    )
    by_likeness = defaultdict(list)
    for likeness, loss in zip(alike, with_cost, strict=True):
        by_likeness[likeness].append(loss)

    moving = []
    columns = [np.empty((draws, 0))]
    for likeness, of_likeness in sorted(by_likeness.items()):
        factors = growth.factors(likeness)
        if (factors == 1).all():
            continue
        draw_numbers = np.broadcast_to(np.arange(draws)[:, np.newaxis], (draws, len(of_likeness)))
        today = np.array([loss.incurred for loss in of_likeness], np.float64)
        columns.append(np.rint(today * drawn_from(factors, draw_numbers, generator)))
        moving += of_likeness
    return KnownClaims(moving, np.hstack(columns))


def new_claims(
    history: BookHistory,
    plan: Plan,
    period: Period,
    exposure: Exposure,
    emerged: Sequence[Loss],
    payroll_factors: Floats,
    generator: np.random.Generator,
) -> NewClaims:
    """The late reports and the later injuries. `payroll_factors` scales the assumed payroll, with one for each draw."""
    days = np.arange(period.first_day.toordinal(), period.last_day.toordinal() + 1)
    age_at_survey = period.survey_date.toordinal() - days
    share_so_far = history.emergence.share_by(period.as_of.toordinal() - days)
    share_to_come = history.emergence.share_by(age_at_survey) - share_so_far
    daily = exposure.reported + exposure.assumed
    daily_to_come = daily * share_to_come
    if not daily_to_come.any():
        return NewClaims(np.empty(0, np.int64), np.empty(0, np.bool_), np.empty(0))

    with_payroll = [loss for loss in emerged if daily[(loss.injury_date - period.first_day).days]]
    draws = len(payroll_factors)
    frequency = history.employers(plan).frequency
    rates = frequency.rates(len(with_payroll), (daily * share_so_far).sum(), draws, generator)
    to_come = (exposure.reported * share_to_come).sum() + (exposure.assumed * share_to_come).sum() * payroll_factors
    draw = np.repeat(np.arange(draws), generator.poisson(rates * to_come))

    sizes = history.sizes(float(np.average(age_at_survey, weights=daily_to_come)))
    is_medical_only = generator.random(len(draw)) < _medical_only_shares(sizes, emerged, draws, generator)[draw]
    incurred = np.empty(len(draw))
    for is_of_kind, pool in ((is_medical_only, sizes.medical_only), (~is_medical_only, sizes.others)):
        if is_of_kind.any():
            incurred[is_of_kind] = drawn_from(pool, draw[is_of_kind], generator)
    return NewClaims(draw, is_medical_only, incurred)


def _medical_only_shares(
    sizes: ClaimSizes, emerged: Sequence[Loss], draws: int, generator: np.random.Generator
) -> Floats:
    """An employer that reports every scratch has many claims, and they are not of the book's usual cost."""
    books_share = len(sizes.medical_only) / (len(sizes.medical_only) + len(sizes.others))
    if books_share in (0, 1):
        return np.full(draws, books_share)
    own_medical_only = sum(loss.claim_kind == MEDICAL_ONLY for loss in emerged)
    medical_only = own_medical_only + _WEIGHT_OF_BOOKS_MIX * books_share
    others = len(emerged) - own_medical_only + _WEIGHT_OF_BOOKS_MIX * (1 - books_share)
    return generator.beta(medical_only, others, draws)
