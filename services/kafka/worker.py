"""The worker: a Faust app whose agents journal the input topics, keep the views and publish the outbox."""

import asyncio
import logging
import signal
import sys
import time
from collections.abc import AsyncIterable, Awaitable, Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import AbstractContextManager, closing, nullcontext
from functools import partial
from typing import Any

import faust
from faust.app.base import BootStrategy

from compledger.events.errors import LedgerError
from compledger.journal import outbox
from compledger.journal.database import Database, DatabaseUnavailable
from compledger.journal.positions import Partition
from compledger.projections.processing import engine
from compledger.services.kafka import broker, monitoring
from compledger.services.kafka.checks.watch import Watch
from compledger.services.kafka.publisher import Publisher
from compledger.services.kafka.reader import Reader
from compledger.services.kafka.reading.follower import Delivery
from compledger.services.kafka.supervisor import Supervisor, may_pass
from compledger.services.operations.status import Status, read_status
from compledger.services.settings import Settings

log = logging.getLogger(__name__)

# With this many messages waiting, journaling comes first: the views would only compute the same keys again and again.
_BACKLOG = 5_000
_LONGEST_WAIT_FOR_VIEWS = 60.0
# A transaction for every few messages would take the time that the views need.
_SMALL_DELIVERY = 500
_LINGER_SECONDS = 0.08
_MOST_REJECTIONS_LOGGED = 20


class _AgentsOnly(BootStrategy):
    enable_kafka = False
    enable_web = False


class _App(faust.App):
    """Faust without its Kafka client, web server and tables: `Reader` feeds it, and state is in SQL."""

    BootStrategy = _AgentsOnly
    logger = logging.getLogger("faust.app")

    async def on_first_start(self) -> None:
        """There are no table folders to create."""

    async def _wait_for_table_recovery_completed(self) -> bool:
        return False


class _Chore:
    """An agent that does one job whenever it is woken. Wakings that come while it waits its turn count as one."""

    def __init__(self, app: faust.App, name: str, job: Callable[[], Awaitable[object]]) -> None:
        self._channel = app.channel()
        self._woken = False
        self._turn = asyncio.Lock()
        self._job = job

        async def agent(wakings: AsyncIterable[Any]) -> None:
            async for _ in wakings:
                self._woken = False
                await self.do()

        app.agent(self._channel, name=name)(agent)

    async def wake(self) -> None:
        if not self._woken and self._channel.subscriber_count:
            self._woken = True
            await self._channel.send(value=True)

    async def do(self) -> None:
        async with self._turn:
            await self._job()


class _Pipeline:
    """Deliveries go to the journal agent, which wakes the views agent, which wakes the outbox agent."""

    def __init__(self, worker: "Worker", database: Database, reader: Reader, publisher: Publisher) -> None:
        self._settings = worker.settings
        self._supervisor = worker.supervisor
        self._metrics = worker.metrics
        self._database = database
        self._reader = reader
        self._publisher = publisher
        # SQLite has one write lock, for which threads would have to poll. In one thread they take turns.
        self._writer = ThreadPoolExecutor(1) if database.is_sqlite else None
        self._views_done_at = time.monotonic()
        self._is_finishing = False
        # A place for each delivery that is read and not yet journaled, so that reading cannot run far ahead.
        self._in_hand: asyncio.Queue[None] = asyncio.Queue(2)

        guarded = self._supervisor.guarded
        app = _App("compledger", stream_recovery_delay=0)
        self.app = app
        self._deliveries = app.channel()
        app.agent(self._deliveries, name="journal")(self._journal_agent)
        self._views = _Chore(app, "views", lambda: guarded(self._update_views()))
        self._outbox = _Chore(app, "outbox", lambda: guarded(self._publish_outbox()))

        # For what comes by no topic: a billing run, another process's ingest, midnight.
        @app.timer(1.0, name="tick")  # type: ignore[untyped-decorator]
        async def tick(_: faust.App) -> None:
            await self._views.wake()
            await self._outbox.wake()

    async def run(self, until_idle: bool) -> None:
        """Feeds the agents until the worker stops. Then each has a last turn, from the journal to the outbox."""
        await self.app.start()
        self.app.flow_control.resume()
        # A Faust channel drops what is put on it before its agent listens.
        while not self._deliveries.subscriber_count:
            await asyncio.sleep(0.01)
        with ThreadPoolExecutor(1) as kafka_thread:
            reached_end = await self._supervisor.guarded(self._feed(kafka_thread, until_idle))
            await self._in_hand.join()
            for step in (self._reader.commit, self._reader.close):
                await asyncio.get_running_loop().run_in_executor(kafka_thread, step)
        if not (until_idle and reached_end):
            self._supervisor.stop()
        await self._views.do()
        self._is_finishing = until_idle
        await self._outbox.do()
        await self.app.stop()

    async def _feed(self, kafka_thread: Executor, until_idle: bool) -> None:
        retried = self._supervisor.retried
        ends = None
        if until_idle:
            ends = await retried("read", kafka_thread, self._reader.stable_ends)
        while not self._supervisor.stopping:
            delivery = await retried("read", kafka_thread, self._reader.poll)
            if delivery.offsets:
                await self._in_hand.put(None)
                await self._deliveries.put(delivery)  # type: ignore[arg-type]
            if 0 < len(delivery.messages) < _SMALL_DELIVERY:
                await asyncio.sleep(_LINGER_SECONDS)
            if ends is not None and await retried("read", kafka_thread, partial(self._reader.has_journaled, ends)):
                return

    async def _journal_agent(self, deliveries: AsyncIterable[Delivery]) -> None:
        async for delivery in deliveries:
            await self._supervisor.guarded(self._journal(delivery))
            self._in_hand.get_nowait()
            self._in_hand.task_done()
            await self._views.wake()

    async def _journal(self, delivery: Delivery) -> None:
        receipt = await self._supervisor.retried("journal", self._writer, partial(self._reader.journal, delivery))
        counts = {"accepted": receipt.accepted, "duplicate": receipt.duplicates, "rejected": len(receipt.rejections)}
        for outcome, count in counts.items():
            self._metrics.messages.labels(outcome).inc(count)
        # Without the reason, which can quote the event. `compledger rejected` has it.
        for rejection in receipt.rejections[:_MOST_REJECTIONS_LOGGED]:
            log.warning("Rejected a message", extra={"fields": {"place": rejection.place, "field": rejection.field}})

    async def _update_views(self) -> None:
        waited = time.monotonic() - self._views_done_at
        unread = sum(self._reader.follower.lag.values())
        if unread > _BACKLOG and waited < _LONGEST_WAIT_FOR_VIEWS:
            return
        await self._supervisor.retried("views", self._writer, self._catch_up)
        self._views_done_at = time.monotonic()
        await self._outbox.wake()

    def _catch_up(self) -> None:
        today = self._settings.business_date()
        with self._database.read() as connection:
            behind = engine.is_behind(connection, today)
        if behind:
            engine.catch_up(self._database, today, stopped=self._supervisor.out_of_time)

    async def _publish_outbox(self) -> None:
        relay = partial(outbox.relay, self._database, self._publisher.deliver)
        while not self._supervisor.out_of_time():
            count = await self._supervisor.retried("outbox", None, relay, self._outbox_may_clear)
            if not count:
                return
            self._metrics.published.inc(count)

    def _outbox_may_clear(self, error: LedgerError) -> bool:
        # A one-off run reports a row that Kafka refuses, once all else is done, instead of hanging on it.
        return may_pass(error) and not (self._is_finishing and isinstance(error, outbox.Stuck))


class Worker:
    """What `compledger worker` runs: the pipeline, with its supervisor, its watch on Kafka and its metrics."""

    def __init__(self, settings: Settings, *, accept_gap: bool = False, until_idle: bool = False) -> None:
        """`until_idle` stops it once all that the topics held at the start is journaled, computed and announced."""
        # This raises if the settings name no brokers, or contradict each other.
        broker.client_options(settings)
        self.settings = settings
        self._accept_gap = accept_gap
        self._until_idle = until_idle
        self._database: Database | None = None
        self._reader: Reader | None = None
        self._watch = Watch(settings)
        self.metrics = monitoring.Metrics(self._status, self._lag)
        self.metrics.registry.register(self._watch)
        self.supervisor = Supervisor(lambda task: self.metrics.retries.labels(task).inc())

    def run(self) -> None:
        """Runs until SIGTERM or SIGINT. Raises what made it stop, if that was anything else."""
        # A thread that returns from the database would otherwise wait up to 5 ms for its turn, after every statement.
        sys.setswitchinterval(0.0005)
        with self._serving_metrics():
            asyncio.run(self.supervisor.guarded(self._serve()))
        if self.supervisor.fatal:
            raise self.supervisor.fatal
        log.info("Stopped")

    def _serving_metrics(self) -> AbstractContextManager[None]:
        port = self.settings.metrics_port
        if not port:
            return nullcontext()
        failing = self.supervisor.failing
        return monitoring.serving(self.settings.metrics_host, port, self.metrics, unready=lambda: sorted(failing))

    def _status(self) -> Status | None:
        if self._database is None:
            return None
        with self._database.read() as connection:
            return read_status(connection)

    def _lag(self) -> dict[Partition, int]:
        if self._reader is None:
            return {}
        journaled = self._reader.follower.journaled
        if journaled is None:
            return {}
        return self._watch.lag(journaled)

    def _connect(self) -> tuple[Database, Publisher]:
        self._database = self._database or Database(self.settings.db, create=True)
        engine.prepare(self._database, self.settings.business_date())
        return self._database, Publisher(settings=self.settings)

    def _is_outage(self, error: LedgerError) -> bool:
        # A one-off run reports an outage instead of hanging on it.
        return isinstance(error, DatabaseUnavailable | broker.BrokerError) and not self._until_idle

    async def _serve(self) -> None:
        for stop_signal in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(stop_signal, self.supervisor.stop)
        database, publisher = await self.supervisor.retried("start", None, self._connect, self._is_outage)
        with closing(database), publisher, self._watch.running(database):
            on_reread = self._watch.count_reread
            self._reader = Reader(self.settings, database, accept_gap=self._accept_gap, on_reread=on_reread)
            log.info("Started", extra={"fields": {"database": database.name, "group": self.settings.consumer_group}})
            await _Pipeline(self, database, self._reader, publisher).run(self._until_idle)
