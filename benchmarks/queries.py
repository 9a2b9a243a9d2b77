"""How long answers take on a loaded ledger."""

import random
import time
from collections.abc import Callable
from datetime import timedelta
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

from benchmarks.bench import COMPLEDGER, LARGEST_GROUP, TODAY, YEAR, Bench, percentile
from compledger import Ledger
from compledger.events.models import roster_key
from compledger.projections.reads.memberships import pool_members


def _seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def event(event_id: str, event_type: str, **data: object) -> dict[str, Any]:
    envelope = {"specversion": "1.0", "id": event_id, "source": "benchmark", "time": f"{TODAY}T23:00:00Z"}
    return envelope | {"type": event_type, "data": data}


def payment(payment_id: str, claim_id: str, days_ago: int = 0) -> dict[str, Any]:
    terms = {"paid_on": str(TODAY - timedelta(days_ago)), "category": "medical", "amount": "125.00"}
    return event(payment_id, "payment.made", payment_id=payment_id, claim_id=claim_id, **terms)


def largest_group(ledger: Ledger) -> list[str]:
    with ledger.database.read() as connection:
        return pool_members(connection, roster_key(YEAR, LARGEST_GROUP), "private", TODAY).policy_ids


def worksheets(bench: Bench, label: str, db: str) -> None:
    rng = random.Random(1)
    with Ledger(db, today=TODAY) as ledger:
        everyone, grouped = [policy.policy_id for policy in ledger.policies()], largest_group(ledger)
        ledger.worksheet(grouped[0], YEAR)
        for whose, policy_ids, count in (
            ("any policy", everyone, 1000),
            (f"one of {len(grouped):,} members", grouped, 200),
        ):
            asked = [
                (rng.choice(policy_ids), YEAR - rng.randrange(3), TODAY - timedelta(rng.randrange(1000)))
                for _ in range(count)
            ]
            times = [_seconds(partial(ledger.worksheet, key, year, as_of=day)) * 1000 for key, year, day in asked]
            bench.record(f"{label} worksheet of {whose}, median ms", median(times))
            bench.record(f"{label} worksheet of {whose}, 99th percentile ms (target 50)", percentile(times, 0.99))


def whole_book(bench: Bench, label: str, db: str) -> None:
    commands = {
        "every EM on a past date, seconds (target 60)": f"em --year {YEAR} --as-of 2026-03-31",
        "reserves, seconds (target 5)": "reserves --as-of 2026-03-31",
        "a reserve study, seconds": "reserves study --as-of 2026-03-31",
        "the first bill, with eight years to catch up, seconds": "bill --month 2026-10",
        "the next month's bill, seconds (target 30)": "bill --month 2026-11",
    }
    for name, command in commands.items():
        bench.record(f"{label} {name}", bench.timed([*COMPLEDGER, *command.split(), "--format", "json"], db=db).seconds)


def long_claim(bench: Bench, label: str, db: str) -> None:
    with Ledger(db, today=TODAY) as ledger:
        terms = {"policy_id": largest_group(ledger)[0], "injury_date": "2022-01-03", "kind": "permanent_total"}
        history = [payment(f"long-{number}", "LONG", number % 1800) for number in range(5000)]
        ledger.ingest([event("long", "claim.reported", claim_id="LONG", **terms), *history])
        times = [_seconds(partial(ledger.ingest, [payment(f"more-{number}", "LONG")])) for number in range(9)]
    bench.record(f"{label} one more payment on a claim with 5,000, median ms", median(times) * 1000)


def midnight(bench: Bench, label: str, db: str) -> None:
    """Steps back a day and times the step forward, since the book has no events after its last day."""
    bench.timed([*COMPLEDGER, "refresh", "--rewind"], db=db, today=str(TODAY - timedelta(1)))
    bench.record(f"{label} the first run after midnight, seconds", bench.timed([*COMPLEDGER, "refresh"], db=db).seconds)


def start_up(bench: Bench) -> None:
    db = bench.empty_database("sqlite", "small")
    bench.timed([*COMPLEDGER, "ingest", Path(__file__).parent.parent / "examples" / "first-book.jsonl"], db=db)
    for command, target in (("--help", 0.3), ("em CITY --year 2011", 1)):
        times = [bench.timed([*COMPLEDGER, *command.split()], db=db).seconds for _ in range(11)]
        bench.record(f"compledger {command}, median seconds (target {target})", median(times))
