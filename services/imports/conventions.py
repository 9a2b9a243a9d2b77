"""What only a whole file can show: the order of its dates, its decimal mark, and the sign of its recoveries."""

from collections.abc import Sequence
from contextlib import suppress

from compledger.events.fields import excerpt
from compledger.rules.cells import DateOrder, DecimalMark, MarkEvidence, date_form, number
from compledger.services.files.grids import Unreadable
from compledger.services.imports.headers import FIELDS
from compledger.services.imports.layout import Layout
from compledger.services.imports.mapping import ImportMapping

_ORDERS: tuple[DateOrder, ...] = "month-first", "day-first"


class Conventions:
    def __init__(self, layout: Layout, mapping: ImportMapping) -> None:
        self._layout, self._mapping = layout, mapping
        self._amounts, self._recoveries = layout.indexes("amount"), layout.columns.get("recovered", [])
        self._marks = MarkEvidence()
        # For each column of dates, the first row and cell written in each way.
        self._dates: dict[str, dict[str, tuple[int, str]]] = {
            name: {} for name in layout.columns if FIELDS[name].holds == "date"
        }
        self.positive_recoveries = False

    def see(self, row: int, cells: Sequence[str]) -> None:
        for index in self._amounts:
            self._marks.see(row, cells[index])
        for name, seen in self._dates.items():
            if shown := date_form(cell := cells[self._layout.columns[name][0]]):
                seen.setdefault(shown, (row, cell))
        for index in () if self.positive_recoveries else self._recoveries:
            for mark in ("point", "comma"):
                with suppress(ValueError):
                    self.positive_recoveries |= number(cells[index], mark) > 0

    def decimal_mark(self, notes: list[str]) -> DecimalMark:
        mark, doubtful = self._mapping.decimal_mark or self._marks.shown(), self._marks.doubtful
        if mark is None and doubtful:
            row, cell = doubtful
            if self._layout.table.grid.delimiter == ";":
                reason = f"{excerpt(cell)} could hold decimals or thousands, and no other amount shows which"
                raise Unreadable(f"{reason}. Give --decimal-mark point or comma", row)
            notes.append(f"No amount shows the decimal mark, so {cell} is read as {number(cell, 'point'):f}.")
        if mark == "comma":
            notes.append("Amounts are read with a decimal comma.")
        return mark or "point"

    def date_orders(self, notes: list[str]) -> dict[str, DateOrder]:
        orders = {}
        for name, seen in self._dates.items():
            orders[name], why = self._order(name, seen)
            if seen:
                notes.append(f"Dates in {self._layout.label(name)} are read {orders[name].replace('-', ' ')}, {why}.")
        return orders

    def _order(self, name: str, seen: dict[str, tuple[int, str]]) -> tuple[DateOrder, str]:
        if self._mapping.date_order:
            return self._mapping.date_order, "as asked"
        label = self._layout.label(name)
        own = [order for order in _ORDERS if order in seen]
        if len(own) > 1:
            (row, cell), (later_row, later) = sorted(seen[order] for order in own)
            reason = (
                f"it mixes date orders, with {later} here and {cell} on row {row}. Write its dates one way. "
                "--date-order lists the rows that differ"
            )
            raise Unreadable(reason, later_row, label)
        if own:
            return own[0], f"as {seen[own[0]][1]} on row {seen[own[0]][0]} shows"
        others = [order for order in _ORDERS if any(order in theirs for theirs in self._dates.values())]
        if len(others) > 1 and seen:
            row, cell = min(seen.values())
            raise Unreadable(
                f"{cell} fits either date order, and other columns have both. Write them one way", row, label
            )
        if others:
            return others[0], "like the file's other dates"
        if set(seen) == {"dotted"}:
            return "day-first", "as is usual with dots. --date-order month-first changes that"
        return "month-first", "as in the US. --date-order day-first changes that"
