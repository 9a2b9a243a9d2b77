"""How long a large loss run takes to import, and in how much memory."""

import csv
import random
from collections.abc import Iterator
from datetime import date, timedelta

from openpyxl import Workbook

from benchmarks.bench import COMPLEDGER, Bench


def _rows(count: int) -> Iterator[list[object]]:
    chance = random.Random(1)
    yield ["Claim #", "Policy", "DOI", "Claim Type", "Status", "Med Paid", "Ind Paid", "Med Reserve", "Ind Reserve"]
    for number in range(count):
        injured, amounts = date(2019, 1, 1) + timedelta(chance.randrange(2500)), chance.sample(range(10**6), 4)
        policy = f"P{chance.randrange(count // 25 + 1)}"
        yield [f"C{number}", policy, injured, "Lost Time", "Open", *(cents / 100 for cents in amounts)]


def loss_run(bench: Bench, kind: str, rows: int) -> None:
    text, sheet = bench.folder / "loss-run.csv", bench.folder / "loss-run.xlsx"
    with text.open("w", newline="") as file:
        csv.writer(file).writerows(_rows(rows))
    book = Workbook(write_only=True)
    append = book.create_sheet().append
    for row in _rows(rows):
        append(row)
    book.save(sheet)
    db, options = bench.new_ledger(kind, "import"), ["--valued-on", "2026-06-30", "--employer-type", "private"]
    for what, arguments in (("XLSX, dry run", [sheet, "--dry-run"]), ("CSV", [text])):
        run = bench.timed([*COMPLEDGER, "import", "loss-run", *arguments, *options], db=db)
        bench.record(f"{kind}: import of {rows:,} rows, {what}, seconds", run.seconds)
        bench.record(f"{kind}: import of {rows:,} rows, {what}, MB", run.megabytes)
    bench.drop(db)
