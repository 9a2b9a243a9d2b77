"""The blocks that a layout is made of. They say what to show, and `rendering` decides where the lines break."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

from compledger.events.marks import Look
from compledger.services.output.columns import Column
from compledger.services.output.formats import as_record

# A longer report is shown as several tables, so that it starts at once and is never all in memory.
_ROWS_PER_TABLE = 5_000


@dataclass(frozen=True)
class Table:
    """Values under headings. The cells under `id_headings` are never wrapped, even at a space.

    If the table is split, the columns under `headlines` are in its first part.
    """

    headings: Sequence[str]
    rows: Sequence[Sequence[object]]
    id_headings: Collection[str] = ()
    headlines: Collection[str] = ()


@dataclass(frozen=True)
class Paragraph:
    """Prose that is wrapped even in a file. Its later lines start with `indent`."""

    text: str
    indent: str = ""
    # Whether, in a file, a line may end at a hyphen. On a terminal it never does.
    breaks_at_hyphens: bool = False


@dataclass(frozen=True)
class Verbatim:
    """A line that is never wrapped, because it is there to be copied."""

    text: str


# A plain string is one or more lines, which are wrapped only to fit a terminal.
Block = str | Table | Paragraph | Verbatim


def records_table(records: Iterable[Any], columns: Sequence[Column], if_empty: str = "None.") -> Iterator[Block]:
    """A row for each record, with these columns."""
    remaining = map(as_record, records)

    def next_rows() -> list[list[object]]:
        return [[_cell(record, column) for column in columns] for record in islice(remaining, _ROWS_PER_TABLE)]

    rows = next_rows()
    if not rows:
        yield if_empty
        return
    headings = [column.label for column in columns]
    id_headings = {column.label for column in columns if column.look is Look.ID}
    headlines = {column.label for column in columns if column.is_headline}
    yield Table(headings, rows, id_headings, headlines)
    while rows := next_rows():
        yield ""
        yield Table(headings, rows, id_headings, headlines)


def _cell(record: Mapping[str, Any], column: Column) -> object:
    value = record[column.name]
    if column.look is Look.MOMENT:
        return to_the_second(value)
    return value


def to_the_second(timestamp: str) -> str:
    """A timestamp in UTC without its fraction of a second, to keep a table narrow."""
    return timestamp[: len("YYYY-MM-DDThh:mm:ss")] + "Z"
