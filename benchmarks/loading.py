"""How fast events become views, by file and by Kafka, beside what they are compared with."""

import uuid
from pathlib import Path

from benchmarks.bench import COMPLEDGER, Bench
from compledger import Ledger, Settings
from compledger.services.kafka.broker import input_topics


def ingest(bench: Bench, kind: str, policies: int) -> str:
    """Returns the loaded ledger, for the measurements that need one."""
    (book, lines), label = bench.book(policies), f"{kind}, {policies:,} policies:"
    floor = bench.baseline("baselines", "floor", book, scratch := bench.empty_database(kind, "floor"))
    bench.drop(scratch)
    db = bench.new_ledger(kind, f"ledger-{policies}")
    run = bench.timed([*COMPLEDGER, "ingest", book], db=db)
    bench.record(f"{label} events in the book", lines)
    bench.record(f"{label} floor, events a second", lines / floor.seconds)
    bench.record(f"{label} ingest, events a second", lines / run.seconds)
    bench.record(f"{label} ingest as a share of the floor (target 0.25, aim 0.5)", floor.seconds / run.seconds)
    bench.record(f"{label} ingest, MB (target 1,000)", run.megabytes)
    with Ledger(db) as ledger, ledger.database.read() as connection:
        query = "SELECT pg_database_size(current_database())"
        size = Path(db).stat().st_size if kind == "sqlite" else connection.exec_driver_sql(query).scalar_one()
    bench.record(f"{label} bytes stored for each event", size / lines)
    return db


def eventsourcing(bench: Bench, kind: str, policies: int) -> None:
    book, lines = bench.book(policies)
    run = bench.baseline("claim_totals", book, db := bench.empty_database(kind, "eventsourcing"))
    bench.drop(db)
    bench.record(f"{kind}, {policies:,} policies: eventsourcing, events a second", lines / run.seconds)


def through_kafka(bench: Bench, kind: str, policies: int) -> None:
    (book, lines), label = bench.book(policies), f"{kind}, {policies:,} policies:"
    topics = {"kafka": bench.kafka, "topic_prefix": f"bench-{uuid.uuid4().hex[:8]}"}
    bench.record(
        f"{label} publish, events a second", lines / bench.timed([*COMPLEDGER, "publish", book], **topics).seconds
    )
    faust = bench.baseline(
        "baselines", "faust_consumer", bench.kafka, ",".join(input_topics(Settings.load(**topics))), lines
    )
    bench.record(f"{label} a Faust agent that only consumes, events a second", lines / faust.seconds)

    replay = bench.timed([*COMPLEDGER, "replay"], db=(db := bench.new_ledger(kind, "replay")), **topics)
    bench.drop(db)
    bench.record(f"{label} replay, events a second", lines / replay.seconds)
    by_file = bench.figures[f"{label} ingest, events a second"]
    bench.record(f"{label} replay as a share of ingest (target 0.7)", lines / replay.seconds / by_file)

    worker = bench.timed([*COMPLEDGER, "worker", "--until-idle"], db=(db := bench.new_ledger(kind, "worker")), **topics)
    bench.drop(db)
    bench.record(f"{label} worker, events a second", lines / worker.seconds)
    bench.record(f"{label} worker as a share of that agent (target 0.4)", faust.seconds / worker.seconds)
    bench.record(f"{label} worker, MB (target 1,000)", worker.megabytes)


def maintenance(bench: Bench, label: str, db: str) -> None:
    for command in ("rebuild", "export"):
        run = bench.timed([*COMPLEDGER, command], db=db)
        bench.record(f"{label} {command}, seconds", run.seconds)
        bench.record(f"{label} {command}, MB (target 1,000)", run.megabytes)
