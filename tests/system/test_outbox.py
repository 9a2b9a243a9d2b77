"""The outbox and the publisher when Kafka refuses: by size, by rights, for a missing topic, or by being down."""

import json
import threading
import uuid
from contextlib import closing, suppress

import pytest
from kafka.admin import ConfigResource
from sqlalchemy import select

from compledger import BrokerError, Event, Ledger, LedgerError, Publisher, Settings
from compledger.events.own import MessageRejected
from compledger.journal import outbox, outbox_holds, tables
from compledger.journal.outbox import Outgoing
from compledger.journal.outbox_holds import Refusal
from compledger.journal.sql import insert_rows
from compledger.services.kafka import broker
from infra.kafka_setups import AuthorizingKafka, LocalKafkaCluster
from tests.conftest import needing_a_server
from tests.support.books import FIRST_BOOK, PAYMENT, changed
from tests.support.processes import Process, published, records, wait_until

pytestmark = pytest.mark.xdist_group("outbox")


@pytest.fixture(scope="module")
def server():
    # A default that the ledger's own topics must not take.
    with needing_a_server(), AuthorizingKafka({"log.cleanup.policy": "compact"}) as running:
        yield running


class Topics:
    """One test's topics, on which the user has every right until `refuse` is called."""

    def __init__(self, server):
        self.server = server
        self.prefix = f"test-{uuid.uuid4().hex[:10]}"
        self.owner = Settings.load(kafka=server.address, topic_prefix=self.prefix, partitions=2)
        self.environment = server.user_settings | {"topic_prefix": self.prefix, "partitions": 2}
        server.grant("topic", f"{self.prefix}*")
        server.grant("group", self.prefix)

    def publisher(self, **settings):
        return Publisher(settings=Settings.load(**self.environment, **settings))

    def configs(self, topic):
        name = f"{self.prefix}.{topic}"
        with closing(broker.admin(self.owner)) as admin:
            described = admin.describe_configs([ConfigResource("topic", name)], config_filter="all")
        return {key: config["value"] for key, config in described["topic"][name].items()}

    def limit(self, topic, size):
        resource = ConfigResource("topic", f"{self.prefix}.{topic}", {"max.message.bytes": str(size)})
        with closing(broker.admin(self.owner)) as admin:
            admin.alter_configs([resource])
        wait_until(lambda: self.configs(topic)["max.message.bytes"] == str(size), "the limit applies")

    def refuse(self, how, topic):
        name = f"{self.prefix}.{topic}"
        if how == "too large":
            self.limit(topic, 70)
        elif how == "missing":
            with closing(broker.admin(self.owner)) as admin:
                admin.delete_topics([name])
                wait_until(lambda: name not in admin.list_topics(), "the topic is gone")
        else:
            self.server.deny("topic", name, "write" if how == "no write" else "all")

    def mend(self, how, topic):
        if how == "too large":
            self.limit(topic, 1048588)
        elif how == "missing":
            broker.ensure_topics(self.owner)
        else:
            self.server.undeny("topic", f"{self.prefix}.{topic}", "write" if how == "no write" else "all")

    def by_key(self, topic):
        found = {}
        for record in records(self.owner, topic):
            found.setdefault(record.key.decode(), []).append(record.value.decode().strip())
        return found


@pytest.fixture
def topics(server):
    return Topics(server)


def queue(ledger, *rows):
    with ledger.database.write() as connection:
        insert_rows(connection, tables.outbox, rows, columns=Outgoing._fields)


def waiting(ledger):
    with ledger.database.read() as connection:
        bodies = connection.scalars(select(tables.outbox.c.body).order_by(tables.outbox.c.number))
        return [body.strip() for body in bodies]


def relay_all(ledger, deliver, **options):
    while outbox.relay(ledger.database, deliver, **options):
        pass


def relay_until_empty(ledger, deliver):
    def is_empty():
        with suppress(LedgerError):
            relay_all(ledger, deliver)
        return not waiting(ledger)

    wait_until(is_empty, "the outbox is empty")


REFUSALS = {
    "too large": "too large.*max.message.bytes",
    "no write": "not authorized.*Grant it Write",
    "hidden": "not authorized.*Grant it Write",
    "missing": "does not exist. Create it",
}


@pytest.mark.parametrize("how", REFUSALS)
def test_a_publisher_works_again_after_a_refusal(topics, how):
    with topics.publisher() as publisher:
        topics.refuse(how, "payments")
        with pytest.raises(BrokerError, match=rf"{topics.prefix}\.payments: .*{REFUSALS[how]}"):
            publisher.publish(PAYMENT)
        publisher.publish_all(FIRST_BOOK.read_text().splitlines()[:1])
        topics.mend(how, "payments")
        publisher.publish(PAYMENT)
    assert len(published(topics.owner, "policies")) == len(published(topics.owner, "payments")) == 1


@pytest.mark.parametrize("how", REFUSALS)
def test_a_refused_topic_holds_up_no_other_and_nothing_goes_twice(topics, ledger, how):
    news = [f"em {number}" for number in range(12)]
    queue(ledger, ("invoices", "A", "first"), *(("experience", "A", body.ljust(20)) for body in news))
    queue(ledger, ("invoices", "A", "second"))
    with topics.publisher() as publisher:
        topics.refuse(how, "experience")
        for _ in range(3):
            with pytest.raises(LedgerError, match=rf"row 2 .* {topics.prefix}\.experience: .*{REFUSALS[how]}"):
                relay_all(ledger, publisher.deliver, most=5)
        assert waiting(ledger) == news
        topics.mend(how, "experience")
        relay_until_empty(ledger, publisher.deliver)
    assert topics.by_key("invoices") == {"A": ["first", "second"]}
    assert topics.by_key("experience") == {"A": news}


@pytest.mark.parametrize("taken_before", [False, True])
def test_a_row_that_is_too_large_holds_up_only_its_own_key(topics, ledger, taken_before):
    behind = [f"behind {number}" for number in range(30)]
    others = {f"P{number}": [f"{number} a", f"{number} b"] for number in range(10)}
    with topics.publisher() as publisher:
        if taken_before:
            publisher.deliver([Outgoing("invoices", "A", "earlier".ljust(9000))])
        topics.limit("invoices", 2000)
        queue(ledger, ("invoices", "A", "before"), ("invoices", "A", "large".ljust(5000)))
        queue(ledger, *(("invoices", "A", body) for body in behind))
        queue(ledger, *(("invoices", key, body) for key, bodies in others.items() for body in bodies))
        with pytest.raises(LedgerError, match=r"row 2 \(key 'A'\).*too large"):
            relay_all(ledger, publisher.deliver, most=8)
        assert waiting(ledger) == ["large", *behind]
        topics.limit("invoices", 1048588)
        relay_until_empty(ledger, publisher.deliver)
    assert topics.by_key("invoices") == {"A": ["earlier"] * taken_before + ["before", "large", *behind], **others}


def test_rows_in_flight_beside_one_that_is_too_large_are_sent_once(topics, memory):
    sizes = {f"P{number}": 5000 if number % 50 == 25 else 1000 + number for number in range(300)}
    sizes["P100"] = 2_000_000
    queue(memory, *(("invoices", key, key.ljust(size)) for key, size in sizes.items()))
    too_large = ["P25", "P75", "P100", "P125", "P175", "P225", "P275"]
    with topics.publisher() as publisher:
        topics.limit("invoices", 4000)
        with pytest.raises(LedgerError, match=r"row 26 .*4 more"):
            relay_all(memory, publisher.deliver)
    assert waiting(memory) == too_large
    assert topics.by_key("invoices") == {key: [key] for key in sizes if key not in too_large}


def test_a_publisher_outlives_an_outage_and_a_broker_that_forgot_what_it_wrote(server, topics, memory):
    with topics.publisher(kafka_timeout=2) as publisher:
        publisher.publish(PAYMENT)
        publisher.publish(changed(PAYMENT, payment_id="lost") | {"id": "lost"})
        lost = records(topics.owner, "payments")[-1]
        queue(memory, ("invoices", "A", "first"))
        with topics.publisher(kafka_timeout=2) as relaying:
            server.stop()
            try:
                with pytest.raises(BrokerError, match="connection refused"):
                    relay_all(memory, relaying.deliver)
                assert waiting(memory) == ["first"]
                server.lose_tail(lost.topic, lost.partition, lost.offset)
            finally:
                server.start()
            relay_until_empty(memory, relaying.deliver)
        # The broker now expects a sequence number that this publisher has already used.
        wait_until(lambda: records(topics.owner, "payments"), "the partition has a leader")
        with pytest.raises(BrokerError, match="OutOfOrderSequence"):
            publisher.publish(PAYMENT | {"id": "after"})
        publisher.publish(PAYMENT | {"id": "after"})
    assert [event["id"] for event in published(topics.owner, "payments")] == [PAYMENT["id"], "after"]
    assert topics.by_key("invoices") == {"A": ["first"]}


def test_a_partition_with_no_leader_holds_up_only_its_own_keys(memory):
    keys = [f"P{number}" for number in range(20)]
    with needing_a_server(), LocalKafkaCluster() as cluster:
        topics = Topics(cluster)
        name = f"{topics.prefix}.invoices"
        with closing(broker.admin(topics.owner)) as admin:
            admin.create_topics({name: {"assignments": {0: [1], 1: [2]}, "configs": {"min.insync.replicas": "1"}}})
        with Publisher(settings=topics.owner.model_copy(update={"kafka_timeout": 4})) as publisher:
            publisher.deliver([Outgoing("invoices", key, "before") for key in keys])
            partitions = {record.key.decode(): record.partition for record in records(topics.owner, "invoices")}
            cluster.nodes[2].stop()
            # The dead broker is still listed, and a new publisher may ask it first.
            for _ in range(5):
                Publisher(settings=topics.owner).close()
            wait_until(lambda: cluster.leader(name, 1) is None, "the partition has no leader")
            queue(memory, *(("invoices", key, f"{key} {turn}") for turn in "ab" for key in keys))
            queue(memory, ("experience", "A", "news"))
            stuck = [f"{key} {turn}" for turn in "ab" for key in keys if partitions[key] == 1]
            assert 0 < len(stuck) < 40

            def has_sent_the_others():
                with pytest.raises(LedgerError, match="each partition has a leader"):
                    relay_all(memory, publisher.deliver)
                return waiting(memory) == stuck

            wait_until(has_sent_the_others, "only the dead partition's rows are left")
            cluster.nodes[2].start()
            relay_until_empty(memory, publisher.deliver)
        assert topics.by_key("invoices") == {key: ["before", f"{key} a", f"{key} b"] for key in keys}


def test_a_worker_says_what_is_stuck_and_sends_it_once_allowed(topics, new_db):
    db = new_db("sqlite")
    with Ledger(db, create=True) as ledger:
        ledger.ingest_files(FIRST_BOOK)
        ledger.bill("2011-01")
        broker.ensure_topics(topics.owner)
        topics.refuse("no write", "experience")
        with Process("worker", db=db, **topics.environment) as worker:
            worker.wait_for_log(f"cannot be sent to {topics.prefix}.experience")
            assert len(published(topics.owner, "invoices")) == 1
            topics.mend("no write", "experience")
            wait_until(lambda: not ledger.status().outbox, "the outbox is empty")
            assert worker.stop() == 0
    assert len(published(topics.owner, "invoices")) == 1
    ids = [event["id"] for event in published(topics.owner, "experience")]
    assert len(ids) == len(set(ids)) > 0


def test_topics_are_never_compacted_and_invoices_are_kept_for_ever(topics):
    broker.ensure_topics(topics.owner)
    assert topics.configs("payments")["cleanup.policy"] == "delete"
    invoices = topics.configs("invoices")
    assert [invoices[name] for name in ("cleanup.policy", "retention.ms", "retention.bytes")] == ["delete", "-1", "-1"]


def test_a_refused_row_is_tried_after_longer_and_longer_pauses(memory, monkeypatch):
    class Clock:
        now = 0.0

        def monotonic(self):
            return self.now

    clock = Clock()
    monkeypatch.setattr(outbox, "time", clock)
    monkeypatch.setattr(outbox_holds, "time", clock)
    tried_at = []

    def refuse(_):
        tried_at.append(clock.now)
        raise outbox.Undelivered("no", set(), {0: Refusal("fund.invoices", "no", whole_topic=False)})

    queue(memory, ("invoices", "A", "first"))
    for tick in range(120):
        clock.now = tick / 2
        with pytest.raises(outbox.Stuck):
            outbox.relay(memory.database, refuse)
    # Pauses of 0.5, 1, 2, 4, 8, and then 15 seconds.
    assert tried_at == [0, 0.5, 1.5, 3.5, 7.5, 15.5, 30.5, 45.5]
    # Asked for by name, a topic is tried at once.
    assert outbox.relay(memory.database, len, topic="invoices") == 1
    assert outbox.relay(memory.database, refuse) == 0


def test_two_relays_take_turns(db, ledger):
    queue(ledger, ("experience", "A", "news"), ("invoices", "A", "first"))
    by_first, by_second = [], []
    with Ledger(db) as other:
        second = threading.Thread(target=relay_all, args=(other, by_second.extend), kwargs={"topic": "invoices"})

        def deliver(rows):
            assert outbox.relay(other.database, by_second.extend) == 0
            queue(other, ("invoices", "A", "second"), ("experience", "A", "later news"))
            second.start()
            by_first.extend(rows)

        assert outbox.relay(ledger.database, deliver) == 2
        second.join()
    assert [row.body for row in by_first] == ["news", "first"]
    assert [row.body for row in by_second] == ["second"]
    assert waiting(ledger) == ["later news"]


def test_extension_attributes_are_put_in_each_body(memory):
    fact = MessageRejected(place="here", field="", reason="none", size=0, raw_base64="", truncated=False)
    with memory.database.write() as connection:
        outbox.enqueue(connection, [Event(0, "compledger", "1", fact)], attributes={"note": 'a "b" é'})
    [body] = map(json.loads, waiting(memory))
    assert body["note"] == 'a "b" é'
    assert body["data"]["place"] == "here"
