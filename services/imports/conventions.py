"""What only a whole file can show: the order of its dates, its decimal mark, and the sign of its recoveries."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from compledger.events.fields import excerpt
from compledger.rules.cells import (
    DateForm,
    DateOrder,
    DecimalMark,
    ExampleCell,
    MarkEvidence,
    date_form,
    number,
    order_in_words,
)
from compledger.services.files.grids import Unreadable
from compledger.services.imports.headers import FIELDS
from compledger.services.imports.layout import Layout
from compledger.services.imports.mapping import ImportMapping

_DATE_ORDERS: tuple[DateOrder, ...] = ("month-first", "day-first")
_DECIMAL_MARKS: tuple[DecimalMark, ...] = ("point", "comma")


class _ChosenOrder(NamedTuple):
    order: DateOrder
    # The end of a note's sentence.
    why: str


class Conventions:
    """Sees each of a file's rows of data, and then says how its amounts and dates are to be read."""

    def __init__(self, layout: Layout, mapping: ImportMapping) -> None:
        self._layout = layout
        self._mapping = mapping
        self._amount_columns = layout.columns_holding("amount")
        self._recovery_columns = layout.columns.get("recovered", [])
        self._marks = MarkEvidence()
        # For each field that holds dates, its first cell in each form.
        self._date_examples: dict[str, dict[DateForm, ExampleCell]] = {
            name: {} for name in layout.columns if FIELDS[name].holds == "date"
        }
        self.positive_recoveries = False

    def see(self, row: int, cells: Sequence[str]) -> None:
        """Takes one row of data as evidence."""
        for index in self._amount_columns:
            self._marks.see(row, cells[index])
        for name, examples in self._date_examples.items():
            [index] = self._layout.columns[name]
            form = date_form(cells[index])
            if form and form not in examples:
                examples[form] = ExampleCell(row, cells[index])
        if not self.positive_recoveries:
            for index in self._recovery_columns:
                if _could_be_positive(cells[index]):
                    self.positive_recoveries = True

    def decimal_mark(self, notes: list[str]) -> DecimalMark:
        """The file's decimal mark. It adds to `notes` if that is a comma or a guess."""
        mark = self._mapping.decimal_mark or self._marks.shown()
        if mark is None and self._marks.doubtful:
            row, cell = self._marks.doubtful
            if self._layout.table.grid.delimiter == ";":
                reason = f"{excerpt(cell)} could hold decimals or thousands, and no other amount shows which"
                raise Unreadable(f"{reason}. Give --decimal-mark point or comma", row)
            notes.append(f"No amount shows the decimal mark, so {cell} is read as {number(cell, 'point'):f}.")
        if mark == "comma":
            notes.append("Amounts are read with a decimal comma.")
        return mark or "point"

    def date_orders(self, notes: list[str]) -> dict[str, DateOrder]:
        """The order of each field that holds dates. It adds to `notes` why, wherever the order matters."""
        orders = {}
        for name, examples in self._date_examples.items():
            order, why = self._choose_order(name, examples)
            orders[name] = order
            if examples:
                notes.append(f"Dates in {self._layout.label(name)} are read {order_in_words(order)}, {why}.")
        return orders

    def _choose_order(self, field_name: str, examples: dict[DateForm, ExampleCell]) -> _ChosenOrder:
        if self._mapping.date_order:
            return _ChosenOrder(self._mapping.date_order, "as asked")
        label = self._layout.label(field_name)

        orders_in_column = [order for order in _DATE_ORDERS if order in examples]
        if len(orders_in_column) > 1:
            earlier, later = sorted(examples[order] for order in orders_in_column)
            reason = (
                f"it mixes date orders, with {later.text} here and {earlier.text} on row {earlier.row}. "
                "Write its dates one way. --date-order lists the rows that differ"
            )
            raise Unreadable(reason, later.row, label)
        if orders_in_column:
            [order] = orders_in_column
            return _ChosenOrder(order, f"as {examples[order].text} on row {examples[order].row} shows")

        forms_in_file = {form for by_form in self._date_examples.values() for form in by_form}
        orders_in_file = [order for order in _DATE_ORDERS if order in forms_in_file]
        if len(orders_in_file) > 1 and examples:
            first = min(examples.values())
            reason = f"{first.text} fits either date order, and other columns have both. Write them one way"
            raise Unreadable(reason, first.row, label)
        if orders_in_file:
            return _ChosenOrder(orders_in_file[0], "like the file's other dates")

        if set(examples) == {"dotted"}:
            return _ChosenOrder("day-first", "as is usual with dots. --date-order month-first changes that")
        return _ChosenOrder("month-first", "as in the US. --date-order day-first changes that")


def _could_be_positive(cell: str) -> bool:
    """Whether a cell is a positive amount with either decimal mark, since the file's own is not known yet."""
    for mark in _DECIMAL_MARKS:
        with suppress(ValueError):
            if number(cell, mark) > 0:
                return True
    return False
