"""From publishing a payment to the commit of the modifiers that include it, at a steady rate."""

import json
import random
import subprocess
import threading
import time
import uuid
from bisect import bisect_left
from contextlib import closing
from datetime import date
from statistics import median

from sqlalchemy import select

from benchmarks.bench import COMPLEDGER, TODAY, YEAR, Bench, percentile, resident_megabytes
from benchmarks.queries import largest_group, payment
from compledger import Ledger, Settings
from compledger.journal.entries import batch_of_entry
from compledger.journal.tables import batches, journal
from compledger.projections import views
from compledger.services.kafka import broker

RATE, SECONDS = 500, 40
_BURST = 25


def latency(bench: Bench, label: str, db: str) -> None:
    """Every payment is on a claim in the experience period, and one in ten is in the largest group."""
    run, rng = f"bench-{uuid.uuid4().hex[:8]}", random.Random(1)
    settings = Settings.load(kafka=bench.kafka, topic_prefix=run)
    environment = bench.environment(db=db, kafka=bench.kafka, topic_prefix=run)
    with Ledger(db, today=TODAY) as ledger:
        claim, group = views.claims.c, set(largest_group(ledger))
        with ledger.database.read() as connection:
            in_period = claim.injury_date.between(date(YEAR - 5, 1, 1), date(YEAR - 2, 12, 31))
            claims = connection.execute(select(claim.claim_id, claim.policy_id).where(in_period)).all()
        grouped = [row for row in claims if row.policy_id in group]
        keys = [rng.choice(claims if number % 10 else grouped).claim_id for number in range(RATE * SECONDS)]
        del claims
        # What loading the book left in the outbox goes out first.
        bench.timed([*COMPLEDGER, "worker", "--until-idle"], db=db, kafka=bench.kafka, topic_prefix=run)

        with subprocess.Popen([*COMPLEDGER, "worker"], env=environment, stderr=subprocess.DEVNULL) as worker:
            try:
                sent, settled = _load(ledger, settings, run, keys)
                megabytes = resident_megabytes(worker.pid)
            finally:
                worker.terminate()
        positions = _positions(ledger, run)
    reached = [position for position, _ in settled]
    waits = [settled[bisect_left(reached, positions[f"{run}-{n}"])][1] - moment for n, moment in enumerate(sent)]
    bench.record(f"{label} publish to updated EM, median seconds", median(waits))
    bench.record(f"{label} publish to updated EM, 99th percentile seconds (target 1)", percentile(waits, 0.99))
    bench.record(f"{label} the same, in the largest group", percentile(waits[::10], 0.99))
    bench.record(f"{label} worker under that load, MB (target 1,000)", megabytes)


def _positions(ledger: Ledger, run: str) -> dict[str, int]:
    """Where each of this run's events is in the chain, once it is there."""
    position = select(batches.c.position).where(batches.c.batch == batch_of_entry).scalar_subquery()
    ours = select(journal.c.id, position).where(
        journal.c.source == "benchmark", journal.c.id > run, journal.c.id < f"{run}~"
    )
    with ledger.database.read() as connection:
        return {event_id: place for event_id, place in connection.execute(ours) if place is not None}


def _load(ledger: Ledger, settings: Settings, run: str, keys: list[str]) -> tuple[list[float], list[tuple[int, float]]]:
    """When each event was sent, and when the views were first seen to be complete up to each chain position."""
    settled, sent, finished = [(0, 0.0)], [], threading.Event()

    def watch() -> None:
        with ledger.database.engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
            while not finished.wait(0.04):
                position = connection.exec_driver_sql("SELECT position FROM view_state").scalar()
                if position and position > settled[-1][0]:
                    settled.append((position, time.perf_counter()))

    def wait_for(count: int) -> None:
        deadline = time.monotonic() + 300
        while len(found := _positions(ledger, run)) < count or max(found.values()) > settled[-1][0]:
            if time.monotonic() > deadline:
                raise RuntimeError("The worker did not catch up")
            time.sleep(0.5)

    values = [json.dumps(payment(f"{run}-{number}", key)).encode() for number, key in enumerate(keys)]
    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        with closing(broker.producer(settings)) as producer:
            producer.send(f"{run}.payments", json.dumps(payment(f"{run}-ready", keys[0])).encode(), b"").get(60)
            wait_for(1)
            started = time.perf_counter()
            for number, (key, value) in enumerate(zip(keys, values, strict=True)):
                # Sent in bursts, to leave the cores to the worker, and timed from when each was due.
                if number % _BURST == 0:
                    time.sleep(max(started + (number + _BURST) / RATE - time.perf_counter(), 0))
                sent.append(started + number / RATE)
                producer.send(f"{run}.payments", value, key.encode())
            producer.flush()
        time.sleep(2)
        wait_for(len(keys) + 1)
    finally:
        finished.set()
        watcher.join()
    return sent, settled
