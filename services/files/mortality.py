"""A table of mortality rates from a file."""

from decimal import Decimal, InvalidOperation
from pathlib import Path

from compledger.events.errors import LedgerError
from compledger.events.fields import excerpt
from compledger.services.files.small_tables import read_table

_COLUMNS = ["age", "qx"]


def read_mortality(path: Path) -> dict[int, Decimal]:
    """The chance of dying within the year, by age. The file has a row for each age, with that chance as `qx`."""
    rates: dict[int, Decimal] = {}
    for row_number, cells in read_table(path, _COLUMNS, lambda cells, column: column in _COLUMNS):
        age = _whole_age(cells["age"])
        qx = _chance(cells["qx"])
        if age is None or age in rates or qx is None:
            as_written = f"{excerpt(cells['age'])} and {excerpt(cells['qx'])}"
            raise LedgerError(
                f"{path.name}, row {row_number}: {as_written} are not a new whole age and a qx from 0 to 1"
            )
        rates[age] = qx
    if not rates or len(rates) != max(rates) - min(rates) + 1:
        raise LedgerError(f"{path.name} must have a row for every age from its first to its last")
    return rates


def _whole_age(text: str) -> int | None:
    age = _finite_number(text)
    if age is None or age != int(age):
        return None
    return int(age)


def _chance(text: str) -> Decimal | None:
    chance = _finite_number(text)
    if chance is None or not 0 <= chance <= 1:
        return None
    return chance


def _finite_number(text: str) -> Decimal | None:
    try:
        number = Decimal(text)
    except InvalidOperation:
        return None
    return number if number.is_finite() else None
