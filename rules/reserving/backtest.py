"""How each method would have done, had it been run before the latest diagonals were known."""

from contextlib import suppress
from fractions import Fraction
from typing import NamedTuple

from compledger.events.codes import Code
from compledger.events.errors import Refused
from compledger.events.notices import Notice
from compledger.rules.money import Cents
from compledger.rules.reserving.assumptions import Assumptions, Development, Method
from compledger.rules.reserving.development import Ultimates
from compledger.rules.reserving.methods import Analysis
from compledger.rules.reserving.pattern import Pattern
from compledger.rules.reserving.ranges import RANGE_METHODS
from compledger.rules.reserving.triangle import Origin, Triangle


class Outcome(NamedTuple):
    """One method's predicted payments on the diagonals held out, and the actual ones, in cents.

    For a method with a range, `tested` counts the origins that have one, and `held` those that fell within it.
    """

    method: str
    predicted: float
    actual: Cents
    tested: int | None = None
    held: int | None = None


class Backtested(NamedTuple):
    """Each method's outcome, and the warnings of running the methods on the earlier triangle."""

    outcomes: list[Outcome]
    warnings: list[Notice]


class _HeldOut(NamedTuple):
    """What one origin of the earlier triangle went on to pay, by the valuation at `later_at`."""

    position: int
    origin: Origin
    later_at: int
    later_age: int
    paid: Cents

    def predicted(self, pattern: Pattern, ultimate: Fraction) -> float:
        unpaid = ultimate - (self.origin.value("paid") or 0)
        return float(unpaid) * pattern.emerging(self.origin.latest_age, self.later_age)


def backtest(triangle: Triangle, assumptions: Assumptions, diagonals: int, *, with_ranges: bool = True) -> Backtested:
    """Each method's outcome with the latest diagonals held out, up to the oldest age that was known before them."""
    earlier = Analysis(triangle.cut(diagonals), _without_hindsight(assumptions))
    earlier.require("paid")
    if earlier.triangle.width < 2:
        raise Refused(
            f"Holding out {diagonals} diagonals needs {diagonals + 2} ages, and this triangle has {triangle.width}"
        )
    held_out = _held_out(earlier.triangle, triangle)

    outcomes = [_outcome(earlier, held_out, method, ultimates) for method, ultimates in earlier.available()]
    with suppress(Refused):
        outcomes.append(_outcome(earlier, held_out, "selected", earlier.selected))
    # With no paid pattern there is nothing to test, so its refusal is that of the whole back-test.
    developed = earlier.developed("paid")
    if with_ranges:
        outcomes += [_range_outcome(earlier, held_out, method, developed) for method in RANGE_METHODS]
    return Backtested([outcome for outcome in outcomes if outcome is not None], earlier.warnings)


def _without_hindsight(assumptions: Assumptions) -> Assumptions:
    """The assumptions without the factors, exclusions and tails, which were chosen with the later diagonals in view."""

    def averages_alone(assumed: Development) -> Development:
        return Development(average=assumed.average, periods=assumed.periods, interpolation=assumed.interpolation)

    sections = {
        "paid": averages_alone(assumptions.paid),
        "incurred": averages_alone(assumptions.incurred),
        "counts": averages_alone(assumptions.counts),
    }
    return assumptions.model_copy(update=sections)


def _held_out(earlier: Triangle, later: Triangle) -> list[_HeldOut]:
    """The origins that can be tested: those whose payments were known, and that had ages left to reach."""
    later_origins = {origin.index: origin for origin in later.origins}
    width = earlier.width
    held_out = []
    for position, origin in enumerate(earlier.origins):
        later_origin = later_origins[origin.index]
        earlier_at = len(origin.ages) - 1
        later_at = min(len(later_origin.ages), width) - 1
        if later_at <= earlier_at or origin.value("paid") is None:
            continue
        paid = _paid_between(later_origin, earlier_at, later_at)
        if paid is not None:
            later_age = later_origin.ages[later_at]
            held_out.append(_HeldOut(position, origin, later_at=later_at, later_age=later_age, paid=paid))
    return held_out


def _paid_between(origin: Origin, earlier_at: int, later_at: int) -> Cents | None:
    """What was paid on the policies known at the earlier valuation. It is None if any is unknown at the later one."""
    paid = 0
    for cohort in origin.cohorts:
        earlier = cohort["paid"][earlier_at]
        later = cohort["paid"][later_at]
        if earlier is None:
            continue
        if later is None:
            return None
        paid += later - earlier
    return paid


def _outcome(earlier: Analysis, held_out: list[_HeldOut], method: Method, ultimates: Ultimates) -> Outcome | None:
    pattern = earlier.payment_pattern(method)
    predicted = 0.0
    for test in held_out:
        ultimate = ultimates[test.position]
        if ultimate is None:
            earlier.warn(Code.METHOD_LEFT_OUT, f"{method} has no ultimate for some origin, and is left out.")
            return None
        predicted += test.predicted(pattern, ultimate)
    return Outcome(method, predicted, actual=sum(test.paid for test in held_out))


def _range_outcome(earlier: Analysis, held_out: list[_HeldOut], method: Method, developed: Ultimates) -> Outcome | None:
    """The outcome of paid development, with how often a method's range around it held."""
    until = {test.position: test.later_at for test in held_out}
    try:
        spreads = RANGE_METHODS[method](earlier, "paid", until).origins
    except Refused as refusal:
        earlier.warn(Code.RANGE_NOT_AVAILABLE, f"{refusal}.")
        return None
    pattern = earlier.pattern("paid")
    tested = 0
    held = 0
    for test in held_out:
        spread = spreads[test.position]
        # A short latest diagonal falls between the ages that have a range.
        if spread is None or test.later_age != earlier.triangle.age(test.later_at):
            continue
        tested += 1
        error = test.paid - test.predicted(pattern, developed[test.position] or Fraction())
        if -spread.below <= error <= spread.above:
            held += 1
    outcome = _outcome(earlier, held_out, method, developed)
    if outcome is None:
        return None
    return outcome._replace(tested=tested, held=held)
