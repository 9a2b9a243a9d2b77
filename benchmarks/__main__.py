"""Measures a book of the given size, and one a tenth of it for the comparisons that would otherwise take hours."""

import argparse
import tempfile
from contextlib import ExitStack
from pathlib import Path

from benchmarks import importing, loading, queries
from benchmarks.bench import Bench, DatabaseType, label_of
from benchmarks.latency import latency
from benchmarks.pages import pages
from infra.local_servers import LocalKafka, LocalPostgres

PARTS = ("start-up", "tenth", "eventsourcing", "kafka", "full", "latency", "pages", "maintenance", "import")


def _measure_tenth(bench: Bench, database_type: DatabaseType, policies: int, parts: list[str]) -> None:
    db = loading.ingest(bench, database_type, policies)
    queries.worksheets(bench, label_of(database_type, policies), db)
    bench.drop(db)
    if "eventsourcing" in parts:
        loading.eventsourcing(bench, database_type, policies)
    if "kafka" in parts and database_type == "postgres":
        loading.through_kafka(bench, database_type, policies)


def _measure_full(bench: Bench, database_type: DatabaseType, policies: int, parts: list[str]) -> None:
    db = loading.ingest(bench, database_type, policies)
    label = label_of(database_type, policies)
    if rate_of_tenth := bench.ingest_rates.get((database_type, policies // 10)):
        growth = rate_of_tenth / bench.ingest_rates[database_type, policies]
        bench.record(f"{label} time for each event against a tenth of the book (target 1.3)", growth)
    queries.worksheets(bench, label, db)
    queries.whole_book(bench, label, db)
    queries.long_claim(bench, label, db)
    queries.midnight(bench, label, db)
    if "latency" in parts and database_type == "postgres":
        latency(bench, label, db)
    if "pages" in parts:
        pages(bench, label, db)
    if "maintenance" in parts:
        loading.maintenance(bench, label, db)
    bench.drop(db)


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--policies", type=int, default=23_000)
    parser.add_argument("--databases", nargs="+", choices=("sqlite", "postgres"), default=["sqlite", "postgres"])
    parser.add_argument("--skip", nargs="+", choices=PARTS, default=[])
    parser.add_argument("--folder", type=Path, help="Keeps the books between runs. The default is a temporary one.")
    return parser.parse_args()


def main() -> None:
    options = _options()
    parts = [part for part in PARTS if part not in options.skip]
    with ExitStack() as running:
        folder = options.folder or Path(running.enter_context(tempfile.TemporaryDirectory()))
        bench = Bench(folder.resolve())
        bench.folder.mkdir(parents=True, exist_ok=True)
        if "start-up" in parts:
            queries.start_up(bench)
        for database_type in options.databases:
            if database_type == "postgres":
                bench.postgres = running.enter_context(LocalPostgres()).url
                bench.kafka = running.enter_context(LocalKafka()).address
            if "tenth" in parts:
                _measure_tenth(bench, database_type, options.policies // 10, parts)
            if "full" in parts:
                _measure_full(bench, database_type, options.policies, parts)
            if "import" in parts:
                # 50,000 rows for the default book, and 500,000 for a whole state fund.
                importing.loss_run(bench, database_type, rows=options.policies * 50 // 23)


main()
