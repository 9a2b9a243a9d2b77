"""The lines of a worked sum, so that a person can follow it with a calculator."""

from dataclasses import dataclass
from decimal import Decimal

from compledger.events.marks import AsProse


@dataclass(frozen=True)
class Step:
    """One line of a worked sum: its name, its arithmetic, its result if that is known, and the rule behind it."""

    step: AsProse[str]
    working: AsProse[str]
    result: Decimal | None
    rule: str


def percent(share: Decimal) -> str:
    """A share as a percentage without trailing zeros: 0.350 is `35%`."""
    percentage = share.scaleb(2).normalize()
    return f"{percentage:f}%"
