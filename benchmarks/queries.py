"""How long answers take on a loaded ledger."""

import random
import time
from collections.abc import Callable
from datetime import timedelta
from functools import partial
from statistics import median
from typing import Any

from benchmarks.bench import COMPLEDGER, LARGEST_GROUP, REPOSITORY, TODAY, YEAR, Bench, percentile
from compledger import Ledger
from compledger.events.models import roster_key
from compledger.projections.reads.memberships import pool_members

# The source of every event that a benchmark adds to a book.
SOURCE = "benchmark"


def _milliseconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return (time.perf_counter() - started) * 1000


def _event(event_id: str, event_type: str, **data: object) -> dict[str, Any]:
    envelope = {"specversion": "1.0", "id": event_id, "source": SOURCE, "time": f"{TODAY}T23:00:00Z"}
    return envelope | {"type": event_type, "data": data}


def payment(payment_id: str, claim_id: str, days_ago: int = 0) -> dict[str, Any]:
    """A small medical payment, as an event."""
    terms = {"paid_on": str(TODAY - timedelta(days_ago)), "category": "medical", "amount": "125.00"}
    return _event(payment_id, "payment.made", payment_id=payment_id, claim_id=claim_id, **terms)


def largest_group(ledger: Ledger) -> list[str]:
    """The ids of the largest group's members."""
    with ledger.database.read() as connection:
        return pool_members(connection, roster_key(YEAR, LARGEST_GROUP), "private", TODAY).policy_ids


def worksheets(bench: Bench, label: str, db: str) -> None:
    """Measures worksheets for years and as-of dates drawn at random, of any policy and of the largest group's."""
    rng = random.Random(1)
    with Ledger(db, today=TODAY) as ledger:

        def measure(whose: str, policy_ids: list[str], worksheets: int) -> None:
            times = []
            for _ in range(worksheets):
                policy_id = rng.choice(policy_ids)
                year = YEAR - rng.randrange(3)
                as_of = TODAY - timedelta(rng.randrange(1000))
                times.append(_milliseconds(partial(ledger.worksheet, policy_id, year, as_of=as_of)))
            bench.record(f"{label} worksheet of {whose}, median ms", median(times))
            bench.record(f"{label} worksheet of {whose}, 99th percentile ms (target 50)", percentile(times, 0.99))

        every_policy = [policy.policy_id for policy in ledger.policies()]
        group_members = largest_group(ledger)
        # The first worksheet pays for imports and for reading the plans.
        ledger.worksheet(group_members[0], YEAR)
        measure("any policy", every_policy, worksheets=1000)
        measure(f"one of {len(group_members):,} members", group_members, worksheets=200)


def whole_book(bench: Bench, label: str, db: str) -> None:
    """Measures the commands that answer for every policy at once."""
    commands = {
        "every EM on a past date, seconds (target 60)": f"em --year {YEAR} --as-of 2026-03-31",
        "reserves, seconds (target 5)": "reserves --as-of 2026-03-31",
        "a reserve study, seconds": "reserves study --as-of 2026-03-31",
        "the first bill, with eight years to catch up, seconds": "bill --month 2026-10",
        "the next month's bill, seconds (target 30)": "bill --month 2026-11",
    }
    for name, command in commands.items():
        run = bench.timed([*COMPLEDGER, *command.split(), "--format", "json"], db=db)
        bench.record(f"{label} {name}", run.seconds)


def long_claim(bench: Bench, label: str, db: str) -> None:
    """Measures a payment on a claim with a long history, all of which is computed again."""
    with Ledger(db, today=TODAY) as ledger:
        report = _event(
            "long",
            "claim.reported",
            claim_id="LONG",
            policy_id=largest_group(ledger)[0],
            injury_date="2022-01-03",
            kind="permanent_total",
        )
        history = [payment(f"long-{number}", "LONG", days_ago=number % 1800) for number in range(5000)]
        ledger.ingest([report, *history])
        times = [_milliseconds(partial(ledger.ingest, [payment(f"more-{number}", "LONG")])) for number in range(9)]
    bench.record(f"{label} one more payment on a claim with 5,000, median ms", median(times))


def midnight(bench: Bench, label: str, db: str) -> None:
    """Steps back a day and times the step forward, since the book has no events after its last day."""
    bench.timed([*COMPLEDGER, "refresh", "--rewind"], db=db, today=str(TODAY - timedelta(1)))
    run = bench.timed([*COMPLEDGER, "refresh"], db=db)
    bench.record(f"{label} the first run after midnight, seconds", run.seconds)


def start_up(bench: Bench) -> None:
    """Measures commands whose time is nearly all start-up."""
    db = bench.empty_database("sqlite", "small")
    bench.timed([*COMPLEDGER, "ingest", REPOSITORY / "examples" / "first-book.jsonl"], db=db)
    target_seconds = {"--help": 0.3, "em CITY --year 2011": 1}
    for command, target in target_seconds.items():
        times = [bench.timed([*COMPLEDGER, *command.split()], db=db).seconds for _ in range(11)]
        bench.record(f"compledger {command}, median seconds (target {target})", median(times))
