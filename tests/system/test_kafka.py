import json
import resource
from base64 import b64decode
from contextlib import closing
from datetime import UTC, datetime

import jsonschema
import pytest
from kafka import OffsetAndMetadata, TopicPartition

from compledger import BrokerError, Event, InvalidEvent, Ledger, Publisher
from compledger.events.models import PaymentMade
from compledger.events.schemas import schema_files
from compledger.services.kafka import broker
from compledger.services.kafka.reader import Reader
from infra.local_servers import free_port
from tests.rules.test_envelope import BAD
from tests.support.books import FIRST_BOOK, PAYMENT, Book, changed, check_first_book
from tests.support.processes import (
    Process,
    as_bytes,
    drain,
    get,
    is_caught_up,
    published,
    raw_producer,
    records,
    send,
    wait_until,
)


def payments(count):
    book = Book().policy().claim()
    for _ in range(count):
        book.pay("1.00", "2011-02-01")
    return book


def paid():
    with Ledger() as ledger:
        return sum(claim.paid for claim in ledger.claims())


def test_the_first_book_by_publish_and_worker(kafka, db, cli):
    port = free_port()
    with Process("worker", "--metrics-port", port) as worker:
        assert cli("publish", FIRST_BOOK, "--format", "json").json["published"] == 57
        wait_until(lambda: is_caught_up(kafka), "the book is journaled")
        check_first_book(cli)
        wait_until(lambda: is_caught_up(kafka), "the invoices are published")
        assert get(port, "/healthz")[0] == get(port, "/readyz")[0] == 200
        metrics = get(port, "/metrics")[1]
        assert 'compledger_messages_total{outcome="accepted"} 57.0' in metrics
        assert "compledger_outbox 0.0" in metrics
        assert worker.stop() == 0
        assert [json.loads(line)["message"] for line in worker.output.splitlines()][-1] == "Stopped"

    invoices, changes = published(kafka, "invoices"), published(kafka, "experience")
    assert [one["data"]["amount"] for one in invoices] == ["11200.50", "40000.00", "23799.50", "-2799.50"]
    assert {one["data"]["policy_id"] for one in changes} == {"CITY", "TWP1", "TWP2", "TWP3"}
    for one in invoices + changes:
        jsonschema.validate(one, json.loads(schema_files()[f"{one['type']}.json"]))
    status = cli("status", "--format", "json").json
    assert (status["lag"], status["last_closed_month"]) == (0, "2011-05")
    assert all(one["committed"] == one["end_offset"] for one in status["partitions"])


@pytest.mark.parametrize("binary", [False, True])
def test_the_publisher_validates_and_picks_topic_and_key(kafka, binary):
    typed = Event.of(PaymentMade(**PAYMENT["data"]), source="claims", id="é1", time=datetime(2011, 3, 4, tzinfo=UTC))
    with Publisher(binary=binary) as publisher:
        with pytest.raises(InvalidEvent, match=r"data\.amount"):
            publisher.publish_all([typed, changed(PAYMENT, amount="x")])
        assert records(kafka, "payments") == []
        publisher.publish(typed)
        publisher.publish_all(Book().policy().claim())
    [record] = records(kafka, "payments")
    assert (record.key, dict(record.headers).get("ce_id")) == (b"C1", "é1".encode() if binary else None)
    drain()
    assert str(paid()) == "412.50"


def test_the_publisher_raises_unless_the_broker_confirms(kafka):
    with Publisher() as publisher, closing(broker.admin(kafka)) as admin:
        topic = f"{kafka.topic_prefix}.payments"
        admin.delete_topics([topic])
        wait_until(lambda: topic not in admin.list_topics(), "the topic is gone")
        admin.create_topics(
            {topic: {"num_partitions": 2, "replication_factor": 1, "configs": {"max.message.bytes": "100"}}}
        )
        admin.wait_for_topics([topic])
        with pytest.raises(BrokerError, match="TooLarge"):
            publisher.publish(PAYMENT)


def test_an_unreachable_broker_is_an_error(cli, monkeypatch):
    monkeypatch.setenv("COMPLEDGER_KAFKA_TIMEOUT", "1")
    address = f"127.0.0.1:{free_port()}"
    assert f"Kafka at {address}" in cli("publish", FIRST_BOOK, "--kafka", address, status=1).err


def test_poison_stalls_no_partition_and_is_announced_with_its_offset(kafka, db, cli):
    poison = [as_bytes(value) for value, *_ in BAD.values()]
    book = payments(4)
    # Any topic and key will do, and any compression.
    send(kafka, "rosters", [*book[:2], *poison])
    for one, codec in zip(book[2:], ("gzip", "snappy", "lz4", "zstd"), strict=True):
        send(kafka, "rosters", [one], compression_type=codec)
    cli("publish", Book().pay("secret-amount", "2011-01-01").file(), status=1)
    log = drain()
    assert paid() == 4
    assert "secret-amount" not in log
    places = {one["data"]["place"]: one["data"] for one in published(kafka, "rejected")}
    assert len(places) == len(poison) + 1
    assert any(place.endswith("(book.jsonl:1)") for place in places)
    for offset, raw in enumerate(poison, 2):
        assert b64decode(places[f"{kafka.topic_prefix}.rosters[0]@{offset}"]["raw_base64"]) == (raw or b"")[:500_000]
    assert cli("replay", "--check", "--format", "json").json["unaccounted"] == 0


def test_aborted_messages_never_count_and_the_offset_reaches_the_end(kafka, cli):
    book, topic = payments(6), f"{kafka.topic_prefix}.payments"
    send(kafka, "claims", book[:2])
    with closing(raw_producer(kafka, transactional_id=kafka.topic_prefix)) as producer:
        producer.init_transactions()
        for events, finish in ((book[2:4], "abort"), (book[4:5], "commit"), (book[5:], "abort")):
            producer.begin_transaction()
            for one in events:
                producer.send(topic, as_bytes(one), partition=0).get(60)
            getattr(producer, f"{finish}_transaction")()
    with closing(broker.consumer(kafka)) as consumer:
        # Six messages and three markers.
        wait_until(lambda: list(consumer.end_offsets([TopicPartition(topic, 0)]).values()) == [9], "the markers are in")
    drain()
    assert paid() == 1
    partitions = cli("status", "--format", "json").json["partitions"]
    assert [one["committed"] for one in partitions if one["topic"] == topic] == [9, 0]
    assert cli("replay", "--db", "copy.db", "--format", "json").json["accepted"] == 3


def test_offsets_reset_to_the_start_or_the_end_change_nothing(kafka):
    book, partition = payments(8), TopicPartition(f"{kafka.topic_prefix}.payments", 0)
    send(kafka, "payments", book[:7])
    drain()
    for offset, more in ((0, book[7:8]), (10, book[8:])):
        send(kafka, "payments", more)
        with closing(broker.admin(kafka)) as admin:
            admin.alter_group_offsets(kafka.consumer_group, {partition: OffsetAndMetadata(offset, "", -1)})
        drain()
    assert paid() == 8


def test_offsets_that_retention_deleted_are_a_loud_error(kafka, cli):
    book, partition = payments(8), TopicPartition(f"{kafka.topic_prefix}.payments", 0)

    def delete_before(offset):
        with closing(broker.admin(kafka)) as admin:
            admin.delete_records({partition: offset})

    send(kafka, "payments", book[:4])
    drain()
    delete_before(4)
    drain()
    send(kafka, "payments", book[4:])
    delete_before(7)
    with Process("worker") as worker:
        assert worker.wait() == 1
        assert "payments[0]: offsets 4 to 6 were deleted" in worker.output
    assert paid() == 2
    assert "offsets 4 to 6 were deleted" in cli("replay", "--check", "--since", "2100-01-01T00:00Z", status=1).err
    assert "have been deleted" in cli("replay", "--from", f"{partition.topic}:0:5", status=1).err
    assert "offsets 4 to 6" in drain("--accept-gap")
    drain()
    assert paid() == 5


def test_replay_backfills_from_any_point_and_accounts_for_every_message(kafka, cli):
    book = payments(6)
    send(kafka, "payments", book[:5])
    stamp = max(record.timestamp for record in records(kafka, "payments"))
    wait_until(lambda: datetime.now(UTC).timestamp() * 1000 > stamp + 2, "the clock moves")
    send(kafka, "payments", book[5:])
    since = datetime.fromtimestamp((stamp + 1.5) / 1000, UTC).isoformat()
    assert cli("replay", "--since", since, "--format", "json").json["accepted"] == 3
    check = cli("replay", "--check", "--format", "json", status=1).json
    assert (check["messages"], check["unaccounted"], check["places"][0]) == (
        8,
        5,
        f"{kafka.topic_prefix}.payments[0]@0",
    )
    counts = cli("replay", "--from", f"{kafka.topic_prefix}.payments:0:3", "--format", "json").json
    assert (counts["accepted"], counts["duplicates"]) == (2, 3)
    cli("replay")
    cli("replay", "--check")
    assert paid() == 6


def test_a_worker_journals_and_stops_while_a_rebuild_holds_the_views(kafka, new_db):
    db = new_db("postgres")
    with Ledger(db, create=True) as ledger, ledger.database.write_views(), Process("worker", db=db) as worker:
        send(kafka, "payments", payments(3))
        wait_until(lambda: ledger.status().events == 5, "the events are journaled")
        assert worker.stop() == 0


def test_a_rebalance_that_outlasts_a_poll_is_finished(kafka):
    send(kafka, "payments", payments(0))
    with Ledger(create=True) as ledger, closing(Reader(kafka, ledger.database, accept_gap=False)) as reader:
        wait_until(lambda: reader.poll().messages, "the first messages are read")
        # What new topic metadata does, and then a poll that ends before the rebalance does.
        coordinator = reader._consumer._coordinator
        coordinator._assignment_snapshot = {}
        reader._consumer.poll(timeout_ms=0)
        wait_until(lambda: not coordinator.need_rejoin(), "the client has forgotten the rebalance")
        assert coordinator.rejoining
        send(kafka, "payments", [PAYMENT])
        wait_until(lambda: as_bytes(PAYMENT) in [one.value for one in reader.poll().messages], "it reads on")
        assert not coordinator.rejoining


def test_a_full_disk_is_waited_out_and_rejects_nothing(kafka, db):
    """SQLite's files really cannot grow. PostgreSQL reports a full disk from a trigger, half-way through a batch."""
    port, book = free_port(), payments(300)
    with Ledger(create=True) as ledger, Process("worker", "--metrics-port", port) as worker:
        wait_until(lambda: get(port, "/readyz")[0] == 200, "the worker is ready")

        def set_full(full):
            if ledger.database.is_sqlite:
                resource.prlimit(worker.popen.pid, resource.RLIMIT_FSIZE, (40_000 if full else -1, -1))
                return
            with ledger.database.write() as connection:
                connection.exec_driver_sql(
                    "CREATE FUNCTION no_room() RETURNS trigger AS $$ BEGIN RAISE 'No room' USING ERRCODE = '53100'; "
                    "END $$ LANGUAGE plpgsql; CREATE TRIGGER no_room BEFORE INSERT ON journal FOR EACH ROW "
                    "WHEN (NEW.id = '150') EXECUTE FUNCTION no_room()"
                    if full
                    else "DROP TRIGGER no_room ON journal"
                )

        set_full(True)
        send(kafka, "payments", book)
        wait_until(lambda: "journal" in get(port, "/readyz")[1], "the worker says that it is waiting")
        assert ledger.status().events < len(book)
        set_full(False)
        wait_until(lambda: is_caught_up(kafka), "the worker has caught up")
        assert (paid(), ledger.status().rejections, worker.stop()) == (300, 0, 0)
        assert ledger.verify().faults == []
