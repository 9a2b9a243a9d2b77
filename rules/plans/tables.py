"""A plan from its tables of text, and back. The journal and a plan folder both hold it that way."""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any

from pydantic import ValidationError

from compledger.events.envelope import invalid
from compledger.events.errors import LedgerError
from compledger.events.fields import excerpt
from compledger.rules.plans.checks import inconsistencies
from compledger.rules.plans.plan import Plan
from compledger.rules.plans.rows import TABLES, Parameters, Row

Tables = dict[str, list[dict[str, str]]]
NumberedRows = Sequence[tuple[int, dict[str, str]]]

COLUMNS = {"plan": ["parameter", "value", "rule"]} | {name: list(row.model_fields) for name, (row, _) in TABLES.items()}


class InvalidPlan(LedgerError):
    def __init__(self, faults: list[str]) -> None:
        more = [f"and {len(faults) - 20} more"] if len(faults) > 20 else []
        super().__init__("\n  ".join(["The plan cannot be used:", *faults[:20], *more]))


def plan_from_tables(tables: Tables) -> Plan:
    return plan_from_rows({name: list(enumerate(rows, 2)) for name, rows in tables.items()})


def _rows_of(plan: Plan, name: str) -> Sequence[Row]:
    rows: Sequence[Row] = plan.limited_loss_ratio_rows if name == "limited_loss_ratios" else getattr(plan, name)
    return rows


def plan_tables(plan: Plan) -> Tables:
    parameters = _cells(plan.parameters) | dict.fromkeys(TABLES, "")
    return {
        "plan": [{"parameter": k, "value": v, "rule": plan.references.get(k, "")} for k, v in parameters.items()]
    } | {name: [_cells(row) for row in _rows_of(plan, name)] for name in TABLES}


def _cells(row: Row) -> dict[str, str]:
    return {name: _cell(getattr(row, name)) for name in type(row).model_fields}


def _cell(value: Any) -> str:
    if isinstance(value, tuple):
        return " ".join(map(_cell, value))
    return "" if value is None else f"{value:f}" if isinstance(value, Decimal) else str(value)


def renamed(plan: Plan, name: str | None = None, policy_year: int | None = None) -> Plan:
    tables = plan_tables(plan)
    changes = {"name": name, "policy_year": policy_year}
    for row in tables["plan"]:
        if (value := changes.get(row["parameter"])) is not None:
            row["value"] = str(value)
    return plan_from_tables(tables)


def plan_from_rows(tables: Mapping[str, NumberedRows]) -> Plan:
    faults: list[str] = []

    def rows(name: str) -> tuple[Any, ...]:
        (model, key), found = TABLES[name], dict[tuple[Any, ...], tuple[int, Row]]()
        for number, cells in tables.get(name, ()):
            try:
                row = model.model_validate({column: cell for column, cell in cells.items() if cell})
            except ValidationError as error:
                faults.append(f"{name}.csv, row {number}, {invalid(error)}")
                continue
            values = (getattr(row, column) for column in key)
            first, _ = found.setdefault(tuple(() if value is None else (value,) for value in values), (number, row))
            if first != number:
                faults.append(f"{name}.csv, row {number}: row {first} has the same {' and '.join(key)}")
        return tuple(found[key][1] for key in sorted(found))

    read, parameters = list(map(rows, TABLES)), _parameters(tables["plan"], faults)
    if faults or parameters is None:
        raise InvalidPlan(faults)
    references = {cells["parameter"]: cells["rule"] for _, cells in tables["plan"] if cells.get("rule")}
    plan = Plan(parameters, references, *read)
    if faults := list(inconsistencies(plan)):
        raise InvalidPlan(faults)
    return plan


def _parameters(rows: NumberedRows, faults: list[str]) -> Parameters | None:
    numbers: dict[str, int] = {}
    for number, cells in rows:
        name = cells["parameter"]
        if name not in Parameters.model_fields and name not in TABLES:
            faults.append(f"plan.csv, row {number}: {excerpt(name)} is not a parameter")
        elif numbers.setdefault(name, number) != number:
            faults.append(f"plan.csv, row {number}: row {numbers[name]} gives {name} too")
    try:
        return Parameters.model_validate({cells["parameter"]: cells["value"] for _, cells in rows if cells["value"]})
    except ValidationError as error:
        fault = invalid(error)
        row = numbers.get(fault.field.split(".")[0])
        faults.append(f"plan.csv, {f'row {row}, ' if row else ''}{fault}")
        return None
