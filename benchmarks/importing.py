"""How long a large loss run takes to import, and in how much memory."""

import csv
import random
from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path

from openpyxl import Workbook

from benchmarks.bench import COMPLEDGER, Bench, DatabaseType

_CLAIMS_PER_POLICY = 25


def _rows(claims: int) -> Iterator[list[object]]:
    rng = random.Random(1)
    yield ["Claim #", "Policy", "DOI", "Claim Type", "Status", "Med Paid", "Ind Paid", "Med Reserve", "Ind Reserve"]
    for number in range(claims):
        injured = date(2019, 1, 1) + timedelta(rng.randrange(2500))
        amounts = [cents / 100 for cents in rng.sample(range(10**6), 4)]
        policy_id = f"P{rng.randrange(claims // _CLAIMS_PER_POLICY + 1)}"
        yield [f"C{number}", policy_id, injured, "Lost Time", "Open", *amounts]


def _write_csv(path: Path, claims: int) -> None:
    with path.open("w", newline="") as file:
        csv.writer(file).writerows(_rows(claims))


def _write_workbook(path: Path, claims: int) -> None:
    workbook = Workbook(write_only=True)
    sheet = workbook.create_sheet()
    for row in _rows(claims):
        sheet.append(row)
    workbook.save(path)


def loss_run(bench: Bench, database_type: DatabaseType, rows: int) -> None:
    """Measures a dry run of a workbook, and then a real import of the same rows as CSV."""
    csv_path = bench.folder / "loss-run.csv"
    workbook_path = bench.folder / "loss-run.xlsx"
    _write_csv(csv_path, rows)
    _write_workbook(workbook_path, rows)
    db = bench.new_ledger(database_type, "import")
    options = ["--valued-on", "2026-06-30", "--employer-type", "private"]
    arguments_of_case: dict[str, list[object]] = {"XLSX, dry run": [workbook_path, "--dry-run"], "CSV": [csv_path]}
    for case, arguments in arguments_of_case.items():
        run = bench.timed([*COMPLEDGER, "import", "loss-run", *arguments, *options], db=db)
        bench.record(f"{database_type}: import of {rows:,} rows, {case}, seconds", run.seconds)
        bench.record(f"{database_type}: import of {rows:,} rows, {case}, MB", run.megabytes)
    bench.drop(db)
