"""How each method would have done, had it been run before the last diagonals were known."""

from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from typing import NamedTuple

from compledger.events.errors import Refused
from compledger.rules.reserving import ranges
from compledger.rules.reserving.assumptions import Assumptions, Development
from compledger.rules.reserving.methods import Analysis, Ultimates
from compledger.rules.reserving.pattern import Pattern
from compledger.rules.reserving.triangle import Origin, Triangle


class Outcome(NamedTuple):
    """Payments in cents. For a range, the origins that it could be tested on, and those that fell within it."""

    method: str
    predicted: float
    actual: int
    tested: int | None = None
    held: int | None = None


def _predicted(pattern: Pattern, origin: Origin, ultimate: Fraction, age: int) -> float:
    return float(ultimate - (origin.value("paid") or 0)) * pattern.emerging(origin.ages[-1], age)


def backtest(
    triangle: Triangle, assumptions: Assumptions, diagonals: int, *, with_ranges: bool = True
) -> tuple[list[Outcome], list[str]]:
    """Only up to the oldest age that was known then. Chosen factors and tails are hindsight, and are not used."""

    def plain(chosen: Development) -> Development:
        return Development(average=chosen.average, periods=chosen.periods, interpolation=chosen.interpolation)

    sections = {name: plain(getattr(assumptions, name)) for name in ("paid", "incurred", "counts")}
    then = Analysis(triangle.cut(diagonals), assumptions.model_copy(update=sections))
    then.require("paid")
    width = then.triangle.width
    if width < 2:
        raise Refused(
            f"Holding out {diagonals} diagonals needs {diagonals + 2} ages, and this triangle has {triangle.width}"
        )
    now = {origin.index: origin for origin in triangle.origins}
    # For each origin that can be tested: its place, its later age, and what was paid on the policies known at both.
    tests = []
    for place, origin in enumerate(then.origins):
        later, first = now[origin.index], len(origin.ages) - 1
        last = min(len(later.ages), width) - 1
        grown = [(c["paid"][first], c["paid"][last]) for c in later.cohorts if c["paid"][first] is not None]
        if last > first and origin.value("paid") is not None and all(b is not None for _, b in grown):
            tests.append((place, later.ages[last], sum((b or 0) - (a or 0) for a, b in grown)))

    def outcome(method: str, ultimates: Ultimates) -> Iterator[Outcome]:
        predicted, pattern = 0.0, then.payment_pattern(method)
        for place, age, _ in tests:
            if (ultimate := ultimates[place]) is None:
                then.warn(f"{method} has no ultimate for some origin, and is left out.")
                return
            predicted += _predicted(pattern, then.origins[place], ultimate, age)
        yield Outcome(method, predicted, sum(test[2] for test in tests))

    found = [one for method, ultimates in then.available() for one in outcome(method, ultimates)]
    with suppress(Refused):
        found += outcome("selected", then.selected)
    developed, paying = then.developed("paid"), then.pattern("paid")
    ends = {place: now[then.origins[place].index].ages.index(age) for place, age, _ in tests}
    for method, spreading in (("mack", ranges.mack), ("bootstrap", ranges.bootstrap)) if with_ranges else ():
        try:
            spreads = spreading(then, "paid", ends).origins
        except Refused as refusal:
            then.warn(f"{refusal}.")
            continue
        errors = [
            (actual - _predicted(paying, then.origins[place], developed[place] or Fraction(), age), spread)
            for place, age, actual in tests
            # A short last diagonal falls between the ages that have a range.
            if age == triangle.age(ends[place]) and (spread := spreads[place])
        ]
        held = sum(-spread.below <= error <= spread.above for error, spread in errors)
        found += (one._replace(tested=len(errors), held=held) for one in outcome(method, developed))
    return found, then.warnings
