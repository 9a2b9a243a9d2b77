"""A seeded fault simulation on real Kafka and PostgreSQL, compared with an undisturbed ledger on SQLite.

A book is sent a month at a time to three workers while things break, and each month is billed.
The seed fixes the book and the faults; where in its work each process is hit is up to the machine.
"""

import argparse
import json
import os
import sys
import time
from collections import Counter, defaultdict, deque
from contextlib import ExitStack

from compledger import Ledger
from compledger.services.demo.simulate import simulate
from tests.support import chaos_faults
from tests.support.books import answers
from tests.support.chaos_world import PARTITIONS, TODAY, World
from tests.support.processes import published

# Each comes once, and after that as often as its weight says. The slow ones have the least.
WEIGHTS = {
    chaos_faults.kill_worker: 5,
    chaos_faults.stop_worker: 2,
    chaos_faults.restart_database: 4,
    chaos_faults.abort_transaction: 4,
    chaos_faults.send_poison: 4,
    chaos_faults.kill_ingest: 3,
    chaos_faults.kill_rebuild: 3,
    chaos_faults.fail_over: 2,
    chaos_faults.lose_tail: 1,
    chaos_faults.revoke_right: 1,
    chaos_faults.reset_offsets: 0.5,
}
# By the number of brokers.
BROKER_WEIGHTS = {1: {chaos_faults.restart_broker: 1}, 3: {chaos_faults.kill_leader: 3}}
# The months are billed under these in turn.
BILLING_FAULTS = (
    chaos_faults.kill_bill_and_run_two,
    chaos_faults.lose_billed_month,
    chaos_faults.bill_with_events_unread,
)
LAST_MONTH = 11


def fault_names(brokers=1):
    return [fault.__name__ for fault in (*WEIGHTS, *BROKER_WEIGHTS[brokers], *BILLING_FAULTS)]


def _schedule(rng, count, brokers):
    """Each month's faults before it is billed. With the billing faults they number `count`, or are one of each."""
    weights = WEIGHTS | BROKER_WEIGHTS[brokers]
    months = max(min(count // 5, LAST_MONTH), len(BILLING_FAULTS))
    more = max(count - months - len(weights), 0)
    chosen = [*weights, *rng.choices(list(weights), list(weights.values()), k=more)]
    rng.shuffle(chosen)
    return [chosen[index::months] for index in range(months)]


class _Run:
    def __init__(self, world):
        self.world = world
        self.injected = Counter()
        self.seconds = Counter()
        self._billing_faults = deque(BILLING_FAULTS)

    def month(self, month, lines, month_faults):
        world = self.world
        world.calm.ingest(lines)
        invoices = world.calm.bill(month).invoices
        steps = len(month_faults) + 1
        for index, fault in enumerate(month_faults):
            world.unsent.extend(lines[index::steps])
            world.publish(0.4)
            # Some twice, and on a topic not their own, so that two workers hold the same event.
            world.send("rosters", world.in_flight[:50], world.rng.randrange(PARTITIONS))
            world.pause(0.3)
            self._inject(fault)
            world.publish(1)
        world.unsent.extend(lines[steps - 1 :: steps])
        # A month with no invoice has none to lose, so that fault waits for the next.
        if self._billing_faults[0] is chaos_faults.lose_billed_month and not invoices:
            self._billing_faults.insert(1, self._billing_faults.popleft())
        self._inject(self._billing_faults[0], month)
        self._billing_faults.rotate(-1)

    def _inject(self, fault, *arguments):
        print(f"{self.injected.total() + 1}: {fault.__name__}", *arguments, file=sys.stderr, flush=True)
        started = time.monotonic()
        fault(self.world, *arguments)
        self.injected[fault.__name__] += 1
        self.seconds[fault.__name__] += time.monotonic() - started


def _answers(ledger):
    return answers(ledger, (2015, 2016, 2017), ("2014-06-30", None))


def _compare(world):
    with Ledger(world.db, today=TODAY, on_warning=len, kafka=world.kafka.address) as ledger:
        got = _answers(ledger)
        verification = ledger.verify()
        status = ledger.status()
    expected = _answers(world.calm)
    meanings = defaultdict(set)
    amounts = {}
    for event in published(world.settings, "invoices"):
        invoice = event["data"]
        meanings[invoice["number"]].add((event["id"], event["time"], json.dumps(invoice, sort_keys=True)))
        amounts[invoice["number"]] = invoice["amount"]
    changes = [event["data"] for event in published(world.settings, "experience")]
    last_said = {(change["policy_id"], change["policy_year"]): change["em"] for change in changes}
    modifiers = {(one.policy_id, one.policy_year): one.em and str(one.em) for one in expected["modifiers"]}
    checks = {
        "events": status.events == world.calm.status().events,
        "rejections": status.rejections == world.poison,
        "invoice.issued": amounts == {invoice.number: str(invoice.amount) for invoice in expected["invoices"]},
        "one invoice to a number": all(len(invoices) == 1 for invoices in meanings.values()),
        "verify accounts for Kafka": verification.kafka is not None,
    }
    differences = [str(key) for key in expected if got[key] != expected[key]]
    differences += verification.faults
    differences += [name for name, holds in checks.items() if not holds]
    for key in sorted(last_said.keys() | modifiers.keys()):
        said = last_said.get(key, "nothing")
        current = modifiers.get(key, "nothing")
        if said != current:
            differences.append(f"em.changed last said {said} for {key}, and not {current}")
    return {
        "events": status.events,
        "invoices": len(amounts),
        "rows_compared": sum(map(len, expected.values())),
        "differences": differences,
    }


def run(seed, faults, policies, brokers=1):
    with ExitStack() as running:
        world = World(seed, brokers, running)
        progress = _Run(world)
        book = list(simulate(policies, seed, TODAY))
        schedule = _schedule(world.rng, faults, brokers)
        for index, month_faults in enumerate(schedule):
            lines = book[len(book) * index // len(schedule) : len(book) * (index + 1) // len(schedule)]
            progress.month(f"2016-{index + 1:02d}", lines, month_faults)
        world.settle()
        # The runbook's step after a failover. By now it may only have to announce some EMs again.
        assert "agree" in world.finish(world.start("recover"))
        world.settle()
        seconds = {name: round(spent) for name, spent in progress.seconds.items()}
        return {"faults": dict(progress.injected), "seconds": seconds, **_compare(world)}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--faults", type=int, default=100, help="how many to inject, and at least one of each")
    parser.add_argument("--policies", type=int, default=3000)
    parser.add_argument("--brokers", type=int, choices=sorted(BROKER_WEIGHTS), default=1)
    for name in [name for name in os.environ if name.startswith("COMPLEDGER_")]:
        del os.environ[name]
    result = run(**vars(parser.parse_args()))
    print(json.dumps(result, indent=2))
    raise SystemExit(bool(result["differences"]))
