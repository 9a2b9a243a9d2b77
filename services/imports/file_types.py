"""What each type of file must say about itself, for one reader to serve them all."""

from collections.abc import Collection, Iterator
from datetime import date
from typing import Any, ClassVar, NamedTuple

from compledger.events.fields import parse_instant
from compledger.events.models import Fact
from compledger.services.imports.mapping import ImportMapping
from compledger.services.imports.report import Record, Remarks
from compledger.services.imports.totals import Line, Totals


class StatedFact(NamedTuple):
    """A fact that a file states. A later file that covers its `scope` and lacks its `identity` retracts it."""

    scope: str
    identity: str
    # The business date that its time is counted from.
    day: date
    event_type: str
    data: dict[str, Any]


def stated_fact(model: type[Fact], scope: str, day: date, **data: Any) -> StatedFact:
    """A fact with the `data` that is not None. The journal stores its fields in the order that they are given here."""
    identity_parts = [model.event_type, day, data[model.key_field]]
    for name in model.same_when:
        identity_parts.append(data[name])
    return StatedFact(
        scope=scope,
        identity="\0".join(map(str, identity_parts)),
        day=day,
        event_type=model.event_type,
        data={name: value for name, value in data.items() if value is not None},
    )


def start_of(day: date) -> int:
    """The first moment of a day in UTC, in nanoseconds."""
    return parse_instant(f"{day}T00:00:00Z")


class FileType:
    """How one type of file, such as a loss run, is checked and turned into facts. An instance serves one file.

    A *unit* is the rows that make their facts together, such as one claim's on one valuation date.
    """

    name: ClassVar[str]
    fields: ClassVar[tuple[str, ...]]
    # Every row needs these. The first is what a row is about.
    required: ClassVar[tuple[str, ...]]
    # The rows of a unit have the same values of these.
    unit_fields: ClassVar[tuple[str, ...]]
    # Whether a corrected file retracts what it leaves out.
    can_retract: ClassVar[bool] = False
    # Whether the other rows of a faulty row's unit would give a wrong figure without it.
    needs_whole_units: ClassVar[bool] = True
    totals: Totals

    def __init__(self, mapping: ImportMapping, remarks: Remarks) -> None:
        self.mapping = mapping
        self.remarks = remarks
        # The fields that the file has a column for, or that are constant.
        self.supplied: Collection[str] = ()
        # Some systems show every recovery as negative.
        self.negative_recoveries = False

    def needed_fields(self, supplied: Collection[str]) -> tuple[str, ...]:
        """The fields that every row must fill, in a file that supplies these."""
        return self.required

    def missing_fields(self, supplied: Collection[str]) -> list[str]:
        """The fields for want of which a file that supplies only these cannot be read."""
        return [name for name in self.needed_fields(supplied) if name not in supplied]

    def check(self, record: Record) -> None:
        """Completes a row from its other cells, or adds to its faults."""

    def preview(self, values: dict[str, Any]) -> dict[str, Any]:
        """A row as the report shows it among the file's first."""
        return {name: values.get(name) for name in self.fields if name in self.supplied or name in self.required}

    def unit_key(self, values: dict[str, Any]) -> str | None:
        """What a row shares with the rest of its unit, or None if the row lacks part of that."""
        try:
            return "\0".join([str(values[name]) for name in self.unit_fields])
        except KeyError:
            return None

    def check_together(self, records: list[Record]) -> None:
        """Adds faults to those of a unit's rows that contradict the first."""

    def count(self, record: Record, line: Line, sign: int) -> None:
        """Adds a row to a line of the totals, or with a `sign` of -1 takes it off."""
        raise NotImplementedError

    def facts(self, records: list[Record]) -> Iterator[StatedFact]:
        """What a unit's good rows state. It adds them to the totals too."""
        raise NotImplementedError

    def day_in_force(self, values: dict[str, Any]) -> date | None:
        """A day on which the row's policy was in force, if the row can register it."""
        return None

    def finish(self) -> None:
        """Says what can be said only of the whole file."""


def must_agree(records: list[Record], names: Collection[str], subject: str, remedy: str = "Correct one") -> None:
    """Adds a fault to each row in which one of these fields differs from the first row that fills it."""
    first_with: dict[str, Record] = {}
    for record in records:
        for name in names:
            if name not in record.values:
                continue
            first = first_with.setdefault(name, record)
            value = record.values[name]
            first_value = first.values[name]
            if value != first_value:
                record.add_fault(name, f"{subject} has {value} here and {first_value} on row {first.row}. {remedy}")
                break


def must_not_be_negative(record: Record, *names: str) -> None:
    """Adds a fault for each of these amounts that is negative."""
    for name in names:
        if record.values.get(name, 0) < 0:
            record.add_fault(name, f"{record.values[name]} is negative, which this cannot be. Correct it")
