"""Methods on exposure, in which what is still to come is a share of expected losses.

A loss rate is losses for each dollar of exposure. To be on level is to be at the latest origin's level of costs.
"""

from fractions import Fraction
from typing import NamedTuple

from compledger.events.codes import Code
from compledger.events.errors import Refused
from compledger.rules.reserving.development import YOUNG_MONTHS, ChainLadder, Ultimates
from compledger.rules.reserving.triangle import Origin, periods_in
from compledger.rules.words import some_of

_LOSS_RATE_YEARS = 5


class _Experience(NamedTuple):
    """One origin's losses, with the exposure that brought them."""

    origin: Origin
    exposure: int
    losses: Fraction | int


def exposure_of(origin: Origin) -> int:
    """An origin's exposure, or 0 if it has none that a method could use."""
    return max(origin.exposure or 0, 0)


def bornhuetter_ferguson(ladder: ChainLadder, figure: str) -> Ultimates:
    """Ultimates at the assumed loss rates, or else at the rate that development gives for the latest mature years."""
    _require_exposure(ladder)
    assumed_rates = ladder.assumptions.expected_loss_rates
    on_level_rate = _developed_loss_rate(ladder, figure)
    if on_level_rate is not None and on_level_rate <= 0 and not assumed_rates:
        text = "Earlier years have no losses to give an expected loss rate, so assume one."
        ladder.warn(Code.EXPECTED_LOSS_RATE_MISSING, text)
    # Assumed rates are per $100.
    if "default" in assumed_rates:
        on_level_rate = float(assumed_rates["default"]) / 100
    loss_rates: list[float | None] = []
    for origin in ladder.origins:
        if origin.label in assumed_rates:
            loss_rates.append(float(assumed_rates[origin.label]) / 100)
        else:
            loss_rates.append(_at_own_level(ladder, origin, on_level_rate))
    return _latest_plus_expected(ladder, figure, loss_rates)


def cape_cod(ladder: ChainLadder) -> Ultimates:
    """Ultimates at the rate of all paid losses to the exposure that they have used up."""
    pattern = ladder.pattern("paid")
    _require_exposure(ladder)
    experience = []
    for origin in ladder.origins:
        paid = origin.value("paid")
        if exposure_of(origin) and paid is not None:
            experience.append(_Experience(origin, exposure_of(origin), paid))
    used_up = sum(period.exposure * pattern.share(period.origin.latest_age) for period in experience)
    on_level_rate = _on_level_losses(ladder, experience) / used_up if used_up else None
    loss_rates = [_at_own_level(ladder, origin, on_level_rate) for origin in ladder.origins]
    return _latest_plus_expected(ladder, "paid", loss_rates)


def _require_exposure(ladder: ChainLadder) -> None:
    """Refuses if no origin has exposure, and warns if only some have."""
    lacking = [origin.label for origin in ladder.origins if not exposure_of(origin)]
    if not lacking:
        return
    if len(lacking) == len(ladder.origins):
        raise Refused("This needs payroll, or another exposure, and there is none")
    text = f"There is no exposure for {some_of(lacking)}, so the methods that need it give nothing there."
    ladder.warn(Code.EXPOSURE_MISSING, text)


def _developed_loss_rate(ladder: ChainLadder, figure: str) -> float | None:
    """The on-level loss rate of the latest origins that are past their youth, or of the young ones if none is."""
    experience = []
    for origin, ultimate in zip(ladder.origins, ladder.developed(figure), strict=True):
        if exposure_of(origin) and ultimate is not None:
            experience.append(_Experience(origin, exposure_of(origin), ultimate))
    if not experience:
        return None
    older = [period for period in experience if period.origin.latest_age > YOUNG_MONTHS]
    count = periods_in(_LOSS_RATE_YEARS, ladder.triangle)
    latest = (older or experience)[-count:]
    return _on_level_losses(ladder, latest) / sum(period.exposure for period in latest)


def _on_level_factor(ladder: ChainLadder, origin: Origin) -> float:
    latest_origin = ladder.origins[-1]
    years = ladder.triangle.years_between(origin, latest_origin)
    return float(ladder.assumptions.trend.loss_cost**years)


def _on_level_losses(ladder: ChainLadder, experience: list[_Experience]) -> float:
    return sum(period.losses * _on_level_factor(ladder, period.origin) for period in experience)


def _at_own_level(ladder: ChainLadder, origin: Origin, on_level_rate: float | None) -> float | None:
    if on_level_rate is None:
        return None
    return on_level_rate / _on_level_factor(ladder, origin)


def _latest_plus_expected(ladder: ChainLadder, figure: str, loss_rates: list[float | None]) -> Ultimates:
    pattern = ladder.pattern(figure)
    ultimates: Ultimates = []
    for origin, loss_rate in zip(ladder.origins, loss_rates, strict=True):
        latest = origin.value(figure)
        exposure = exposure_of(origin)
        share_to_come = 1 - pattern.share(origin.latest_age)
        if latest is None or loss_rate is None or not exposure:
            ultimates.append(None)
        else:
            ultimates.append(latest + Fraction(loss_rate * exposure * share_to_come))
    return ultimates
