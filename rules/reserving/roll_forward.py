"""How a liability moved from one date to a later one, and how what came compares with what was expected."""

from collections.abc import Iterator
from datetime import date
from fractions import Fraction
from typing import NamedTuple

from compledger.rules.dates import months_later
from compledger.rules.money import Cents, half_up
from compledger.rules.reserving.liability import Liability, part_of_year_early


class Emergence(NamedTuple):
    """How much one origin's paid or incurred losses were expected to grow, and how much they did."""

    origin: str
    figure: str
    expected: float
    actual: Cents


class RollForwardLine(NamedTuple):
    """The opening or closing liability, or one cause of the change between them."""

    item: str
    nominal: Cents
    discounted: Cents


class _NewInjuries(NamedTuple):
    """The cost of the injuries between the two dates, and the part of it that has been paid."""

    nominal: Cents
    discounted: Cents
    paid: float


def emergence(earlier: Liability, later: Liability) -> Iterator[Emergence]:
    """What the earlier study expected of its own origins by the later date, and what came."""
    for figure in ("paid", "incurred"):
        if earlier.analysis.has(figure) and later.analysis.has(figure):
            yield from _emergence_of(figure, earlier, later)


def _emergence_of(figure: str, earlier: Liability, later: Liability) -> Iterator[Emergence]:
    later_origins = {origin.index: origin for origin in later.analysis.origins}
    for part in earlier.by_origin:
        later_origin = later_origins.get(part.origin.index)
        if later_origin is None:
            continue
        before = part.origin.value(figure)
        after = later_origin.value(figure)
        if before is None or after is None:
            continue
        pattern = earlier.pattern if figure == "paid" else earlier.analysis.pattern(figure)
        share = pattern.emerging(part.origin.latest_age, later_origin.latest_age)
        expected = float(part.ultimate - before) * share
        yield Emergence(later_origin.label, figure, expected=expected, actual=after - before)


def years_from(first_day: date, last_day: date) -> float:
    """The whole years from one day to another, and the days left over as a part of 365."""
    whole_years = last_day.year - first_day.year
    if months_later(first_day, 12 * whole_years) > last_day:
        whole_years -= 1
    anniversary = months_later(first_day, 12 * whole_years)
    return whole_years + (last_day - anniversary).days / 365


def roll_forward(earlier: Liability, later: Liability, years: float) -> list[RollForwardLine]:
    """The lines from one liability to another, `years` later. The first six add up to the last."""
    payments = later.paid - earlier.paid
    new_injuries = _new_injuries(earlier, later)
    opening = round(earlier.discounted())
    closing = round(later.discounted())
    closing_at_old_rate = round(earlier.value_of(later.payments))
    # The new injuries' own discount is as of the later date, so it has not begun to unwind.
    unwinding = _unwinding(earlier, opening, payments - new_injuries.paid, years)
    # The change in estimate is what the other lines leave.
    nominal_change = later.unpaid - earlier.unpaid + payments - new_injuries.nominal
    discounted_change = closing_at_old_rate - opening + payments - new_injuries.discounted - unwinding
    return [
        RollForwardLine("Opening unpaid", nominal=earlier.unpaid, discounted=opening),
        RollForwardLine("Payments", nominal=-payments, discounted=-payments),
        RollForwardLine("New injuries", nominal=new_injuries.nominal, discounted=new_injuries.discounted),
        RollForwardLine("Change in estimate", nominal=nominal_change, discounted=discounted_change),
        RollForwardLine("Unwinding of discount", nominal=0, discounted=unwinding),
        RollForwardLine("Change of discount rate", nominal=0, discounted=closing - closing_at_old_rate),
        RollForwardLine("Closing unpaid", nominal=later.unpaid, discounted=closing),
    ]


def _new_injuries(earlier: Liability, later: Liability) -> _NewInjuries:
    """The share of each later origin that was not earned on the earlier date, at the earlier discount rate."""
    earned_before = {part.origin.index: part.earned for part in earlier.by_origin}
    nominal = Fraction()
    discounted = []
    paid = []
    for part in later.by_origin:
        new_share = 1 - earned_before.get(part.origin.index, 0) / part.earned
        nominal += new_share * (part.paid + part.unpaid)
        discounted.append(float(new_share) * (part.paid + earlier.value_of(part.payments)))
        paid.append(float(new_share) * part.paid)
    return _NewInjuries(nominal=half_up(nominal), discounted=round(sum(discounted)), paid=sum(paid))


def _unwinding(earlier: Liability, opening: Cents, paid_from_opening: float, years: float) -> Cents:
    """Interest on the opening balance, less the interest lost on what was paid out of it."""
    years_lost = years * part_of_year_early(earlier.analysis.assumptions.payments_at)
    interest = opening * ((1 + earlier.rate) ** years - 1)
    interest_lost = paid_from_opening * ((1 + earlier.rate) ** years_lost - 1)
    unwinding: float = interest - interest_lost
    return round(unwinding)
