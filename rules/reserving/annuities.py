"""What a benefit for life is worth (4123-17-60). A factor times one payment is the present value of them all."""

import csv
from collections.abc import Mapping
from decimal import Decimal
from functools import cache
from importlib.resources import files

from compledger.rules.money import rounded

PAYMENTS_A_YEAR = {"yearly": 1, "monthly": 12, "biweekly": 26, "weekly": 52}


@cache
def _ohio_rows() -> dict[tuple[str, int], dict[str, str]]:
    """Ohio's published factors by table and age. A row has a factor for each frequency of payment."""
    resource = files("compledger.rules.reserving") / "annuity_factors_4_percent.csv"
    rows = csv.DictReader(resource.read_text().splitlines())
    return {(row["table"], int(row["age"])): row for row in rows}


def table_for(claim_kind: str, employer_type: str, disease: str | None) -> str:
    """The name of Ohio's table for a death claim, or for one of permanent total disability."""
    if claim_kind == "death":
        return f"death_{employer_type}"
    return f"ptd_{disease or employer_type}"


def ohio_factor(table: str, age: int, frequency: str) -> Decimal | None:
    """The published factor, at 4% interest. It is None for an age that the table lacks."""
    row = _ohio_rows().get((table, age))
    return Decimal(row[frequency]) if row else None


def factor(mortality: Mapping[int, Decimal], rate: Decimal, age: int, frequency: str) -> Decimal | None:
    """The factor on a table of mortality rates by age, for payments in arrears. Nobody outlives the table."""
    if age not in mortality:
        return None
    chance_alive = 1.0
    yearly_annuity = 0.0
    for years, age_reached in enumerate(range(age, max(mortality)), 1):
        chance_alive *= 1 - float(mortality[age_reached])
        yearly_annuity += chance_alive / float(1 + rate) ** years
    payments = PAYMENTS_A_YEAR[frequency]
    # Woolhouse's allowance for payments within a year.
    allowance = (payments - 1) / (2 * payments)
    return rounded(Decimal(payments * (yearly_annuity + allowance)), 4)
