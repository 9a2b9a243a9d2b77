"""A plan from its tables of text, and back. The journal and a plan folder both hold it that way."""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any

from pydantic import ValidationError

from compledger.events.errors import LedgerError
from compledger.events.faults import invalid
from compledger.events.fields import excerpt
from compledger.rules.plans.checks import inconsistencies
from compledger.rules.plans.plan import Plan
from compledger.rules.plans.rows import TABLES, Parameters, Row

# By a table's name, its rows, each of which is text by column.
Tables = dict[str, list[dict[str, str]]]
# Rows with their numbers in the file, for an error to name.
NumberedRows = Sequence[tuple[int, dict[str, str]]]

COLUMNS = {"plan": ["parameter", "value", "rule"]}
COLUMNS |= {name: list(table.row.model_fields) for name, table in TABLES.items()}

_MOST_FAULTS_SHOWN = 20
# The headings are row 1.
_FIRST_ROW = 2


class InvalidPlan(LedgerError):
    """A plan's tables cannot be used. The message lists the faults, each with its file and row."""

    def __init__(self, faults: list[str]) -> None:
        lines = ["The plan cannot be used:", *faults[:_MOST_FAULTS_SHOWN]]
        if len(faults) > _MOST_FAULTS_SHOWN:
            lines.append(f"and {len(faults) - _MOST_FAULTS_SHOWN} more")
        super().__init__("\n  ".join(lines))


def plan_tables(plan: Plan) -> Tables:
    """A plan as text. plan.csv has a row for each table too, to name its rule."""
    values = _cells(plan.parameters) | dict.fromkeys(TABLES, "")
    parameter_rows = [
        {"parameter": name, "value": value, "rule": plan.references.get(name, "")} for name, value in values.items()
    ]
    tables = {"plan": parameter_rows}
    for name in TABLES:
        tables[name] = [_cells(row) for row in getattr(plan, _field_of(name))]
    return tables


def _field_of(table_name: str) -> str:
    """The field of `Plan` that holds a table's rows."""
    return "limited_loss_ratio_rows" if table_name == "limited_loss_ratios" else table_name


def _cells(row: Row) -> dict[str, str]:
    return {column: _cell(getattr(row, column)) for column in type(row).model_fields}


def _cell(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, tuple):
        return " ".join(map(_cell, value))
    if isinstance(value, Decimal):
        return f"{value:f}"
    return str(value)


def renamed(plan: Plan, name: str | None = None, policy_year: int | None = None) -> Plan:
    """A copy of a plan under another name, or for another year."""
    tables = plan_tables(plan)
    changes = {"name": name, "policy_year": policy_year}
    for row in tables["plan"]:
        value = changes.get(row["parameter"])
        if value is not None:
            row["value"] = str(value)
    return plan_from_tables(tables)


def plan_from_tables(tables: Tables) -> Plan:
    """A plan from its tables of text, which are checked first."""
    return plan_from_rows({name: list(enumerate(rows, _FIRST_ROW)) for name, rows in tables.items()})


def plan_from_rows(tables: Mapping[str, NumberedRows]) -> Plan:
    """The plan that some tables make. It raises `InvalidPlan` with all their faults, and not only the first."""
    faults: list[str] = []
    rows_by_field = {_field_of(name): _rows(name, tables.get(name, ()), faults) for name in TABLES}
    parameters = _parameters(tables["plan"], faults)
    if faults or parameters is None:
        raise InvalidPlan(faults)
    references = {cells["parameter"]: cells["rule"] for _, cells in tables["plan"] if cells.get("rule")}
    plan = Plan(parameters, references, **rows_by_field)
    if faults := list(inconsistencies(plan)):
        raise InvalidPlan(faults)
    return plan


def _rows(name: str, numbered_rows: NumberedRows, faults: list[str]) -> tuple[Any, ...]:
    """One table's valid rows, in the order of its key. What is wrong with the others is added to `faults`."""
    table = TABLES[name]
    rows: dict[_SortKey, Row] = {}
    row_numbers: dict[_SortKey, int] = {}
    for number, cells in numbered_rows:
        try:
            row = table.row.model_validate({column: cell for column, cell in cells.items() if cell})
        except ValidationError as error:
            faults.append(f"{name}.csv, row {number}, {invalid(error)}")
            continue
        key = _sort_key(row, table.key)
        if key in rows:
            faults.append(f"{name}.csv, row {number}: row {row_numbers[key]} has the same {' and '.join(table.key)}")
        else:
            rows[key] = row
            row_numbers[key] = number
    return tuple(rows[key] for key in sorted(rows))


_SortKey = tuple[tuple[Any, ...], ...]


def _sort_key(row: Row, columns: Sequence[str]) -> _SortKey:
    """Each value in a tuple of its own, so that an empty cell, as the empty tuple, sorts before any other."""
    values = (getattr(row, column) for column in columns)
    return tuple(() if value is None else (value,) for value in values)


def _parameters(rows: NumberedRows, faults: list[str]) -> Parameters | None:
    """The parameters of plan.csv, or None if they are not valid. What is wrong is added to `faults`."""
    row_numbers: dict[str, int] = {}
    for number, cells in rows:
        name = cells["parameter"]
        if name not in Parameters.model_fields and name not in TABLES:
            faults.append(f"plan.csv, row {number}: {excerpt(name)} is not a parameter")
        elif name in row_numbers:
            faults.append(f"plan.csv, row {number}: row {row_numbers[name]} gives {name} too")
        else:
            row_numbers[name] = number
    try:
        return Parameters.model_validate({cells["parameter"]: cells["value"] for _, cells in rows if cells["value"]})
    except ValidationError as error:
        fault = invalid(error)
        parameter, _, _ = fault.field.partition(".")
        if parameter in row_numbers:
            faults.append(f"plan.csv, row {row_numbers[parameter]}, {fault}")
        else:
            faults.append(f"plan.csv, {fault}")
        return None
