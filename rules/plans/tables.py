"""Plans as folders of CSV files: reading, checking and writing them."""

import csv
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from compledger.events.envelope import invalid
from compledger.events.errors import LedgerError, UsageError
from compledger.events.fields import excerpt
from compledger.rules.plans.plan import Plan
from compledger.rules.plans.rows import TABLES, Parameters, Row
from compledger.rules.sheets.cells import as_text
from compledger.rules.sheets.small import read_table

Tables = dict[str, list[dict[str, str]]]
_Numbered = Sequence[tuple[int, dict[str, str]]]

_BUNDLED = Path(__file__).parent / "plans"
COLUMNS = {"plan": ["parameter", "value", "rule"]} | {name: list(row.model_fields) for name, (row, _) in TABLES.items()}
# A file that is missing by accident would silently leave a plan unable to rate.
_ALWAYS, _OHIOS = ("plan", "classes", "break_even"), ("credibility", "limited_loss_ratios")
_MAY_BE_ABSENT = {
    name: {column for column, field in row.model_fields.items() if not field.is_required()} - {"expected_loss_rate"}
    for name, (row, _) in TABLES.items()
} | {"plan": {"rule"}}
_TEXT = {
    *("class_code", "description", "hazard_group", "parameter", "rule", "program", "other", "opens", "deadline"),
    *("name", "employer_type", "formula", "cap_opt_out", "retro_losses", "deductible_levels", "administrative_shares"),
    *("similar_industries", "group_retro_maximum_ratios", "group_retro_development"),
}


class InvalidPlan(LedgerError):
    def __init__(self, faults: list[str]) -> None:
        more = [f"and {len(faults) - 20} more"] if len(faults) > 20 else []
        super().__init__("\n  ".join(["The plan cannot be used:", *faults[:20], *more]))


def bundled_names() -> list[str]:
    return sorted(folder.name for folder in _BUNDLED.iterdir())


@cache
def bundled_plan(name: str) -> Plan:
    """These files are known to be tidy, and every command waits for them."""
    tables = {}
    for path in (_BUNDLED / name).iterdir():
        with path.open(newline="", encoding="utf-8") as file:
            tables[path.stem] = list(csv.DictReader(file))
    return plan_from_tables(tables)


def ohio_plans() -> list[Plan]:
    """The plans that every ledger starts with. The illustrative ones apply only once they are loaded."""
    return [bundled_plan(name) for name in bundled_names() if name.startswith("ohio-")]


def read_plan(folder: Path) -> Plan:
    if not _files(folder, "plan"):
        raise UsageError(f"{folder} is not a plan: it has no plan.csv. `compledger plan export` writes one to edit")
    tables: dict[str, _Numbered] = {}
    faults = []
    for name in COLUMNS:
        stated = {cells["parameter"]: cells["value"] for _, cells in tables.get("plan", ())}
        needed = name in _ALWAYS or (name in _OHIOS and (stated.get("formula") or "ohio") == "ohio")
        try:
            tables[name] = _read_table(folder, name) if needed or _files(folder, name) else []
        except LedgerError as error:
            faults.append(str(error))
    if faults:
        raise InvalidPlan(faults)
    return _plan(tables)


def _files(folder: Path, name: str) -> list[Path]:
    return [path for suffix in ("csv", "tsv", "xlsx") if (path := folder / f"{name}.{suffix}").is_file()]


def _read_table(folder: Path, name: str) -> _Numbered:
    paths = _files(folder, name)
    if not paths:
        raise LedgerError(f"{name}.csv is missing. A table that you do not have is a file with only its header")
    if len(paths) > 1:
        raise LedgerError(f"{paths[0].name} and {paths[1].name} are both there. Keep one")

    def is_number(cells: dict[str, str], column: str) -> bool:
        return column in COLUMNS[name] and column not in _TEXT and cells.get("parameter") not in _TEXT

    return read_table(paths[0], [column for column in COLUMNS[name] if column not in _MAY_BE_ABSENT[name]], is_number)


def plan_from_tables(tables: Tables) -> Plan:
    return _plan({name: list(enumerate(rows, 2)) for name, rows in tables.items()})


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


def write_plan(plan: Plan, folder: Path) -> None:
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise UsageError(f"{folder} is not an empty folder, and exporting would overwrite what it holds")
    folder.mkdir(parents=True, exist_ok=True)
    for name, rows in plan_tables(plan).items():
        with (folder / f"{name}.csv").open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(COLUMNS[name])
            writer.writerows([as_text(cell) for cell in row.values()] for row in rows)


def check_name(plan: Plan) -> None:
    """Only the published figures may carry Ohio's name, since every result names its plan."""
    if plan.name.lower().startswith("ohio") and plan not in ohio_plans():
        raise InvalidPlan([f"plan.csv, name: {plan.name} differs from Ohio's published plans, so give it another name"])


def gaps_in(plan: Plan) -> Iterator[str]:
    """What a valid plan still cannot rate."""
    if unrated := [row.class_code for row in plan.classes if row.class_code not in plan.loss_rates]:
        yield f"{len(unrated)} classes have no expected loss rate or no industry group, such as {unrated[0]}"
    industries = sorted({industry for industry, _ in plan.loss_rates.values()})
    pairs = [(row.credibility_group, industry) for row in plan.credibility for industry in industries]
    if plan.is_split:
        points = {row.split_point for row in plan.split}
        if lacking := sorted({c for c in plan.loss_rates for point in points if (c, point) not in plan.d_ratio_of}):
            yield f"{len(lacking)} classes lack a D-ratio at some split point, such as {lacking[0]}"
    elif not plan.limited_loss_ratios:
        yield "There are no limited loss ratios, so only base rated employers get a modifier"
    elif missing := [pair for pair in pairs if pair not in plan.limited_loss_ratios]:
        group, industry = missing[0]
        yield f"{len(missing)} limited loss ratios are missing, such as credibility group {group}, industry {industry}"
    if not plan.break_even:
        yield "There are no break-even factors, so group members get no modifier"


def _plan(tables: Mapping[str, _Numbered]) -> Plan:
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
    if faults := list(_disorder(plan)):
        raise InvalidPlan(faults)
    return plan


def _parameters(rows: _Numbered, faults: list[str]) -> Parameters | None:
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


def _disorder(plan: Plan) -> Iterator[str]:
    terms, credibility, ratios, break_even = (
        plan.parameters,
        plan.credibility,
        plan.limited_loss_ratio_rows,
        plan.break_even,
    )
    if not (plan.split if plan.is_split else credibility):
        yield f"{'split' if plan.is_split else 'credibility'}.csv has no rows"
    for row in plan.split if terms.formula == "ncci" else ():
        if row.weighting is None or row.ballast is None:
            yield f"split.csv, the row from {row.expected_losses_from}: NCCI's formula needs its weighting and ballast"
    for choice in plan.retro:
        if (choice.minimum_ratio or 0) > choice.maximum_ratio:
            yield f"retro.csv, minimum_ratio: {choice.minimum_ratio} is above its maximum_ratio"
    if (terms.drug_free_basic or 0) > (terms.drug_free_advanced or 1):
        yield "plan.csv, drug_free_advanced: it is the whole discount, so it cannot be below drug_free_basic"
    for lower, upper in pairwise(credibility):
        if upper.expected_losses_from <= lower.expected_losses_from:
            yield (
                f"credibility.csv, group {upper.credibility_group}, expected_losses_from: "
                f"must be above group {lower.credibility_group}'s {lower.expected_losses_from}"
            )
    for group in sorted({row.credibility_group for row in ratios} - {row.credibility_group for row in credibility}):
        yield f"limited_loss_ratios.csv, credibility_group: {group} is not in credibility.csv"
    for below, above in pairwise(break_even):
        if above.group_em - below.group_em != Decimal("0.01"):
            yield f"break_even.csv, group_em: the rows between {below.group_em} and {above.group_em} are missing"
