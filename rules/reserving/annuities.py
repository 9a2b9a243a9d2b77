"""What a benefit for life is worth (4123-17-60)."""

import csv
from collections.abc import Mapping
from decimal import Decimal, InvalidOperation
from functools import cache
from pathlib import Path

from compledger.events.errors import LedgerError
from compledger.events.fields import excerpt
from compledger.rules.money import rounded
from compledger.rules.sheets.small import read_table

PAYMENTS_A_YEAR = {"yearly": 1, "monthly": 12, "biweekly": 26, "weekly": 52}


@cache
def _ohios() -> dict[tuple[str, int], dict[str, str]]:
    with (Path(__file__).parent / "annuity_factors_4_percent.csv").open(newline="") as file:
        return {(row["table"], int(row["age"])): row for row in csv.DictReader(file)}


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


def read_mortality(path: Path) -> dict[int, Decimal]:
    """A row for each age, with `qx`: the chance of dying within the year."""
    rates: dict[int, Decimal] = {}
    for row, cells in read_table(path, ["age", "qx"], lambda cells, name: name in ("age", "qx")):
        try:
            age, qx = Decimal(cells["age"]), Decimal(cells["qx"])
            sound = age == int(age) and 0 <= qx <= 1 and int(age) not in rates
        except (InvalidOperation, ValueError, OverflowError):
            sound = False
        if not sound:
            given = f"{excerpt(cells['age'])} and {excerpt(cells['qx'])}"
            raise LedgerError(f"{path.name}, row {row}: {given} are not a new whole age and a qx from 0 to 1")
        rates[int(age)] = qx
    if not rates or len(rates) != max(rates) - min(rates) + 1:
        raise LedgerError(f"{path.name} must have a row for every age from its first to its last")
    return rates
