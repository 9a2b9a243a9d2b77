"""What each kind of file must say about itself, for one reader to serve them all."""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterator
from datetime import date
from decimal import Decimal
from typing import Any, ClassVar, NamedTuple

from compledger.events.fields import parse_instant
from compledger.events.models import Fact
from compledger.rules.money import rounded
from compledger.services.imports.mapping import ImportMapping
from compledger.services.imports.report import Fault, Record, Remarks

ZERO = Decimal(0)
IN_FILE, LEFT_OUT, ROUNDING, IMPORTED = "In the file", "Rows left out", "Rounding", "To import"


class Statement(NamedTuple):
    """A fact that a file states. A later file that covers its `scope` and lacks its `identity` retracts it."""

    scope: str
    identity: str
    # The business date that its time is counted from.
    day: date
    event_type: str
    data: dict[str, Any]


def stated(model: type[Fact], scope: str, day: date, **data: Any) -> Statement:
    identity = (model.event_type, day, *(data[name] for name in (model.key_field, *model.same_when)))
    given = {name: value for name, value in data.items() if value is not None}
    return Statement(scope, "\0".join(map(str, identity)), day, model.event_type, given)


def start_of(day: date) -> int:
    return parse_instant(f"{day}T00:00:00Z")


def to_cents(amount: Decimal) -> Decimal:
    return rounded(amount, 2)


class Totals:
    """Named lines of figures, in sections such as valuation dates. They are exact until they are shown."""

    def __init__(self, section: str, columns: tuple[str, ...], lines: tuple[str, ...]) -> None:
        self._section, self._columns, self._lines = section, columns, lines
        self._sums: dict[tuple[Hashable, str], list[Any]] = defaultdict(lambda: [0] * len(columns))

    def add(self, section: Hashable, line: str, *figures: Decimal | int) -> None:
        sums = self._sums[section, line]
        for index, figure in enumerate(figures):
            sums[index] += figure

    def rows(self) -> Iterator[dict[str, Any]]:
        """The first column is a count. Rounding is what the lines as shown leave between the first and the last."""
        for section in sorted({section for section, _ in self._sums}, key=str):
            shown = {line: self._shown(section, line) for line in self._lines}
            if ROUNDING in shown:
                *lines, last = shown.values()
                shown[ROUNDING] = [total - sum(parts) for total, *parts in zip(last, *lines, strict=True)]
            for line, figures in shown.items():
                if any(figures) or line in (self._lines[0], self._lines[-1]):
                    yield {self._section: section, "line": line} | dict(zip(self._columns, figures, strict=True))

    def _shown(self, section: Hashable, line: str) -> list[Any]:
        count, *amounts = self._sums.get((section, line), [0] * len(self._columns))
        return [count, *(rounded(amount, 2) for amount in amounts)]


class Kind:
    """One is made for each file. Rows with the same `unit` make their facts together."""

    name: ClassVar[str]
    fields: ClassVar[tuple[str, ...]]
    # Every row needs these. The first is what a row is about.
    required: ClassVar[tuple[str, ...]]
    # Whether a corrected file can retract anything.
    drops: ClassVar[bool] = False
    # Whether the other rows of a faulty row's unit would give a wrong figure without it.
    whole_units: ClassVar[bool] = True
    totals: Totals

    def __init__(self, mapping: ImportMapping, remarks: Remarks) -> None:
        self.mapping, self.remarks = mapping, remarks
        # The fields that the file has a column for, or that are constant.
        self.given: Collection[str] = ()
        # Some systems show every recovery as negative.
        self.negative_recoveries = False

    def needs(self, given: Collection[str]) -> tuple[str, ...]:
        return self.required

    def missing(self, given: Collection[str]) -> list[str]:
        return [name for name in self.needs(given) if name not in given]

    def check(self, record: Record) -> None:
        """Completes a row from its other cells, or adds to its faults."""

    def shown(self, values: dict[str, Any]) -> dict[str, Any]:
        return {name: values.get(name) for name in self.fields if name in self.given or name in self.required}

    def unit(self, values: dict[str, Any]) -> tuple[object, ...]:
        raise NotImplementedError

    def check_together(self, records: list[Record]) -> None:
        """Adds faults to those of a unit's rows that contradict the first."""

    def count(self, record: Record, line: str, sign: int) -> None:
        raise NotImplementedError

    def statements(self, records: list[Record]) -> Iterator[Statement]:
        raise NotImplementedError

    def first_day(self, values: dict[str, Any]) -> date | None:
        """A day on which the row's policy was in force, if the row can register it."""
        return None

    def finish(self) -> None:
        """Says what can be said only of the whole file."""


def must_agree(records: list[Record], names: Collection[str], about: str, remedy: str = "Correct one") -> None:
    first: dict[str, Record] = {}
    for record in records:
        for name in names:
            if name in record.values:
                other = first.setdefault(name, record)
                if (theirs := other.values[name]) != (ours := record.values[name]):
                    reason = f"{about} has {ours} here and {theirs} on row {other.row}. {remedy}"
                    record.faults.append(Fault(name, reason))
                    break


def not_negative(record: Record, *names: str) -> None:
    for name in names:
        if record.values.get(name, 0) < 0:
            record.faults.append(Fault(name, f"{record.values[name]} is negative, which this cannot be. Correct it"))
