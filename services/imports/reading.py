"""Reads a file's rows twice: first to learn its conventions, and then to understand each."""

import pickle
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from decimal import Decimal
from typing import IO, Any, NamedTuple

from compledger.events.codes import Code
from compledger.events.errors import UsageError
from compledger.events.fields import excerpt
from compledger.events.notices import Notice
from compledger.journal.sql import chunks, storable
from compledger.projections.processing.engine import Progress
from compledger.rules.cells import DateOrder, DecimalMark
from compledger.services.files.tables import RowSort
from compledger.services.imports.conventions import Conventions
from compledger.services.imports.file_types import FileType
from compledger.services.imports.headers import FIELDS
from compledger.services.imports.layout import Layout
from compledger.services.imports.parsers import Parser, parser_of
from compledger.services.imports.report import ColumnUse, Fault, Record
from compledger.services.imports.running_sums import RunningSums
from compledger.services.imports.totals import ZERO, to_cents

_ROWS_AT_ONCE = 2_000
# Amounts that are not money: they have no total, and an empty one is never zero.
_RATIOS = ("published_em", "maximum_ratio")


class _SortedRow(NamedTuple):
    """A row between the two readings."""

    number: int
    cells: list[str]
    sort: RowSort
    # For a row of data, why its cells may be in the wrong columns.
    misfit: str | None


class Reader:
    """Turns the rows of one file's table into records."""

    def __init__(self, layout: Layout, file_type: FileType, progress: Progress) -> None:
        self._layout = layout
        self._file_type = file_type
        self._progress = progress
        self._remarks = file_type.remarks
        self._mapping = file_type.mapping
        self._needed_fields = set(file_type.needed_fields(layout.supplied))
        self._amount_fields = [name for name in layout.columns if FIELDS[name].holds == "amount"]
        self._sums = RunningSums(self._amount_fields)
        self._parsers: dict[str, Parser] = {}
        self._constants = {name: self._parse_constant(name, text) for name, text in layout.constants.items()}

    def records(self) -> Iterator[Record]:
        """A record for each row of data, with or without faults. Totals and notes are listed as skipped."""
        conventions = Conventions(self._layout, self._mapping)
        # The rows wait in a file, so that neither must they fit in memory nor a workbook be unpacked twice.
        with tempfile.TemporaryFile() as spool:
            for rows in chunks(self._sorted_rows(conventions), _ROWS_AT_ONCE):
                pickle.dump(rows, spool)
                self._progress("line", len(rows))
            self._adopt(conventions)
            for rows in _unpickled(spool):
                for row in rows:
                    if record := self._record_of(row):
                        yield record
                self._progress("row", len(rows))
        self._warn_of_unexplained_totals()

    def column_uses(self) -> Iterator[ColumnUse]:
        """Where each field came from. The totals are complete once the records have been read."""
        for name in self._layout.columns:
            total = None
            if name in self._amount_fields and name not in _RATIOS:
                total = to_cents(self._sums.so_far[name])
            yield ColumnUse(field=name, read_from=" + ".join(self._layout.headers(name)), total=total)
        for name in self._constants.keys() - self._layout.columns.keys():
            yield ColumnUse(field=name, read_from=f"always {self._constants[name]}", total=None)

    # The first reading

    def _sorted_rows(self, conventions: Conventions) -> Iterator[_SortedRow]:
        """Each row that is not a note. `conventions` sees those that are data, and whose cells fit the header."""
        table = self._layout.table
        sorter = self._layout.row_sorter(self._file_type)
        last_used = max(self._layout.used_columns(), default=0)
        for row in table.rows():
            cells = table.padded(row.cells)
            sort = sorter.sort(cells)
            if sort == "note":
                self._remarks.skip(row.number, "not data", cells)
                continue
            misfit = None
            if sort == "data":
                misfit = table.misfit(row.cells, last_used)
                if not misfit:
                    conventions.see(row.number, cells)
            yield _SortedRow(row.number, cells, sort, misfit)

    def _adopt(self, conventions: Conventions) -> None:
        notes = self._remarks.report.notes
        mark = conventions.decimal_mark(notes)
        orders = conventions.date_orders(notes)
        self._file_type.negative_recoveries = not conventions.positive_recoveries
        self._parsers = {name: self._parser(name, mark, orders.get(name)) for name in self._layout.columns}

    def _parser(self, field_name: str, mark: DecimalMark, order: DateOrder | None) -> Parser:
        return parser_of(field_name, self._mapping, mark=mark, order=order, epoch=self._layout.table.grid.epoch)

    def _parse_constant(self, field_name: str, text: str) -> Any:
        try:
            if not text or storable(text) != text:
                raise ValueError(f"{excerpt(text)} cannot be used")
            parse = self._parser(field_name, "point", self._mapping.date_order)
            return parse(text)
        except ValueError as error:
            raise UsageError(f"{field_name}: {error}") from None

    # The second reading

    def _record_of(self, row: _SortedRow) -> Record | None:
        """The row as it is understood, or None if it is a total."""
        record = self._parse_cells(row)
        if row.sort == "total" or (row.sort == "figures" and self._sums.add_up_to(record.values)):
            self._remarks.skip(row.number, "a total", row.cells)
            self._sums.see_total(record)
            return None
        self._add_constants(record)
        if row.misfit:
            record.faults = [Fault("", row.misfit)]
            # Its amounts may be in the wrong columns.
            record.values = {name: value for name, value in record.values.items() if name not in self._amount_fields}
            return record
        if row.sort == "figures":
            record.faults = [Fault("", "it has amounts alone, and they are no total of the rows above. Complete it")]
        else:
            self._check_needed_fields(record)
        self._sums.add(record.values)
        self._file_type.check(record)
        return record

    def _parse_cells(self, row: _SortedRow) -> Record:
        record = Record(row.number, values={}, faults=[])
        cells = row.cells
        # Nothing is said of how a total was read, or a row whose cells have shifted.
        with_notes = row.sort == "data" and not row.misfit
        for name, indexes in self._layout.columns.items():
            texts = [cells[index] for index in indexes]
            try:
                if FIELDS[name].holds == "amount":
                    self._read_amount(record, name, texts, with_notes=with_notes)
                elif len(texts) > 1:
                    self._read_joined(record, name, texts)
                else:
                    [text] = texts
                    self._read_cell(record, name, text, with_notes=with_notes)
            except ValueError as error:
                record.add_fault(name, str(error))
        return record

    def _read_amount(self, record: Record, field_name: str, texts: list[str], *, with_notes: bool) -> None:
        """An amount is the sum of its field's cells."""
        parts = list(map(self._parsers[field_name], texts))
        if None in parts:
            if self._mapping.empty_amounts == "zero" and field_name not in _RATIOS:
                parts = [part or ZERO for part in parts]
            elif all(part is None for part in parts):
                return
            else:
                raise ValueError("one is empty. Fill it in, or have a mapping say that empty amounts are zero")
        first, *others = parts
        amount = sum(others, first)
        record.values[field_name] = amount
        if with_notes and not _is_whole_cents(amount):
            self._remarks.note(record.row, "Amounts with more than two decimals are rounded to the cent")

    def _read_joined(self, record: Record, field_name: str, texts: list[str]) -> None:
        """Several cells make one id or one name, unless any of them is empty."""
        parse = self._parsers[field_name]
        parts = [parse(text) for text in texts]
        if None not in parts:
            separator = "-" if FIELDS[field_name].holds == "id" else " "
            record.values[field_name] = parse(separator.join(parts))

    def _read_cell(self, record: Record, field_name: str, text: str, *, with_notes: bool) -> None:
        value = self._parsers[field_name](text)
        if value is None:
            return
        record.values[field_name] = value
        is_changed_id = FIELDS[field_name].holds in ("id", "class") and value != text
        if with_notes and is_changed_id and field_name not in self._mapping.values:
            mending = "leading zeros are put back" if value.startswith("0") else "the decimals are dropped"
            self._remarks.note(record.row, f"Where {field_name} was saved as a number, {mending}")

    def _add_constants(self, record: Record) -> None:
        for name, constant in self._constants.items():
            value = record.values.setdefault(name, constant)
            if value != constant:
                record.add_fault(name, f"it is {value}, and {constant} was given for the whole file. Drop one of them")

    def _check_needed_fields(self, record: Record) -> None:
        faulty_fields = {fault.field for fault in record.faults}
        for name in sorted(self._needed_fields - record.values.keys() - faulty_fields):
            record.add_fault(name, "it is empty. Fill it in, or remove the row")

    def _warn_of_unexplained_totals(self) -> None:
        for total in self._sums.unexplained_totals():
            sentence = (
                f"Row {total.row} gives a total of {total.amount:,} in {self._layout.label(total.field)}, "
                "which the rows do not add up to. Check that none is missing."
            )
            self._remarks.report.warnings.append(Notice(Code.TOTAL_DIFFERS, sentence))


def _is_whole_cents(amount: Decimal) -> bool:
    _, denominator = amount.as_integer_ratio()
    return 100 % denominator == 0


def _unpickled(spool: IO[bytes]) -> Iterator[list[_SortedRow]]:
    spool.seek(0)
    with suppress(EOFError):
        while True:
            yield pickle.load(spool)
