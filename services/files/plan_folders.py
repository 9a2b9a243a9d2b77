"""A plan as a folder of CSV files or workbooks, which a person edits."""

import csv
from pathlib import Path

from compledger.events.errors import LedgerError, UsageError
from compledger.rules.cells import as_text
from compledger.rules.plans.plan import Plan
from compledger.rules.plans.rows import TABLES
from compledger.rules.plans.tables import COLUMNS, InvalidPlan, NumberedRows, plan_from_rows, plan_tables
from compledger.services.files.small_tables import read_table

_SUFFIXES = ("csv", "tsv", "xlsx")
# A file that is missing by accident would silently leave a plan unable to rate.
_TABLES_OF_EVERY_PLAN = ("plan", "classes", "break_even")
_TABLES_OF_OHIOS_FORMULA = ("credibility", "limited_loss_ratios")

# Cells that are never rewritten as numbers: these columns, and the rows of plan.csv for these parameters.
_TEXT_COLUMNS = {
    "class_code",
    "description",
    "hazard_group",
    "parameter",
    "rule",
    "program",
    "other",
    "opens",
    "deadline",
}
_TEXT_PARAMETERS = {
    "name",
    "employer_type",
    "formula",
    "cap_opt_out",
    "retro_losses",
    "deductible_levels",
    "administrative_shares",
    "similar_industries",
    "group_retro_maximum_ratios",
    "group_retro_development",
}
_TEXT = _TEXT_COLUMNS | _TEXT_PARAMETERS


def read_plan(folder: str | Path) -> Plan:
    """The plan that a folder holds. InvalidPlan lists what is wrong with it."""
    folder = Path(folder)
    if not _files_of(folder, "plan"):
        raise UsageError(f"{folder} is not a plan: it has no plan.csv. `compledger plan export` writes one to edit")
    tables: dict[str, NumberedRows] = {}
    faults = []
    for table_name in COLUMNS:
        if not _is_needed(table_name, tables) and not _files_of(folder, table_name):
            tables[table_name] = []
            continue
        try:
            tables[table_name] = _read_plan_table(folder, table_name)
        except LedgerError as error:
            faults.append(str(error))
    if faults:
        raise InvalidPlan(faults)
    return plan_from_rows(tables)


def _is_needed(table_name: str, tables_so_far: dict[str, NumberedRows]) -> bool:
    if table_name in _TABLES_OF_EVERY_PLAN:
        return True
    parameters = {cells["parameter"]: cells["value"] for _, cells in tables_so_far.get("plan", ())}
    formula = parameters.get("formula") or "ohio"
    return formula == "ohio" and table_name in _TABLES_OF_OHIOS_FORMULA


def _files_of(folder: Path, table_name: str) -> list[Path]:
    paths = [folder / f"{table_name}.{suffix}" for suffix in _SUFFIXES]
    return [path for path in paths if path.is_file()]


def _required_columns(table_name: str) -> list[str]:
    """The columns that a table's header must have. A class's expected loss rate may be empty, but not its column."""
    if table_name == "plan":
        optional = {"rule"}
    else:
        row_model, _ = TABLES[table_name]
        optional = {column for column, field in row_model.model_fields.items() if not field.is_required()}
        optional.discard("expected_loss_rate")
    return [column for column in COLUMNS[table_name] if column not in optional]


def _read_plan_table(folder: Path, table_name: str) -> NumberedRows:
    paths = _files_of(folder, table_name)
    if not paths:
        raise LedgerError(f"{table_name}.csv is missing. A table that you do not have is a file with only its header")
    if len(paths) > 1:
        first, second, *_ = paths
        raise LedgerError(f"{first.name} and {second.name} are both there. Keep one")
    [path] = paths

    def is_number(cells: dict[str, str], column: str) -> bool:
        return column in COLUMNS[table_name] and column not in _TEXT and cells.get("parameter") not in _TEXT

    return read_table(path, _required_columns(table_name), is_number)


def write_plan(plan: Plan, folder: str | Path) -> None:
    """Writes a plan into a new or empty folder, as CSV files that `read_plan` reads."""
    folder = Path(folder)
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise UsageError(f"{folder} is not an empty folder, and exporting would overwrite what it holds")
    folder.mkdir(parents=True, exist_ok=True)
    for table_name, rows in plan_tables(plan).items():
        with (folder / f"{table_name}.csv").open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(COLUMNS[table_name])
            for row in rows:
                writer.writerow([as_text(cell) for cell in row.values()])
