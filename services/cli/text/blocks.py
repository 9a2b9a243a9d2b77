"""The blocks that a layout is made of. They say what to show, and `rendering` decides where the lines break."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

from compledger.services.output.formats import as_record, heading

# A longer report is shown as several tables, so that it starts at once and is never all in memory.
_ROWS_PER_TABLE = 5_000
# The columns that hold an id, besides those whose name ends in _id.
_ID_COLUMNS = frozenset({"id", "number", "invoice_number", "source", "class_code", "plan"})


@dataclass(frozen=True)
class Table:
    """Values under headings. The cells under `id_headings` are never wrapped, even at a space."""

    headings: Sequence[str]
    rows: Sequence[Sequence[object]]
    id_headings: Collection[str] = ()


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


def records_table(records: Iterable[Any], columns: Sequence[str], if_empty: str = "None.") -> Iterator[Block]:
    """These fields of each record, under headings made from the fields' names."""
    remaining = map(as_record, records)

    def next_rows() -> list[list[object]]:
        return [[record[name] for name in columns] for record in islice(remaining, _ROWS_PER_TABLE)]

    rows = next_rows()
    if not rows:
        yield if_empty
        return
    headings = [heading(name) for name in columns]
    id_headings = {heading(name) for name in columns if name.endswith("_id") or name in _ID_COLUMNS}
    yield Table(headings, rows, id_headings)
    while rows := next_rows():
        yield ""
        yield Table(headings, rows, id_headings)
