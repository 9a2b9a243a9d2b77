"""Each way that a message could be lost between Kafka and the journal ends counted once, or in a loud stop."""

import json
import re
import shutil
import struct
import uuid
from contextlib import closing

import pytest
from kafka import OffsetAndMetadata, TopicPartition
from kafka.admin import ConfigResource
from kafka.record import default_records
from kafka.record.util import calc_crc32c
from sqlalchemy import update

from compledger import Ledger, Refused, Settings
from compledger.journal import positions, tables
from compledger.journal.positions import Advance, Partition, Position
from compledger.services.kafka import broker
from compledger.services.kafka.reading.logs import connected
from infra.kafka_setups import AuthorizingKafka
from infra.local_replicas import LocalStandby, on_servers
from infra.local_servers import LocalPostgres, free_port, new_database
from tests.conftest import needing_a_server
from tests.support.books import Book
from tests.support.processes import Process, as_bytes, drain, get, is_caught_up, raw_producer, send, wait_until

pytestmark = pytest.mark.xdist_group("kafka-losses")


@pytest.fixture(scope="module")
def own_broker():
    """One that these tests may stop, and that compacts within a second."""
    with needing_a_server(), AuthorizingKafka({"log.cleaner.backoff.ms": "200"}) as started:
        yield started


@pytest.fixture
def own(own_broker, monkeypatch):
    monkeypatch.setenv("COMPLEDGER_KAFKA", own_broker.address)
    monkeypatch.setenv("COMPLEDGER_TOPIC_PREFIX", f"test-{uuid.uuid4().hex[:10]}")
    monkeypatch.setenv("COMPLEDGER_PARTITIONS", "1")
    settings = Settings.load()
    send(settings, "claims", Book().policy().claim())
    return settings


def pay(settings, name, count, **options):
    """Payments of 1.00 on one claim, in a batch of their own. Returns the offset of the first."""
    book = Book()
    for number in range(count):
        book.pay("1.00", "2011-02-01", payment_id=f"{name}{number}")
    events = [one | {"id": one["data"]["payment_id"]} for one in book]
    return send(settings, "payments", events, **options)[0]


def paid(db=None):
    with Ledger(db) as ledger:
        return sum(claim.paid for claim in ledger.claims())


def payments_topic(settings):
    return f"{settings.topic_prefix}.payments"


def metric(port, name):
    """The sum of a metric's samples, or None if it has none."""
    samples = re.findall(rf"^{re.escape(name)}(?:{{.*}})? (\S+)$", get(port, "/metrics")[1], re.MULTILINE)
    return sum(map(float, samples)) if samples else None


def configure(settings, **configs):
    wanted = {name.replace("_", "."): value for name, value in configs.items()}
    with closing(broker.admin(settings)) as admin:
        admin.alter_configs([ConfigResource("topic", payments_topic(settings), wanted)])

    def is_in_force():
        with connected(settings) as logs:
            return list(logs.cleanup_policies([payments_topic(settings)]).values()) == [configs["cleanup_policy"]]

    wait_until(is_in_force, "the topic has its new settings")


def as_schema_0001_stored(topic, next_offset):
    with Ledger() as ledger, ledger.database.write() as connection:
        not_yet_kept = dict.fromkeys(["topic_id", "last_offset", "last_digest", "last_epoch"])
        moved = update(tables.positions).values(next_offset=next_offset, **not_yet_kept)
        assert connection.execute(moved.where(tables.positions.c.topic == topic)).rowcount == 1


def test_a_position_moves_only_from_where_its_reader_started(ledger):
    partition = Partition("payments", 0)

    def move(start, end):
        with ledger.database.write() as connection:
            refused = positions.advance(connection, [Advance(partition, start, end)])
            return not refused, positions.stored(connection).get(partition)

    assert move(Position(5, "a"), Position(9, "a")) == (False, None)
    assert move(None, Position(5, "a")) == (True, 5)
    assert move(None, Position(7, "a")) == (False, 5)
    assert move(Position(9, "a"), Position(12, "a")) == (False, 5)
    assert move(Position(5, "a", last_epoch=2), Position(12, "a")) == (False, 5)
    assert move(Position(5, "a"), Position(9, "a")) == (True, 9)
    # The same move again, as after a commit whose answer was lost.
    assert move(Position(5, "a"), Position(9, "a")) == (True, 9)


@pytest.mark.parametrize("later", [0, 5], ids=["while idle", "while more arrive"])
def test_a_failover_to_a_lagging_standby_loses_nothing(own, later):
    port = free_port()
    with LocalPostgres() as primary:
        first_url = new_database(primary.url)
        Ledger(first_url, create=True).close()
        with LocalStandby(primary) as standby:
            db = on_servers(first_url, primary, standby)
            with Process("worker", db=db, metrics_port=port) as worker:
                pay(own, "early", 3)
                wait_until(lambda: is_caught_up(own, db), "the first payments are journaled")
                standby.wait_until_caught_up()
                standby.stop_receiving()
                pay(own, "unreplicated", 10)
                wait_until(lambda: is_caught_up(own, db), "the primary alone has the next ones")
                primary.stop()
                if later:
                    pay(own, "later", later)
                    wait_until(lambda: metric(port, "compledger_lag") == later, "the lag shows through the outage")
                assert paid(on_servers(first_url, standby)) == 3
                standby.promote()
                worker.wait_for_log("The database has gone back")
                wait_until(lambda: is_caught_up(own, db), "the worker has caught up")
                assert paid(db) == 13 + later
                assert metric(port, 'compledger_rereads_total{cause="database_went_back"}') == 1
            with Ledger(db) as ledger:
                assert ledger.verify().faults == []


@pytest.mark.parametrize(
    ("running", "written_after"), [(True, 15), (False, 15), (False, 4)], ids=["running", "stopped", "shorter"]
)
def test_a_tail_that_the_broker_lost_is_read_again_from_the_divergent_offset(
    own, own_broker, cli, running, written_after
):
    pay(own, "flushed", 5)
    tail = pay(own, "unflushed", 10)
    with Process("worker") as worker:
        wait_until(lambda: is_caught_up(own), "all is journaled")
        worker.freeze() if running else worker.stop()
        own_broker.stop()
        own_broker.lose_tail(payments_topic(own), 0, tail)
        own_broker.start()
        assert pay(own, "new", written_after) == tail == 5
        assert cli("status", "--format", "json").json["lag"] == written_after
        if running:
            worker.thaw()
            wait_until(lambda: is_caught_up(own), "the worker has followed the cut")
        log = worker.output if running else drain()
    assert f"Kafka has lost the end of {payments_topic(own)}[0]. Reading it again from offset 5" in log
    assert paid() == 15 + written_after
    cli("verify")


def test_a_broker_put_back_from_a_snapshot_is_noticed_though_its_epochs_repeat(own, own_broker, tmp_path):
    data, snapshot = own_broker.folder / "data", tmp_path / "snapshot"
    pay(own, "kept", 5)
    own_broker.stop()
    shutil.copytree(data, snapshot)
    own_broker.start()
    pay(own, "forgotten", 10)
    drain()
    own_broker.stop()
    shutil.rmtree(data)
    shutil.move(snapshot, data)
    own_broker.start()
    assert pay(own, "new", 15) == 5
    drain()
    assert paid() == 30


def test_a_topic_that_was_deleted_or_recreated_stops_the_worker(own, cli):
    topic = payments_topic(own)
    pay(own, "old", 3)
    with Process("worker") as worker, closing(broker.admin(own)) as admin:
        wait_until(lambda: is_caught_up(own), "all is journaled")
        admin.delete_topics([topic])
        assert worker.wait() == 1
        assert f"Kafka has no topic {topic}" in worker.output
    for command in (["replay", "--check"], ["status"], ["verify"]):
        ran = cli(*command, status=1)
        assert f"Kafka has no topic {topic}" in ran.out + ran.err
    pay(own, "new", 7)
    assert "was deleted and recreated" in drain(status=1)
    assert paid() == 3
    drain("--accept-gap")
    assert paid() == 10
    assert "A gap was accepted" in cli("verify").out


@pytest.mark.parametrize("denied", ["read", "all"])
def test_a_topic_that_the_worker_may_not_read_stops_it(own, own_broker, cli, monkeypatch, denied):
    topic = payments_topic(own)
    own_broker.grant("topic", f"{own.topic_prefix}.*", "read", "write", "describe_configs")
    own_broker.grant("group", own.consumer_group, "read")
    for name, value in own_broker.user_settings.items():
        monkeypatch.setenv(f"COMPLEDGER_{name.upper()}", value)
    with Process("worker") as worker:
        wait_until(lambda: is_caught_up(own), "the worker is reading")
        own_broker.deny("topic", topic, denied)
        pay(own, "hidden", 4)
        assert worker.wait() == 1
    refusal = f"not authorized to read {topic}. Grant it Read"
    assert refusal in worker.output
    assert refusal in drain(status=1)
    for command in (["replay", "--check"], ["status"], ["verify"], ["bill", "--month", "2011-02", "--strict"]):
        ran = cli(*command, status=1)
        assert refusal in ran.out + ran.err
    own_broker.undeny("topic", topic, denied)
    drain()
    assert paid() == 4


def test_the_rights_of_the_released_version_still_do_and_what_they_hide_is_said(own, own_broker, cli, monkeypatch):
    for topic in broker.input_topics(own):
        own_broker.grant("topic", topic, "read")
    for topic in ("invoices", "experience", "rejected"):
        own_broker.grant("topic", f"{own.topic_prefix}.{topic}", "write")
    pay(own, "p", 2)
    for name, value in own_broker.user_settings.items():
        monkeypatch.setenv(f"COMPLEDGER_{name.upper()}", value)
    assert f"not authorized to use consumer group {own.consumer_group}" in drain(status=1)
    own_broker.grant("group", own.consumer_group, "read")
    drain()
    assert paid() == 2
    unchecked = cli("status").err
    assert "lacks DescribeConfigs" in unchecked
    assert f"not authorized to read {own.topic_prefix}.invoices" in unchecked
    assert "not authorized to read" in cli("verify", status=1).out


def test_a_billing_user_who_may_only_read_is_told_which_right_it_lacks(own, cli, monkeypatch):
    send(own, "policies", [Book().elect("10000")[0] | {"id": "election"}])
    pay(own, "p", 2)
    # A broker of its own, since a right to write to any topic at all changes the refusal.
    with AuthorizingKafka() as strict:
        cli("replay")
        strict.grant("topic", f"{own.topic_prefix}.*", "read")
        cli("topics", "--kafka", strict.address)
        for name, value in strict.user_settings.items():
            monkeypatch.setenv(f"COMPLEDGER_{name.upper()}", value)
        assert "Grant it Write" in cli("bill", "--month", "2011-02").err


@pytest.mark.parametrize("passed_over", [False, True], ids=["unread", "passed over by an earlier version"])
def test_a_compacted_topic_stops_the_worker_and_so_do_the_holes_that_it_leaves(own, cli, passed_over):
    topic = payments_topic(own)
    with Process("worker") as worker:
        wait_until(lambda: is_caught_up(own), "the worker is reading")
        configure(own, cleanup_policy="compact,delete", segment_ms="50", min_cleanable_dirty_ratio="0")
        assert worker.wait() == 1
        assert f"Kafka compacts {topic}" in worker.output
    assert "cleanup.policy=delete" in cli("status", status=1).err
    assert "Kafka compacts" in cli("bill", "--month", "2011-02", status=1).err

    pay(own, "compacted", 20)
    sent = [20]

    def is_compacted():
        # Kafka compacts only segments that a later message has closed.
        sent[0] = pay(own, f"roll{sent[0]}-", 1) + 1
        return cli("replay", "--check", "--format", "json", status=1).json["messages"] < 2 + sent[0] - 18

    wait_until(is_compacted, "Kafka has compacted the payments")
    configure(own, cleanup_policy="delete")
    if passed_over:
        as_schema_0001_stored(topic, sent[0])
    assert "were compacted away" in drain(status=1)
    assert "compacted away" in cli("verify", status=1).out
    assert "compacted away" in cli("bill", "--month", "2011-02", status=1).err
    assert paid() == 0
    drain("--accept-gap")
    pay(own, "compacted", 20)
    drain()
    assert paid() >= 20
    assert "A gap was accepted" in cli("verify").out


def test_a_header_name_that_is_not_utf8_stalls_nothing(own, cli, monkeypatch):
    build = default_records.DefaultRecordBatchBuilder.build

    def with_raw_header_name(builder):
        batch = build(builder).replace(b"XXXX", b"\xff\xfe\xfd\xfc")
        struct.pack_into(">I", batch, builder.CRC_OFFSET, calc_crc32c(batch[builder.ATTRIBUTES_OFFSET :]))
        return batch

    with monkeypatch.context() as patched:
        patched.setattr(default_records.DefaultRecordBatchBuilder, "build", with_raw_header_name)
        pay(own, "odd", 2, headers=[("XXXX", b"1")])
        send(own, "payments", ["not JSON"], headers=[("XXXX", b"1")])
    pay(own, "after", 3)
    drain()
    assert paid() == 5
    [rejected] = cli("rejected", "--format", "json").json
    assert rejected["headers"] == {r"\xff\xfe\xfd\xfc": "1"}
    assert cli("verify", "--format", "json").json["kafka"]["journaled"] == 8


def test_a_new_partition_is_read_without_a_restart(own):
    with Process("worker"), closing(broker.admin(own)) as admin:
        wait_until(lambda: is_caught_up(own), "the worker is reading")
        admin.create_partitions({payments_topic(own): 2})
        pay(own, "p", 3, partition=1)
        # Sooner than the five minutes of kafka-python's default, since that is longer than a test waits.
        wait_until(lambda: paid() == 3, "the new partition is read")


def test_verify_accounts_for_each_offset_and_finds_what_an_earlier_version_skipped(own, cli):
    topic = payments_topic(own)
    pay(own, "deleted", 2)
    drain()
    with closing(broker.admin(own)) as admin:
        admin.delete_records({TopicPartition(topic, 0): 2})
    pay(own, "skipped", 4)
    with closing(raw_producer(own, transactional_id=own.topic_prefix)) as producer:
        producer.init_transactions()
        producer.begin_transaction()
        producer.send(topic, as_bytes(Book().pay("9.00", "2011-02-01")[0])).get(60)
        producer.abort_transaction()
    with connected(own) as logs:
        wait_until(lambda: list(logs.ends([Partition(topic, 0)]).values()) == [8], "the marker is written")
    pay(own, "waiting", 3)
    as_schema_0001_stored(topic, 6)

    found = cli("verify", "--format", "json", status=1).json
    # The policy and the claim, and the eleven offsets of the payments.
    counts = {"offsets": 13, "journaled": 2, "deleted": 2, "skipped": 4, "transactional": 2, "waiting": 3}
    assert {name: found["kafka"][name] for name in counts} == counts
    earlier_version, retention = found["unchecked"]
    assert "An earlier compledger read these topics" in earlier_version
    assert retention == f"Offsets 0 to 1 of {topic}[0] were not checked: retention has deleted them."
    [fault] = found["faults"]
    cli(*re.search(r"`compledger (replay --from \S+)`", fault)[1].split())
    drain()
    assert paid() == 9
    assert cli("verify", "--format", "json").json["kafka"]["journaled"] == 9


@pytest.mark.parametrize("reader", ["worker", "bill"])
def test_what_an_earlier_version_skipped_is_read_after_the_upgrade(own, cli, reader):
    pay(own, "read", 2)
    drain()
    pay(own, "skipped", 4)
    as_schema_0001_stored(payments_topic(own), 6)
    with closing(broker.admin(own)) as admin:
        admin.alter_group_offsets(
            own.consumer_group, {TopicPartition(payments_topic(own), 0): OffsetAndMetadata(6, "", -1)}
        )
    drain() if reader == "worker" else cli("bill", "--month", "2011-02", "--strict")
    assert paid() == 6
    assert cli("verify", "--format", "json").json["unchecked"] == []


def test_a_table_emptied_by_a_restore_is_waited_out(own, new_db):
    db = new_db("postgres")
    with Ledger(db, create=True) as ledger, Process("worker", db=db) as worker:
        wait_until(lambda: is_caught_up(own, db), "the worker is reading")
        with ledger.database.write_views() as connection:
            row = connection.execute(tables.view_state.delete().returning(tables.view_state)).one()._asdict()
        worker.wait_for_log("as while a dump is being restored")
        with ledger.database.write() as connection:
            connection.execute(tables.view_state.insert().values(row))
        pay(own, "p", 2)
        wait_until(lambda: is_caught_up(own, db), "the worker reads on")
        assert paid(db) == 2


def test_verify_says_when_it_could_not_look(own, cli, monkeypatch):
    drain()
    assert "Kafka was not checked: no brokers are configured" in cli("verify", "--kafka", "").out
    monkeypatch.setenv("COMPLEDGER_KAFKA_TIMEOUT", "1")
    found = cli("verify", "--kafka", f"127.0.0.1:{free_port()}", "--format", "json", status=1).json
    assert (found["ok"], found["kafka"]) == (False, None)
    assert "The topics could not be checked" in found["faults"][0]


def test_lag_is_unknown_rather_than_zero_while_the_broker_is_down(own, own_broker):
    port = free_port()
    with Process("worker", metrics_port=port) as worker:
        wait_until(lambda: metric(port, "compledger_lag") == 0, "the worker has caught up")
        own_broker.stop()
        try:
            wait_until(lambda: metric(port, "compledger_kafka_up") == 0, "the outage shows")
            assert metric(port, "compledger_lag") is None
            wait_until(lambda: get(port, "/readyz")[0] == 503, "the worker says that it is waiting")
        finally:
            own_broker.start()
        pay(own, "p", 2)
        wait_until(lambda: paid() == 2 and metric(port, "compledger_lag") == 0, "it reads on")
        assert worker.stop() == 0
        assert all(json.loads(line) for line in worker.output.splitlines())


def test_a_month_is_not_closed_on_a_database_that_went_back_during_the_run(own, monkeypatch):
    from compledger.services.ledger import billing

    run_billing = billing.run_billing

    def after_going_back(database, *arguments, **named):
        with database.write() as connection:
            connection.execute(update(tables.positions).values(next_offset=0))
        return run_billing(database, *arguments, **named)

    monkeypatch.setattr(billing, "run_billing", after_going_back)
    with Ledger(create=True) as ledger:
        with pytest.raises(Refused, match="went back during the run"):
            ledger.bill("2011-02")
        assert ledger.billing_runs() == []
