"""A table of mortality rates from a file."""

from decimal import Decimal, InvalidOperation
from pathlib import Path

from compledger.events.errors import LedgerError
from compledger.events.fields import excerpt
from compledger.services.files.small_tables import read_table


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
