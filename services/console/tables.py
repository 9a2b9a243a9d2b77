"""A table on a page. Each one sorts, pages and downloads by query parameters that start with its name."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any, NamedTuple

from starlette.datastructures import QueryParams

from compledger.events.errors import UsageError
from compledger.services.output.formats import heading, show

# Fixed words of ours, which read better without their underscores. Users' text is never changed.
_WORDS = {"kind", "status", "standing", "cause", "employer_type", "program", "rating", "segment"}
_PROSE = {
    "name",
    "description",
    "working",
    "message",
    "remedy",
    "reason",
    "summary",
    "step",
    "place",
    "recorded_by",
    "option",
    "item",
    "weights",
}
_YEARS = {"year", "policy_year", "accident_year", "row", "origin"}


def value_of(row: Any, column: str) -> Any:
    return row[column] if isinstance(row, Mapping) else getattr(row, column)


@dataclass
class Table:
    """`columns` are the rows' fields, with spaces between. A download has `downloaded` too."""

    name: str
    title: str
    rows: Sequence[Any]
    columns: str
    empty: str = "None."
    note: str | None = None
    labels: Mapping[str, str] = field(default_factory=dict)
    links: Mapping[str, Callable[[Any], str | None]] = field(default_factory=dict)
    # A CSS class for a row's cell.
    style: Callable[[Any, str], str | None] = lambda row, column: None
    # For a column, the field that opens beneath its cell.
    folded_under: Mapping[str, str] = field(default_factory=dict)
    totals: str = ""
    downloaded: str = ""
    # A column, after a minus sign if it descends.
    sort: str | None = None
    per_page: int = 25

    def sorted_by(self, sort: str | None) -> Sequence[Any]:
        if sort is None:
            return self.rows
        column = sort.removeprefix("-")
        if column not in self.columns.split():
            raise UsageError(f"The table has no column {column!r} to sort by")
        pairs = [(value_of(row, column), row) for row in self.rows]
        known = [(v.casefold() if isinstance(v, str) else v, row) for v, row in pairs if v not in (None, "")]
        known.sort(key=lambda pair: pair[0], reverse=sort.startswith("-"))
        return [row for _, row in known] + [row for value, row in pairs if value in (None, "")]

    def asked_sort(self, parameters: QueryParams) -> str | None:
        return parameters.get(f"{self.name}_sort", self.sort)


class Cell(NamedTuple):
    text: str
    css: str
    link: str | None = None
    folded: str | None = None


class Shown(NamedTuple):
    """One page of a table, ready for its template."""

    table: Table
    # Each with its `aria-sort`.
    headings: list[tuple[Cell, str | None]]
    rows: list[list[Cell]]
    totals: list[Cell]
    first: int
    pager: dict[str, str]


def _text(column: str, value: Any) -> str:
    if value is None:
        return "\N{EN DASH}"
    if column in _WORDS:
        return str(value).replace("_", " ")
    if column in ("recorded_at", "time"):
        return str(value)[:19].replace("T", " ")
    if column in ("change", "difference") and value > 0:
        return f"+{show(value)}"
    return f"{value:,}" if type(value) is int and column not in _YEARS else show(value)


def shown(
    table: Table, parameters: QueryParams, here: Callable[..., str], link: Callable[[Any, str], str | None]
) -> Shown:
    """`here` gives this page's address with some parameters changed, and `link` that of what a cell names."""
    columns, sort, paging = table.columns.split(), table.asked_sort(parameters), f"{table.name}_page"
    per_page = max(len(table.rows), 1) if "print" in parameters else table.per_page
    last, asked = max(-(-len(table.rows) // per_page), 1), parameters.get(paging, "1")
    number = min(max(int(asked[:9]), 1), last) if asked.isdecimal() else 1
    rows = table.sorted_by(sort)[(number - 1) * per_page : number * per_page]

    def css(column: str) -> str:
        values = [value_of(row, column) for row in rows]
        numeric = all(value in (None, "") or type(value) in (int, Decimal) for value in values)
        return "prose" if column in _PROSE else "number" if numeric and column not in _YEARS else ""

    classes = {column: css(column) for column in columns}

    def head(column: str) -> tuple[Cell, str | None]:
        state = {column: "ascending", f"-{column}": "descending"}.get(sort or "")
        descending = state == "ascending" or (state is None and classes[column] == "number")
        address = here(**{f"{table.name}_sort": "-" * descending + column, paging: None})
        return Cell(table.labels.get(column) or heading(column), classes[column], f"{address}#{table.name}"), state

    def cell(row: Any, column: str) -> Cell:
        value = value_of(row, column)
        address = None if value is None else table.links[column](row) if column in table.links else link(row, column)
        folded = value_of(row, table.folded_under[column]) if column in table.folded_under else None
        return Cell(
            _text(column, value), f"{classes[column]} {table.style(row, column) or ''}".strip(), address, folded
        )

    def total(column: str) -> Cell:
        if column not in table.totals.split():
            return Cell("Total" * (column == columns[0]), "")
        values = [value_of(row, column) for row in table.rows]
        return Cell(_text(column, None if None in values else sum(values)), "number")

    targets = {"First": 1, "Previous": number - 1, "Next": number + 1, "Last": last}
    return Shown(
        table,
        list(map(head, columns)),
        [[cell(row, column) for column in columns] for row in rows],
        list(map(total, columns)) if table.totals else [],
        (number - 1) * per_page + 1,
        {
            label: f"{here(**{paging: n})}#{table.name}"
            for label, n in targets.items()
            if 1 <= n <= last and n != number
        },
    )
