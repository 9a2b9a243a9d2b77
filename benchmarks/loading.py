"""How fast events become views, by file and by Kafka, beside what they are compared with."""

import uuid
from pathlib import Path

from benchmarks.bench import COMPLEDGER, Bench, DatabaseType, label_of
from compledger import Ledger, Settings
from compledger.services.kafka.broker import input_topics


def ingest(bench: Bench, database_type: DatabaseType, policies: int) -> str:
    """Measures ingest against the floor. It gives the loaded ledger, for the measurements that need one."""
    book = bench.book(policies)
    label = label_of(database_type, policies)
    floor_db = bench.empty_database(database_type, "floor")
    floor = bench.baseline("baselines", "floor", book.path, floor_db)
    bench.drop(floor_db)

    db = bench.new_ledger(database_type, f"ledger-{policies}")
    run = bench.timed([*COMPLEDGER, "ingest", book.path], db=db)
    ingest_rate = book.events / run.seconds
    bench.ingest_rates[database_type, policies] = ingest_rate
    bench.record(f"{label} events in the book", book.events)
    bench.record(f"{label} floor, events a second", book.events / floor.seconds)
    bench.record(f"{label} ingest, events a second", ingest_rate)
    bench.record(f"{label} ingest as a share of the floor (target 0.25, aim 0.5)", floor.seconds / run.seconds)
    bench.record(f"{label} ingest, MB (target 1,000)", run.megabytes)
    bench.record(f"{label} bytes stored for each event", _bytes_stored(database_type, db) / book.events)
    return db


def _bytes_stored(database_type: DatabaseType, db: str) -> int:
    with Ledger(db) as ledger, ledger.database.read() as connection:
        if database_type == "sqlite":
            return Path(db).stat().st_size
        return int(connection.exec_driver_sql("SELECT pg_database_size(current_database())").scalar_one())


def eventsourcing(bench: Bench, database_type: DatabaseType, policies: int) -> None:
    """Measures the baseline that is built on the `eventsourcing` library."""
    book = bench.book(policies)
    db = bench.empty_database(database_type, "eventsourcing")
    run = bench.baseline("claim_totals", book.path, db)
    bench.drop(db)
    bench.record(f"{label_of(database_type, policies)} eventsourcing, events a second", book.events / run.seconds)


def through_kafka(bench: Bench, database_type: DatabaseType, policies: int) -> None:
    """Measures publishing a book, and taking it in by replay and by a worker. `ingest` must have been measured."""
    book = bench.book(policies)
    label = label_of(database_type, policies)
    kafka_settings = {"kafka": bench.kafka, "topic_prefix": f"bench-{uuid.uuid4().hex[:8]}"}
    publish = bench.timed([*COMPLEDGER, "publish", book.path], **kafka_settings)
    bench.record(f"{label} publish, events a second", book.events / publish.seconds)

    topics = ",".join(input_topics(Settings.load(**kafka_settings)))
    faust = bench.baseline("baselines", "faust_consumer", bench.kafka, topics, book.events)
    bench.record(f"{label} a Faust agent that only consumes, events a second", book.events / faust.seconds)

    db = bench.new_ledger(database_type, "replay")
    replay = bench.timed([*COMPLEDGER, "replay"], db=db, **kafka_settings)
    bench.drop(db)
    replay_rate = book.events / replay.seconds
    ingest_rate = bench.ingest_rates[database_type, policies]
    bench.record(f"{label} replay, events a second", replay_rate)
    bench.record(f"{label} replay as a share of ingest (target 0.7)", replay_rate / ingest_rate)

    db = bench.new_ledger(database_type, "worker")
    worker = bench.timed([*COMPLEDGER, "worker", "--until-idle"], db=db, **kafka_settings)
    bench.drop(db)
    bench.record(f"{label} worker, events a second", book.events / worker.seconds)
    bench.record(f"{label} worker as a share of that agent (target 0.4)", faust.seconds / worker.seconds)
    bench.record(f"{label} worker, MB (target 1,000)", worker.megabytes)


def maintenance(bench: Bench, label: str, db: str) -> None:
    """Measures the commands that read the whole journal."""
    for command in ("rebuild", "export"):
        run = bench.timed([*COMPLEDGER, command], db=db)
        bench.record(f"{label} {command}, seconds", run.seconds)
        bench.record(f"{label} {command}, MB (target 1,000)", run.megabytes)
