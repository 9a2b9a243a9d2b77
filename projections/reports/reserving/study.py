"""The results of a study and of a back-test. Exhibits are plain tables, so they print, download and are saved alike."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from typing import Any

from compledger.events.marks import Look
from compledger.events.notices import Notices

Row = dict[str, Any]


@dataclass(frozen=True)
class Exhibit:
    """One table of a study. Its rows have the same columns, and `name` is what it is asked for by."""

    name: str
    title: str
    rows: list[Row]
    note: str = ""

    @property
    def column_names(self) -> list[str]:
        """The names of the exhibit's columns, which every one of its rows has."""
        first_row = self.rows[0]
        return list(first_row)


# An exhibit's rows are dicts, so the marks of their columns are here.
EXHIBIT_LOOKS = {
    "origin": Look.YEAR,
    "item": Look.PROSE,
    "weights": Look.PROSE,
    "change": Look.SIGNED,
    "difference": Look.SIGNED,
}


@dataclass
class Study:
    """A reserve study or a roll-forward, as exhibits. `study["summary"]` gives the rows of one.

    `number` and `name` are set once it is saved, and `reproduced` when it has been worked out again.
    """

    as_of: date | None
    about: str
    exhibits: list[Exhibit] = field(default_factory=list)
    warnings: Notices = field(default_factory=list)
    number: int | None = None
    name: str | None = None
    reproduced: bool | None = None

    def __getitem__(self, name: str) -> list[Row]:
        rows_by_name = {exhibit.name: exhibit.rows for exhibit in self.exhibits}
        return rows_by_name[name]

    def add(self, name: str, title: str, rows: Iterable[Row], note: str = "") -> None:
        """Adds an exhibit, unless it has no rows."""
        if listed_rows := list(rows):
            self.exhibits.append(Exhibit(name, title, listed_rows, note))


@dataclass(frozen=True)
class Backtest:
    """How one method would have predicted the payments on the diagonals held out.

    `error` is a share of the actual. `origins_tested` and `within_range` are for a method with a range.
    """

    method: str
    predicted: Decimal | None
    actual: Decimal
    error: Decimal | None
    origins_tested: int | None
    within_range: int | None
