"""The totals that a person ticks against the file: what it holds, each thing that is taken off, and what is left."""

from collections import defaultdict
from collections.abc import Hashable, Iterator
from decimal import Decimal
from enum import StrEnum
from typing import Any

from compledger.rules.money import rounded

ZERO = Decimal(0)


def to_cents(amount: Decimal) -> Decimal:
    """An amount rounded to the cent."""
    return rounded(amount, 2)


class Line(StrEnum):
    """A line of an import's totals or of its reconciliation. The value is its label."""

    IN_FILE = "In the file"
    LEFT_OUT = "Rows left out"
    REPEATED = "Repeated rows"
    EXPENSE = "Expense"
    RECOVERIES = "Recoveries"
    CLOSED_RESERVES = "Reserves on closed claims"
    ROUNDING = "Rounding"
    TO_IMPORT = "To import"
    WAITING = "Claims that wait for their policy"
    MOVED = "Claims since moved to another policy"
    STATED_OTHERWISE = "Figures that other events state"
    NOT_IN_FILE = "Claims that are not in the file"
    IN_LEDGER = "In the ledger"


class Totals:
    """Lines of figures, in sections such as valuation dates. They are exact until they are shown.

    The first column is a count, and the others are amounts. The last line is the sum of those above it.
    """

    def __init__(self, *, section_column: str, columns: tuple[str, ...], lines: tuple[Line, ...]) -> None:
        self._section_column = section_column
        self._columns = columns
        self._lines = lines
        self._sums: dict[tuple[Hashable, Line], list[Any]] = defaultdict(self._zeros)

    def _zeros(self) -> list[Any]:
        return [0 for _ in self._columns]

    def add(self, section: Hashable, line: Line, *figures: Decimal | int) -> None:
        """Adds a figure to each of a line's columns, in their order."""
        sums = self._sums[section, line]
        for index, figure in enumerate(figures):
            sums[index] += figure

    def rows(self) -> Iterator[dict[str, Any]]:
        """Each section's first and last lines, and those between that are not all zero."""
        first_line, *_, last_line = self._lines
        sections = {section for section, _ in self._sums}
        for section in sorted(sections, key=str):
            shown = {line: self._rounded_figures(section, line) for line in self._lines}
            if Line.ROUNDING in shown:
                shown[Line.ROUNDING] = _rounding(list(shown.values()))
            for line, figures in shown.items():
                if any(figures) or line in (first_line, last_line):
                    by_column = dict(zip(self._columns, figures, strict=True))
                    yield {self._section_column: section, "line": line.value, **by_column}

    def _rounded_figures(self, section: Hashable, line: Line) -> list[Any]:
        count, *amounts = self._sums.get((section, line), self._zeros())
        return [count, *map(to_cents, amounts)]


def _rounding(shown_lines: list[list[Any]]) -> list[Any]:
    """For each column, how far the last line is from the sum of the others, as they are shown."""
    differences = []
    for column in zip(*shown_lines, strict=True):
        *parts, total = column
        differences.append(total - sum(parts))
    return differences
