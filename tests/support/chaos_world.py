"""The servers, workers and publisher that the fault simulation breaks, and the undisturbed ledger beside them."""

import random
import tempfile
import time
from collections import deque
from contextlib import contextmanager
from datetime import date
from pathlib import Path

import psycopg

from compledger import BrokerError, Ledger, Publisher, Settings, bundled_plan
from compledger.services.demo.simulate import PLANS
from infra.kafka_setups import AuthorizingKafka, LocalKafkaCluster
from infra.local_replicas import LocalStandby, on_servers
from infra.local_servers import LocalPostgres, new_database
from tests.support.processes import Process, is_caught_up, send, wait_until

TODAY = date(2016, 12, 15)
WORKERS = 3
PARTITIONS = 3


class World:
    def __init__(self, seed, brokers, running):
        self.rng = random.Random(seed)
        self.running = running
        self.folder = Path(running.enter_context(tempfile.TemporaryDirectory()))

        self.kafka = running.enter_context(LocalKafkaCluster() if brokers == 3 else AuthorizingKafka())
        self.kafka.grant("topic", "compledger.*")
        self.kafka.grant("group", "compledger")

        # The URL names two ports. After a failover the next standby takes the one that the old primary left.
        self.postgres = running.enter_context(LocalPostgres())
        standby = LocalStandby(self.postgres)
        running.push(standby.__exit__)
        self.spare_port = standby.port
        self.db = on_servers(new_database(self.postgres.url), self.postgres, standby)

        common = {"db": self.db, "today": str(TODAY), "partitions": PARTITIONS}
        # Commands and workers are a user whose rights can be taken away. The simulation itself is a super user.
        self.environment = common | self.kafka.user_settings
        self.settings = Settings.load(**common, kafka=self.kafka.address)

        self.calm = running.enter_context(Ledger(self.folder / "calm.db", create=True, today=TODAY, on_warning=len))
        with Ledger(self.db, create=True, today=TODAY) as ledger:
            for plan in map(bundled_plan, PLANS):
                ledger.load_plan(plan)
                self.calm.load_plan(plan)
        self.publisher = running.enter_context(Publisher(settings=self.settings))
        self.workers = []
        self.start_workers()
        # The lines that are to be published around the current fault, and those last published.
        self.unsent = deque()
        self.in_flight = []
        self.poison = 0

    def start(self, *arguments):
        return self.running.enter_context(Process(*arguments, **self.environment))

    def finish(self, process, status=0):
        assert process.wait() == status, process.output[-3000:]
        return process.output

    def start_workers(self):
        while len(self.workers) < WORKERS:
            self.workers.append(self.start("worker"))

    def take_worker(self):
        self.check_workers()
        return self.workers.pop(self.rng.randrange(WORKERS))

    def stop(self, workers):
        for worker in workers:
            worker.wait_for_log("Started")
            worker.popen.terminate()
        for worker in workers:
            self.finish(worker)

    @contextmanager
    def without_workers(self):
        self.stop(self.workers)
        self.workers = []
        yield
        self.start_workers()

    def check_workers(self):
        for worker in self.workers:
            assert worker.running, worker.output[-3000:]

    def wait_for_workers(self, condition, what):
        def is_done():
            self.check_workers()
            return condition()

        wait_until(is_done, what)

    def settle(self):
        self.wait_for_workers(lambda: is_caught_up(self.settings, self.db), "the workers have caught up")

    def pause(self, longest):
        time.sleep(self.rng.uniform(0, longest))

    def take(self, share):
        """That share of the unsent lines, which the caller must send."""
        return [self.unsent.popleft() for _ in range(round(len(self.unsent) * share))]

    def publish(self, share):
        self.in_flight = self.take(share)

        def is_confirmed():
            try:
                self.publisher.publish_all(self.in_flight)
            except BrokerError:
                return False
            return True

        wait_until(is_confirmed, "the broker confirms")

    def send(self, topic, values, partition):
        return send(self.settings, topic, values, partition=partition)

    def ask(self, query, *parameters, server=None):
        """The one value that a query gives, on the primary unless another server is named."""
        with psycopg.connect(on_servers(self.db, server or self.postgres), autocommit=True) as connection:
            [(answer,)] = connection.execute(query, parameters).fetchall()
        return answer

    def events(self, server=None):
        return self.ask("SELECT count(*) FROM journal", server=server)

    def lagging_standby(self):
        """A streaming standby that has all that is committed now, and will get no more."""
        standby = self.running.enter_context(LocalStandby(self.postgres, self.spare_port))
        standby.wait_until_caught_up()
        standby.stop_receiving()
        return standby

    def fail_over(self, standby):
        """Crashes the primary, and promotes the standby in its place."""
        old = self.postgres
        had = self.events()
        old.__exit__()
        assert self.events(standby) < had, "The journal did not go back"
        standby.promote()
        self.spare_port = old.port
        self.postgres = standby

    def kill_while_writing(self, *arguments):
        """Starting takes most of a command's time, so the clock runs from when it has a transaction open."""
        name = f"victim{self.rng.getrandbits(48)}"
        process = self.start(*arguments, "--db", f"{self.db}&application_name={name}")
        busy = "SELECT 1 FROM pg_stat_activity WHERE application_name = %s AND backend_xid IS NOT NULL"
        with psycopg.connect(self.db, autocommit=True) as watcher:
            while process.running and not watcher.execute(busy, [name]).fetchone():
                time.sleep(0.005)
        self.pause(0.05)
        assert process.popen.poll() in (None, 0), process.output[-3000:]
        process.kill()
