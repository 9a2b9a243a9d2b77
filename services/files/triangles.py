"""A triangle from a file: long, with a row for each cell, or wide, with a column for each age."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import lru_cache
from itertools import accumulate, pairwise
from pathlib import Path
from typing import NamedTuple

from compledger.events.errors import LedgerError
from compledger.events.fields import excerpt
from compledger.rules.cells import DecimalMark, MarkEvidence, number, words
from compledger.rules.money import half_up
from compledger.rules.reserving.triangle import Cohort, Origin, Triangle
from compledger.services.files.grids import Unreadable, grids
from compledger.services.files.tables import RowSorter, Table, find_table

MAX_CELLS = 200_000
_HEADERS = {
    "origin": "origin|(accident|policy|origin|injury)? ?(year|quarter|period)|ay|py",
    "months": "age( in)?( months)?|(development )?months|maturity",
    "development": "(development|dev) ?(lag|period|age)?|lag",
    "valued": "(development|calendar|valuation|evaluation) year|valuation",
    "value": "values?|amount|loss(es)?|cumulative|incremental",
    "paid": "(cum(ulative)? |incremental )?paid( loss(es)?| claims| thousands)?",
    "incurred": "(cum(ulative)? )?(incur(red)?( loss(es)?)?|reported (claims|loss(es)?))",
    "reported": "(reported )?(claim )?counts?",
    "closed": "closed( claim)? counts?",
    "exposure": "payroll|exposure|(earned )?premium|earned prem net",
}
_FIGURES = "value", "paid", "incurred", "reported", "closed"
_TIMINGS = "months", "valued", "development"
_ORIGIN = re.compile(r"([12][0-9]{3})(?:[.,]0+)?(?:[ -]?Q([1-4]))?", re.IGNORECASE)
_AGE = re.compile(r"(?:months |age |dev |lag )?([0-9]{1,4})(?: 0)?(?: ?(?:months?|mos?|m))?")


@lru_cache(4096)
def _field(header: str) -> str | None:
    said = words(header)
    return next((name for name, pattern in _HEADERS.items() if re.fullmatch(pattern, said)), None)


def _is_header(table: Table) -> bool:
    named, ages = set(map(_field, table.header)), [_AGE.fullmatch(words(name)) for name in table.header]
    if "origin" in named:
        return any(ages) or bool(named & {*_FIGURES} and named & {*_TIMINGS})
    return len(ages) > 2 and all(ages[1:]) and not _ORIGIN.match(table.header[0])


class _Cell(NamedTuple):
    row: int
    origin: tuple[int, int | None]
    age: int
    figure: str
    column: str
    text: str


def read_triangle(
    path: str | Path, *, measure: str = "paid", incremental: bool = False, where: Mapping[str, str] | None = None
) -> Triangle:
    """`measure` is what a file with one unnamed figure holds. `where` keeps the rows with these cells."""
    path = Path(path)
    try:
        with grids(path) as found:
            table = find_table(found, _field, _is_header, enough_first=True)
            columns = _columns(table)
            cells = list(_cells(table, columns, measure, where or {}))
        in_months = "months" in columns or any(re.search("month|mo", name.lower()) for name in table.header)
        return _triangle(cells, path.name, in_months, incremental, table.grid.delimiter)
    except Unreadable as error:
        raise LedgerError(": ".join(filter(None, (error.place(path.name), error.column, error.reason)))) from None


def _columns(table: Table) -> dict[str, int]:
    columns: dict[str, int] = {}
    for index, header in enumerate(table.header):
        if name := _field(header):
            # Our own output has the year, and then a label that may be a quarter.
            if name in columns and name != "origin":
                both = f"{excerpt(table.header[columns[name]])} and {excerpt(header)}"
                raise Unreadable(f"{both} could each be the {name}. Keep one", table.header_row)
            if name not in columns or words(header) == "origin":
                columns[name] = index
    return columns


def _cells(table: Table, columns: dict[str, int], measure: str, where: Mapping[str, str]) -> Iterator[_Cell]:
    header, timing = table.header, next((columns[n] for n in _TIMINGS if n in columns), None)
    figures = {index: measure if name == "value" else name for name, index in columns.items() if name in _FIGURES}
    wide = {index: int(match[1]) for index, name in enumerate(header) if (match := _AGE.fullmatch(words(name)))}
    origin = columns.get("origin", 0 if wide and 0 not in wide else None)
    if origin is None or not (wide or (timing is not None and figures)) or len(set(figures.values())) < len(figures):
        reason = "it needs columns accident_year, age_months and value, or accident_year and one for each age"
        raise Unreadable(reason, table.header_row)
    is_wide, names = timing is None or not figures, list(map(words, header))
    if lacking := [name for name in where if words(name) not in names]:
        raise Unreadable(f"the header has no column {excerpt(lacking[0])}", table.header_row)
    wanted = {names.index(words(name)): text for name, text in where.items()}
    for index, name in enumerate(header if is_wide else ()):
        is_understood = index in (*wide, *columns.values(), *wanted, origin)
        if name and not is_understood and (origin < index < max(wide) or any(map(str.isdigit, name))):
            raise Unreadable(
                f"the header {excerpt(name)} is not an age. Correct it, or remove its column", table.header_row
            )
    values = dict.fromkeys(wide, measure) if is_wide else figures
    values |= {columns["exposure"]: "exposure"} if "exposure" in columns else {}
    sorter = RowSorter(table, origin, [origin, min(values) if timing is None else timing], (), list(values))
    for count, (row, given) in enumerate(table.rows()):
        cells = given + [""] * (len(header) - len(given))
        if any(cells[index] != text for index, text in wanted.items()) or sorter.sort(cells) in ("total", "note"):
            continue
        if (misfit := table.misfit(given, origin if is_wide else max(values))) or count * len(values) > MAX_CELLS:
            raise Unreadable(misfit or f"a triangle can have at most {MAX_CELLS:,} cells", row)
        period = _ORIGIN.fullmatch(cells[origin])
        age = None if is_wide or timing is None else _AGE.fullmatch(words(cells[timing]))
        if not period or not (is_wide or age):
            at, what = (
                (origin, "a year or a quarter, such as 2011 or 2011Q3") if not period else (timing or 0, "a whole age")
            )
            raise Unreadable(f"{excerpt(cells[at])} is not {what}", row, f"column {excerpt(header[at])}")
        key = int(period[1]), int(period[2]) if period[2] else None
        for index, figure in values.items():
            if cells[index]:
                yield _Cell(row, key, int(age[1]) if age else wide.get(index, 0), figure, header[index], cells[index])


def _mark(cells: list[_Cell], delimiter: str | None) -> DecimalMark:
    evidence = MarkEvidence()
    for cell in cells:
        evidence.see(cell.row, cell.text)
    if evidence.doubtful and not evidence.shown() and delimiter == ";":
        row, text = evidence.doubtful
        raise Unreadable(f"{excerpt(text)} could hold decimals or thousands. Write it without separators", row)
    return evidence.shown() or "point"


def _triangle(cells: list[_Cell], name: str, in_months: bool, incremental: bool, delimiter: str | None) -> Triangle:
    figured = [cell for cell in cells if cell.figure != "exposure"]
    if not figured or len({cell.origin[1] is None for cell in cells}) > 1:
        raise Unreadable("it mixes years and quarters" if figured else "it has no figures")
    step, mark, least = 12 if cells[0].origin[1] is None else 3, _mark(cells, delimiter), min(c.age for c in figured)
    ages = sorted({cell.age for cell in figured})
    by_lag = not in_months and least <= 2 and all(later - earlier <= 2 for earlier, later in pairwise(ages))
    found: dict[tuple[int, int | None], dict[int, dict[str, int]]] = defaultdict(lambda: defaultdict(dict))
    exposures: dict[tuple[int, int | None], int] = {}
    for row, origin, given, figure, column, text in sorted(cells, key=lambda cell: cell.age):
        try:
            amount = half_up(number(text, mark), 1 if figure in ("reported", "closed") else 100)
        except ValueError as error:
            raise Unreadable(str(error), row, f"column {excerpt(column)}") from None
        if figure == "exposure":
            # As last valued.
            exposures[origin] = amount
            continue
        year_end = 12 * (given - origin[0] + 1) - 3 * ((origin[1] or 1) - 1)
        age = year_end if given >= 1000 else step * (given + (least == 0)) if by_lag else given
        if not 0 < age <= 3600 or figure in found[origin][age]:
            twice = "an earlier row has this origin and age. To pick one of several triangles, use --where"
            raise Unreadable(
                twice if age in found[origin] and age > 0 else f"{given} is not an age of that origin", row
            )
        found[origin][age][figure] = amount
    figures = sorted({cell.figure for cell in figured})
    first = min(
        (age for theirs in found.values() for age in sorted(theirs)[:-1]), default=min(map(min, found.values()))
    )
    triangle = Triangle(step, (first - 1) % step + 1, figures, [], about=name)
    for (year, quarter), theirs in sorted(found.items()):
        label, last = f"{year}Q{quarter}" if quarter else str(year), max(theirs)
        grid = [*range(triangle.first_age, last, step), last]
        if stray := sorted(theirs.keys() - set(grid)):
            raise Unreadable(f"{label} has an age of {stray[0]} months, and ages must go up by {step} from {grid[0]}")
        cohort: Cohort = {figure: [theirs.get(age, {}).get(figure) for age in grid] for figure in figures}
        if any(None in values for values in cohort.values()):
            if incremental:
                raise Unreadable(f"{label} lacks a figure before its last, so its increments cannot be added up")
            triangle.warnings = ["Some cells are empty. They are unknown, not zero, and no factor uses them."]
        if incremental:
            cohort = {figure: list(accumulate(v or 0 for v in values)) for figure, values in cohort.items()}
        index = year * 4 + quarter - 1 if quarter else year
        triangle.origins.append(Origin(index, label, year, grid, [cohort], exposures.get((year, quarter))))
    moves = [
        b - a
        for one in triangle.origins
        for a, b in filter(None, (one.pair(figures[0], k) for k in range(len(one.ages) - 1)))
    ]
    if 2 * sum(move < 0 for move in moves) > len(moves) and "paid" in figures and len(figures) == 1:
        triangle.warnings.append("Most figures fall with age. If they are increments, say so with --incremental.")
    return triangle
