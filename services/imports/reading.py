"""Reads a file's rows twice: first to learn its conventions, and then to understand each."""

import pickle
import re
import tempfile
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from decimal import Decimal
from functools import partial
from typing import IO, Any

from compledger.events.errors import UsageError
from compledger.events.fields import excerpt
from compledger.events.limits import FIRST_YEAR, LAST_YEAR, MAX_TEXT_LENGTH
from compledger.journal.sql import chunks, storable
from compledger.projections.processing.engine import Progress
from compledger.rules import cells as cell_of
from compledger.rules.cells import DateOrder, DecimalMark, one_of
from compledger.services.imports.conventions import Conventions
from compledger.services.imports.headers import FIELDS, squeezed
from compledger.services.imports.kind import ZERO, Kind, to_cents
from compledger.services.imports.layout import Layout
from compledger.services.imports.report import ColumnUse, Fault, Record

_ROWS_AT_ONCE = 2_000
_RATIOS = "published_em", "maximum_ratio"
_Parse = Callable[[str], Any]


class Reader:
    def __init__(self, layout: Layout, kind: Kind, progress: Progress) -> None:
        self._layout, self._kind, self._progress = layout, kind, progress
        self._remarks, self._mapping = kind.remarks, kind.mapping
        self._needed = set(kind.needs(layout.given))
        self._amounts = [name for name in layout.columns if FIELDS[name].holds == "amount"]
        self._sums = _RunningSums(self._amounts)
        self._parsers: dict[str, _Parse] = {}
        self._constants = {name: self._constant(name, text) for name, text in layout.constants.items()}

    def records(self) -> Iterator[Record]:
        report, conventions = self._remarks.report, Conventions(self._layout, self._mapping)
        with tempfile.TemporaryFile() as spool:
            for some in chunks(self._sorted(conventions), _ROWS_AT_ONCE):
                pickle.dump(some, spool)
                self._progress("line", len(some))
            mark, orders = conventions.decimal_mark(report.notes), conventions.date_orders(report.notes)
            self._kind.negative_recoveries = not conventions.positive_recoveries
            self._parsers = {name: self._parser(name, mark, orders.get(name)) for name in self._layout.columns}
            for some in _unpickled(spool):
                yield from filter(None, (self._record(*row) for row in some))
                self._progress("row", len(some))
        for row, name, stated in self._sums.unexplained():
            report.warnings.append(
                f"Row {row} gives a total of {stated:,} in {self._layout.label(name)}, which the rows do not add up "
                "to. Check that none is missing."
            )

    def columns(self) -> Iterator[ColumnUse]:
        for name in self._layout.columns:
            total = to_cents(self._sums.so_far[name]) if name in self._amounts and name not in _RATIOS else None
            yield ColumnUse(name, " + ".join(self._layout.headers(name)), total)
        for name in self._constants.keys() - self._layout.columns.keys():
            yield ColumnUse(name, f"always {self._constants[name]}", None)

    def _sorted(self, conventions: Conventions) -> Iterator[tuple[int, str, list[str]]]:
        """Each row with its sort, or with what is wrong with its shape."""
        table, sorter = self._layout.table, self._layout.sorter(self._kind)
        width, last_used = len(table.header), max(self._layout.indexes(), default=0)
        for row, given in table.rows():
            cells = given + [""] * (width - len(given))
            sort: str = sorter.sort(cells)
            if sort == "note":
                self._remarks.skip(row, "not data", cells)
                continue
            if sort == "data" and not (misfit := table.misfit(given, last_used)):
                conventions.see(row, cells)
            elif sort == "data":
                sort = str(misfit)
            yield row, sort, cells

    def _record(self, row: int, sort: str, cells: list[str]) -> Record | None:
        record = Record(row, {}, [])
        for name, indexes in self._layout.columns.items():
            try:
                self._fill(record, name, [cells[index] for index in indexes], noting=sort == "data")
            except ValueError as error:
                record.faults.append(Fault(name, str(error)))
        if sort == "total" or (sort == "figures" and self._sums.explain(record.values)):
            self._remarks.skip(row, "a total", cells)
            self._sums.total(row, record.values)
            return None
        for name, constant in self._constants.items():
            if record.values.setdefault(name, constant) != constant:
                reason = f"it is {record.values[name]}, and {constant} was given for the whole file. Drop one of them"
                record.faults.append(Fault(name, reason))
        faulty = {fault.field for fault in record.faults}
        for name in sorted(self._needed - record.values.keys() - faulty):
            record.faults.append(Fault(name, "it is empty. Fill it in, or remove the row"))
        if sort == "figures":
            record.faults = [Fault("", "it has amounts alone, and they are no total of the rows above. Complete it")]
        elif sort != "data":
            record.faults = [Fault("", sort)]
            # Its amounts may be in the wrong columns.
            record.values = {name: value for name, value in record.values.items() if name not in self._amounts}
            return record
        self._sums.add(record.values)
        self._kind.check(record)
        return record

    def _fill(self, record: Record, name: str, texts: Sequence[str], *, noting: bool) -> None:
        holds, parse = FIELDS[name].holds, self._parsers[name]
        parts = list(map(parse, texts))
        if holds == "amount":
            if None in parts:
                if self._mapping.empty_amounts != "zero" or name in _RATIOS:
                    if any(part is not None for part in parts):
                        raise ValueError("one is empty. Fill it in, or have a mapping say that empty amounts are zero")
                    return
                parts = [part or ZERO for part in parts]
            value = sum(parts[1:], parts[0])
            if noting and 100 % value.as_integer_ratio()[1]:
                self._remarks.note(record.row, "Amounts with more than two decimals are rounded to the cent")
        elif None in parts:
            return
        elif len(parts) > 1:
            value = parse(("-" if holds == "id" else " ").join(parts))
        else:
            [value] = parts
            if noting and holds in ("id", "class") and value != texts[0] and name not in self._mapping.values:
                what = "leading zeros are put back" if value.startswith("0") else "the decimals are dropped"
                self._remarks.note(record.row, f"Where {name} was saved as a number, {what}")
        record.values[name] = value

    def _parser(self, name: str, mark: DecimalMark, order: DateOrder | None) -> _Parse:
        parsers: dict[str, _Parse] = {
            "id": cell_of.identifier,
            "class": cell_of.class_code,
            "date": partial(cell_of.day, order=order or "month-first", epoch=self._layout.table.grid.epoch),
            "year": _year,
            "amount": partial(cell_of.number, mark=mark),
            "choice": partial(_choice, name),
            "text": _text,
        }
        parse = parsers[FIELDS[name].holds]
        meanings = {said.strip().casefold(): meant for said, meant in self._mapping.values.get(name, {}).items()}

        def parsed(text: str) -> Any:
            meant = meanings.get(text.casefold(), text) if meanings else text
            return parse(meant) if meant else None

        return parsed

    def _constant(self, name: str, text: str) -> Any:
        try:
            if not text or storable(text) != text:
                raise ValueError(f"{excerpt(text)} cannot be used")
            return self._parser(name, "point", self._mapping.date_order)(text)
        except ValueError as error:
            raise UsageError(f"{name}: {error}") from None


class _RunningSums:
    """To tell whether a total row is the sum of all rows, or of those since an earlier total."""

    def __init__(self, names: list[str]) -> None:
        self.so_far = dict.fromkeys(names, ZERO)
        self._rows = 0
        self._earlier: deque[dict[str, Decimal]] = deque(maxlen=200)
        self._doubtful: list[tuple[int, dict[str, Any]]] = []

    def add(self, values: dict[str, Any]) -> None:
        self._rows += 1
        for name in self.so_far:
            self.so_far[name] += values.get(name, ZERO)

    def _differing(self, values: dict[str, Any], before: dict[str, Decimal]) -> list[str]:
        # A total of unrounded amounts can be a few cents from the total of the rounded ones.
        slack = min(Decimal("0.005") * self._rows, Decimal(1))
        return [
            n for n, sum_ in self.so_far.items() if n in values and abs(sum_ - before.get(n, 0) - values[n]) > slack
        ]

    def explain(self, values: dict[str, Any]) -> bool:
        return any(not self._differing(values, before) for before in (*reversed(self._earlier), {}))

    def total(self, row: int, values: dict[str, Any]) -> None:
        if len(self._doubtful) < 5 and not self.explain(values):
            self._doubtful.append((row, values))
        self._earlier.append(dict(self.so_far))

    def unexplained(self) -> Iterator[tuple[int, str, Decimal]]:
        """A total above the rows can be checked only at the end."""
        for row, values in self._doubtful:
            yield from ((row, name, values[name]) for name in self._differing(values, {})[:1])


def _unpickled(spool: IO[bytes]) -> Iterator[list[tuple[int, str, list[str]]]]:
    spool.seek(0)
    with suppress(EOFError):
        while True:
            yield pickle.load(spool)


def _year(text: str) -> int:
    match = re.fullmatch(r"([0-9]{4})(?:[.,]0+)?", text)
    if not match or not FIRST_YEAR <= int(match[1]) <= LAST_YEAR:
        raise ValueError(f"{excerpt(text)} is not a year such as 2011. Correct it, or translate it in a mapping")
    return int(match[1])


def _choice(name: str, text: str) -> str:
    choices = FIELDS[name].choices
    if meant := choices.get(text) or choices.get(squeezed(text)):
        return meant
    known = one_of(dict.fromkeys(choices.values()))
    raise ValueError(f"{excerpt(text)} is not {known}. Correct it, or translate it in a mapping, under [values.{name}]")


def _text(text: str) -> str:
    if len(text) > MAX_TEXT_LENGTH or "\0" in text:
        raise ValueError(f"it is longer than {MAX_TEXT_LENGTH:,} characters, or holds a NUL. Correct it")
    return str(text)
