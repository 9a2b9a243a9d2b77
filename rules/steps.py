"""One line of a sum, so that a person can follow it with a calculator."""

from dataclasses import dataclass
from decimal import Decimal


@dataclass(frozen=True)
class Step:
    step: str
    working: str
    result: Decimal | None
    rule: str


def percent(share: Decimal) -> str:
    return f"{share.scaleb(2).normalize():f}%"
