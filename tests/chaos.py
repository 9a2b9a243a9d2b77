"""A seeded fault simulation on real Kafka and PostgreSQL, compared with an undisturbed ledger on SQLite.

A book is sent a month at a time to three workers while things break, and each month is billed.
The seed fixes the book and the faults; where in its work each process is hit is up to the machine.
"""

import argparse
import json
import os
import random
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, closing
from datetime import date
from pathlib import Path

import psycopg
from kafka import OffsetAndMetadata
from kafka.errors import KafkaError

from compledger import BrokerError, Ledger, Publisher, Settings, bundled_plan
from compledger.services import broker
from compledger.services.simulate import PLANS, simulate
from infra.local_servers import LocalKafka, LocalPostgres, new_database
from tests.books import PAYMENT, answers, changed
from tests.processes import Process, as_bytes, is_caught_up, published, raw_producer, send, wait_until
from tests.test_envelope import BAD

TODAY = date(2016, 12, 15)
FAULTS = (
    "kill_worker",
    "restart_database",
    "abort_transaction",
    "stop_worker",
    "kill_ingest",
    "restart_broker",
    "send_poison",
    "kill_rebuild",
    "reset_offsets",
    "kill_worker",
)


class Simulation:
    def __init__(self, seed, running):
        self.rng, self.running, self.injected = random.Random(seed), running, Counter()
        self.folder = Path(running.enter_context(tempfile.TemporaryDirectory()))
        self.postgres, self.kafka = running.enter_context(LocalPostgres()), running.enter_context(LocalKafka())
        self.db = new_database(self.postgres.url)
        self.environment = {"db": self.db, "kafka": self.kafka.address, "today": str(TODAY), "partitions": 3}
        self.settings = Settings.load(**self.environment)
        self.calm = running.enter_context(Ledger(self.folder / "calm.db", create=True, today=TODAY, on_warning=len))
        self.workers = [self.start("worker") for _ in range(3)]
        self.poison, self.in_flight = 0, []

    def start(self, *arguments):
        return self.running.enter_context(Process(*arguments, **self.environment))

    def pause(self, longest):
        time.sleep(self.rng.uniform(0, longest))

    def publish(self, lines):
        def confirmed():
            try:
                with Publisher(settings=self.settings) as publisher:
                    publisher.publish_all(lines)
            except BrokerError:
                return False
            return True

        wait_until(confirmed, "the broker confirms")

    def kill_worker(self):
        self.workers.pop(self.rng.randrange(3)).kill()
        self.workers.append(self.start("worker"))

    def stop_worker(self, index=None):
        worker = self.workers.pop(self.rng.randrange(3) if index is None else index)
        worker.wait_for_log("Started")
        assert worker.stop() == 0
        if index is None:
            self.workers.append(self.start("worker"))

    def restart_database(self):
        self.postgres.stop()
        self.pause(2)
        self.postgres.start()

    def restart_broker(self):
        self.kafka.stop()
        self.kafka.start()

    def reset_offsets(self):
        while self.workers:
            self.stop_worker(0)

        def is_reset():
            # Kafka allows it only once the members that were killed have timed out.
            with closing(broker.admin(self.settings)) as admin, closing(broker.consumer(self.settings)) as consumer:
                start = dict.fromkeys(broker.input_partitions(consumer, self.settings), OffsetAndMetadata(0, "", -1))
                try:
                    errors = admin.alter_group_offsets(self.settings.consumer_group, start)
                except KafkaError:
                    return False
                return not any(error.errno for error in errors.values())

        wait_until(is_reset, "the offsets are reset")
        self.workers = [self.start("worker") for _ in range(3)]

    def abort_transaction(self):
        claims = [claim.claim_id for claim in self.calm.claims()] or ["none yet"]
        with closing(raw_producer(self.settings, transactional_id="chaos")) as producer:
            producer.init_transactions()
            producer.begin_transaction()
            for number in range(20):
                payment = changed(PAYMENT, claim_id=self.rng.choice(claims)) | {"id": f"aborted-{number}"}
                producer.send("compledger.payments", as_bytes(payment)).get(120)
            producer.abort_transaction()

    def send_poison(self):
        values = [value for value, *_ in self.rng.sample(list(BAD.values()), 8)]
        send(self.settings, "payments", values, partition=self.rng.randrange(3))
        self.poison += len(values)

    def kill_ingest(self):
        """The same events as the workers are reading, by another door at the same time."""
        (self.folder / "again.jsonl").write_text("".join(self.in_flight))
        self.kill_while_writing("ingest", self.folder / "again.jsonl")

    def kill_rebuild(self):
        self.kill_while_writing("rebuild")

    def kill_while_writing(self, *arguments):
        """Starting takes most of a command's time, so the clock runs from when it has a transaction open."""
        name = f"victim{self.injected.total()}"
        process = self.start(*arguments, "--db", f"{self.db}?application_name={name}")
        busy = "SELECT 1 FROM pg_stat_activity WHERE application_name = %s AND backend_xid IS NOT NULL"
        with psycopg.connect(self.db, autocommit=True) as watcher:
            while process.running and not watcher.execute(busy, [name]).fetchone():
                time.sleep(0.005)
        self.pause(0.05)
        process.kill()

    def settle(self):
        def is_done():
            assert all(worker.running for worker in self.workers), [worker.output[-2000:] for worker in self.workers]
            return is_caught_up(self.settings, self.db)

        wait_until(is_done, "the workers have caught up")

    def month(self, month, lines, faults):
        for index, fault in enumerate(faults):
            self.in_flight = lines[index :: len(faults)]
            # Some twice, and on a topic not their own, so that two workers hold the same event.
            send(self.settings, "rosters", self.in_flight[:50], partition=self.rng.randrange(3))
            self.publish(self.in_flight)
            self.pause(0.3)
            getattr(self, fault)()
            self.injected[fault] += 1
        self.calm.ingest(lines)
        self.calm.bill(month)
        self.settle()
        self.kill_while_writing("bill", "--month", month)
        rivals = [self.start("bill", "--month", month, "--format", "json") for _ in range(2)]
        assert [rival.wait() for rival in rivals] == [0, 0]
        self.injected.update(["kill_bill", "two_bills_at_once"])


def run(seed, faults, policies):
    with ExitStack() as running:
        world = Simulation(seed, running)
        with Ledger(world.db, create=True, today=TODAY) as ledger:
            for plan in map(bundled_plan, PLANS):
                ledger.load_plan(plan)
                world.calm.load_plan(plan)
        book = list(simulate(policies, seed, TODAY))
        schedule = [FAULTS[index % len(FAULTS)] for index in range(faults)]
        world.rng.shuffle(schedule)
        months = min(-(-faults // 5), 11)
        for index in range(months):
            lines = book[len(book) * index // months : len(book) * (index + 1) // months]
            world.month(f"2016-{index + 1:02d}", lines, schedule[index::months])
        world.settle()

        with Ledger(world.db, today=TODAY, on_warning=len) as ledger:
            got, expected = (answers(one, (2015, 2016, 2017), ("2014-06-30", None)) for one in (ledger, world.calm))
            differences = [str(key) for key in expected if got[key] != expected[key]] + ledger.verify().faults
            status = ledger.status()
        announced = {one["data"]["number"]: one["data"]["amount"] for one in published(world.settings, "invoices")}
        last_said = {
            (d["policy_id"], d["policy_year"]): d["em"]
            for d in (e["data"] for e in published(world.settings, "experience"))
        }
        checks = {
            "events": status.events == world.calm.status().events,
            "rejections": status.rejections == world.poison,
            "invoice.issued": announced == {one.number: str(one.amount) for one in expected["invoices"]},
            "em.changed": last_said
            == {(m.policy_id, m.policy_year): m.em and str(m.em) for m in expected["modifiers"]},
        }
        return {
            "faults": dict(world.injected),
            "events": status.events,
            "invoices": len(announced),
            "rows_compared": sum(map(len, expected.values())),
            "differences": differences + [name for name, holds in checks.items() if not holds],
        }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--faults", type=int, default=60)
    parser.add_argument("--policies", type=int, default=3000)
    for name in [name for name in os.environ if name.startswith("COMPLEDGER_")]:
        del os.environ[name]
    result = run(**vars(parser.parse_args()))
    print(json.dumps(result, indent=2))
    raise SystemExit(bool(result["differences"]))
