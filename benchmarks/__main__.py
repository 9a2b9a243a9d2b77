"""Measures a book of the given size, and one a tenth of it for the comparisons that would otherwise take hours."""

import argparse
import tempfile
from contextlib import ExitStack
from pathlib import Path

from benchmarks import importing, loading, queries
from benchmarks.bench import Bench
from benchmarks.latency import latency
from benchmarks.pages import pages
from infra.local_servers import LocalKafka, LocalPostgres

PARTS = ("start-up", "tenth", "eventsourcing", "kafka", "full", "latency", "pages", "maintenance", "import")


def _tenth(bench: Bench, kind: str, policies: int, parts: list[str]) -> None:
    db = loading.ingest(bench, kind, policies)
    queries.worksheets(bench, f"{kind}, {policies:,} policies:", db)
    bench.drop(db)
    if "eventsourcing" in parts:
        loading.eventsourcing(bench, kind, policies)
    if "kafka" in parts and kind == "postgres":
        loading.through_kafka(bench, kind, policies)


def _full(bench: Bench, kind: str, policies: int, parts: list[str]) -> None:
    db, label = loading.ingest(bench, kind, policies), f"{kind}, {policies:,} policies:"
    if smaller := bench.figures.get(f"{kind}, {policies // 10:,} policies: ingest, events a second"):
        growth = smaller / bench.figures[f"{label} ingest, events a second"]
        bench.record(f"{label} time for each event against a tenth of the book (target 1.3)", growth)
    for measure in (queries.worksheets, queries.whole_book, queries.long_claim, queries.midnight):
        measure(bench, label, db)
    if "latency" in parts and kind == "postgres":
        latency(bench, label, db)
    if "pages" in parts:
        pages(bench, label, db)
    if "maintenance" in parts:
        loading.maintenance(bench, label, db)
    bench.drop(db)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--policies", type=int, default=23_000)
    parser.add_argument("--databases", nargs="+", choices=("sqlite", "postgres"), default=["sqlite", "postgres"])
    parser.add_argument("--skip", nargs="+", choices=PARTS, default=[])
    parser.add_argument("--folder", type=Path, help="Keeps the books between runs. The default is a temporary one.")
    options = parser.parse_args()
    parts = [part for part in PARTS if part not in options.skip]
    with ExitStack() as running:
        bench = Bench((options.folder or Path(running.enter_context(tempfile.TemporaryDirectory()))).resolve())
        bench.folder.mkdir(parents=True, exist_ok=True)
        if "start-up" in parts:
            queries.start_up(bench)
        for kind in options.databases:
            if kind == "postgres":
                bench.postgres = running.enter_context(LocalPostgres()).url
                bench.kafka = running.enter_context(LocalKafka()).address
            if "tenth" in parts:
                _tenth(bench, kind, options.policies // 10, parts)
            if "full" in parts:
                _full(bench, kind, options.policies, parts)
            if "import" in parts:
                importing.loss_run(bench, kind, options.policies * 50 // 23)


main()
