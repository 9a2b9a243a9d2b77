"""A plan as a folder of CSV files or workbooks, which a person edits."""

import csv
from pathlib import Path

from compledger.events.errors import LedgerError, UsageError
from compledger.rules.cells import as_text
from compledger.rules.plans.plan import Plan
from compledger.rules.plans.rows import TABLES
from compledger.rules.plans.tables import COLUMNS, InvalidPlan, NumberedRows, plan_from_rows, plan_tables
from compledger.services.files.small_tables import read_table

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


def read_plan(folder: Path) -> Plan:
    if not _files(folder, "plan"):
        raise UsageError(f"{folder} is not a plan: it has no plan.csv. `compledger plan export` writes one to edit")
    tables: dict[str, NumberedRows] = {}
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
    return plan_from_rows(tables)


def _files(folder: Path, name: str) -> list[Path]:
    return [path for suffix in ("csv", "tsv", "xlsx") if (path := folder / f"{name}.{suffix}").is_file()]


def _read_table(folder: Path, name: str) -> NumberedRows:
    paths = _files(folder, name)
    if not paths:
        raise LedgerError(f"{name}.csv is missing. A table that you do not have is a file with only its header")
    if len(paths) > 1:
        raise LedgerError(f"{paths[0].name} and {paths[1].name} are both there. Keep one")

    def is_number(cells: dict[str, str], column: str) -> bool:
        return column in COLUMNS[name] and column not in _TEXT and cells.get("parameter") not in _TEXT

    return read_table(paths[0], [column for column in COLUMNS[name] if column not in _MAY_BE_ABSENT[name]], is_number)


def write_plan(plan: Plan, folder: Path) -> None:
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise UsageError(f"{folder} is not an empty folder, and exporting would overwrite what it holds")
    folder.mkdir(parents=True, exist_ok=True)
    for name, rows in plan_tables(plan).items():
        with (folder / f"{name}.csv").open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(COLUMNS[name])
            writer.writerows([as_text(cell) for cell in row.values()] for row in rows)
