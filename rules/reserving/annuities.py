"""What a benefit for life is worth (4123-17-60)."""

import csv
from collections.abc import Mapping
from decimal import Decimal
from functools import cache
from importlib.resources import files

from compledger.rules.money import rounded

PAYMENTS_A_YEAR = {"yearly": 1, "monthly": 12, "biweekly": 26, "weekly": 52}


@cache
def _ohios() -> dict[tuple[str, int], dict[str, str]]:
    table = files("compledger.rules.reserving") / "annuity_factors_4_percent.csv"
    return {(row["table"], int(row["age"])): row for row in csv.DictReader(table.read_text().splitlines())}


def table_for(kind: str, employer_type: str, disease: str | None) -> str:
    return f"death_{employer_type}" if kind == "death" else f"ptd_{disease or employer_type}"


def ohio_factor(table: str, age: int, frequency: str) -> Decimal | None:
    row = _ohios().get((table, age))
    return Decimal(row[frequency]) if row else None


def factor(mortality: Mapping[int, Decimal], rate: Decimal, age: int, frequency: str) -> Decimal | None:
    """Payments in arrears, with Woolhouse's allowance for those within a year. Nobody outlives the table."""
    if age not in mortality:
        return None
    alive, value, times = 1.0, 0.0, PAYMENTS_A_YEAR[frequency]
    for years, reached in enumerate(range(age, max(mortality)), 1):
        alive *= 1 - float(mortality[reached])
        value += alive / float(1 + rate) ** years
    return rounded(Decimal(times * (value + (times - 1) / (2 * times))), 4)
