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
from typing import NamedTuple

from sqlalchemy import select

from benchmarks.bench import COMPLEDGER, TODAY, YEAR, Bench, percentile, resident_megabytes
from benchmarks.queries import SOURCE, largest_group, payment
from compledger import Ledger, Settings
from compledger.journal.entries import batch_of_entry
from compledger.journal.tables import batches, journal
from compledger.projections import views
from compledger.services.kafka import broker

PAYMENTS_A_SECOND = 500
SECONDS = 40
_PAYMENTS_IN_A_BURST = 25
# One payment in so many is in the largest group.
_GROUP_EVERY = 10
_MOST_SECONDS_TO_CATCH_UP = 300


class _Sighting(NamedTuple):
    """When the views were first seen to be complete up to a position in the chain."""

    position: int
    moment: float


def latency(bench: Bench, label: str, db: str) -> None:
    """Measures how long a running worker takes over each of a stream of payments."""
    # It starts the names of this run's topics, and the ids of its events.
    run_id = f"bench-{uuid.uuid4().hex[:8]}"
    settings = Settings.load(kafka=bench.kafka, topic_prefix=run_id)
    worker_settings = {"db": db, "kafka": bench.kafka, "topic_prefix": run_id}
    with Ledger(db, today=TODAY) as ledger:
        claim_ids = _claims_to_pay(ledger)
        # What loading the book left in the outbox goes out first.
        bench.timed([*COMPLEDGER, "worker", "--until-idle"], **worker_settings)

        environment = bench.environment(**worker_settings)
        with subprocess.Popen([*COMPLEDGER, "worker"], env=environment, stderr=subprocess.DEVNULL) as worker:
            try:
                with closing(_ViewWatcher(ledger, run_id)) as watcher:
                    due_moments = _publish_payments(settings, run_id, claim_ids, watcher)
                megabytes = resident_megabytes(worker.pid)
            finally:
                worker.terminate()
        positions = _positions(ledger, run_id)

    waits = [
        watcher.moment_of(positions[f"{run_id}-{number}"]) - due_moment for number, due_moment in enumerate(due_moments)
    ]
    bench.record(f"{label} publish to updated EM, median seconds", median(waits))
    bench.record(f"{label} publish to updated EM, 99th percentile seconds (target 1)", percentile(waits, 0.99))
    bench.record(f"{label} the same, in the largest group", percentile(waits[::_GROUP_EVERY], 0.99))
    bench.record(f"{label} worker under that load, MB (target 1,000)", megabytes)


def _claims_to_pay(ledger: Ledger) -> list[str]:
    """A claim for each payment. All are in the experience period, so that each payment moves an EM."""
    rng = random.Random(1)
    group_members = set(largest_group(ledger))
    claim = views.claims.c
    in_period = claim.injury_date.between(date(YEAR - 5, 1, 1), date(YEAR - 2, 12, 31))
    with ledger.database.read() as connection:
        claims = connection.execute(select(claim.claim_id, claim.policy_id).where(in_period)).all()
    claims_of_group = [row for row in claims if row.policy_id in group_members]
    claim_ids = []
    for number in range(PAYMENTS_A_SECOND * SECONDS):
        candidates = claims_of_group if number % _GROUP_EVERY == 0 else claims
        claim_ids.append(rng.choice(candidates).claim_id)
    return claim_ids


def _positions(ledger: Ledger, run_id: str) -> dict[str, int]:
    """Where each of this run's events is in the chain, once it is there."""
    position_of_entry = select(batches.c.position).where(batches.c.batch == batch_of_entry).scalar_subquery()
    query = select(journal.c.id, position_of_entry).where(
        journal.c.source == SOURCE, journal.c.id > run_id, journal.c.id < f"{run_id}~"
    )
    with ledger.database.read() as connection:
        return {event_id: position for event_id, position in connection.execute(query) if position is not None}


class _ViewWatcher:
    """Notes how far the views have come, in a thread of its own, until it is closed."""

    def __init__(self, ledger: Ledger, run_id: str) -> None:
        self._ledger = ledger
        self._run_id = run_id
        self._position = 0
        self._sightings: list[_Sighting] = []
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._watch)
        self._thread.start()

    def _watch(self) -> None:
        with self._ledger.database.engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
            while not self._closed.wait(0.04):
                position = connection.exec_driver_sql("SELECT position FROM view_state").scalar()
                if position and position > self._position:
                    self._sightings.append(_Sighting(position, time.perf_counter()))
                    self._position = position

    def wait_for(self, events: int) -> None:
        """Waits until the views include so many of this run's events."""
        deadline = time.monotonic() + _MOST_SECONDS_TO_CATCH_UP
        while True:
            positions = _positions(self._ledger, self._run_id)
            if len(positions) >= events and max(positions.values()) <= self._position:
                return
            if time.monotonic() > deadline:
                raise RuntimeError("The worker did not catch up")
            time.sleep(0.5)

    def moment_of(self, position: int) -> float:
        """When the views were first seen to include a position."""
        index = bisect_left(self._sightings, position, key=lambda sighting: sighting.position)
        return self._sightings[index].moment

    def close(self) -> None:
        self._closed.set()
        self._thread.join()


def _publish_payments(settings: Settings, run_id: str, claim_ids: list[str], watcher: _ViewWatcher) -> list[float]:
    """Publishes a payment on each claim at the steady rate, and waits for the views. It gives when each was due."""
    topic = f"{run_id}.payments"

    def message(suffix: object, claim_id: str) -> bytes:
        return json.dumps(payment(f"{run_id}-{suffix}", claim_id)).encode()

    messages = [message(number, claim_id) for number, claim_id in enumerate(claim_ids)]
    due_moments = []
    with closing(broker.producer(settings)) as producer:
        # One payment goes ahead, to show that the worker has started.
        producer.send(topic, message("ready", claim_ids[0]), b"").get(60)
        watcher.wait_for(1)
        started = time.perf_counter()
        for number, claim_id in enumerate(claim_ids):
            # Sent in bursts, to leave the cores to the worker, and timed from when each was due.
            if number % _PAYMENTS_IN_A_BURST == 0:
                burst_due = started + (number + _PAYMENTS_IN_A_BURST) / PAYMENTS_A_SECOND
                time.sleep(max(burst_due - time.perf_counter(), 0))
            due_moments.append(started + number / PAYMENTS_A_SECOND)
            producer.send(topic, messages[number], claim_id.encode())
        producer.flush()
    time.sleep(2)
    watcher.wait_for(len(claim_ids) + 1)
    return due_moments
