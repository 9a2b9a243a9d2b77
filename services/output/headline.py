"""What the console and the terminal lead a comparison of programs with."""

from collections.abc import Sequence
from typing import NamedTuple

from compledger.projections.reports.pricing.compare import Option


class Headline(NamedTuple):
    """An option that is shown above the others, and why."""

    label: str
    option: Option


def headlines(options: Sequence[Option]) -> list[Headline]:
    """The first option that has an average and, beside it, what the employer has now. The options come best first."""
    averages = [option.average_cost for option in options if option.available and option.average_cost is not None]
    if not averages:
        return []
    first = next(option for option in options if option.available and option.average_cost is not None)
    if first.average_cost == min(averages):
        verdict = "Cheapest on average"
    elif first.limited_by == "stop_loss":
        verdict = "Keeps a stop-loss"
    else:
        verdict = "Cheapest with no worse past year"
    current = [Headline("As things stand", option) for option in options if option.current]
    return [Headline(verdict, first), *current]
