"""The faults of the simulation. Each takes the World, with some lines just published and more still unsent."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress

from kafka import OffsetAndMetadata
from kafka.errors import KafkaError

from compledger import Ledger
from compledger.services.kafka import broker
from compledger.services.kafka.checks.survey import partition_lags
from infra.kafka_setups import LocalKafkaCluster
from tests.rules.test_envelope import BAD
from tests.support.books import PAYMENT, changed
from tests.support.chaos_world import PARTITIONS, TODAY
from tests.support.processes import PATIENCE, as_bytes, published, raw_producer, wait_until


def kill_worker(world):
    world.take_worker().kill()
    world.start_workers()


def stop_worker(world):
    world.stop([world.take_worker()])
    world.start_workers()


def restart_database(world):
    world.postgres.stop()
    world.pause(1)
    world.postgres.start()


def restart_broker(world):
    world.kafka.stop()
    world.kafka.start()


def kill_leader(world):
    """Kills the broker that leads a partition of the payments, while events are being published and read."""
    topic = "compledger.payments"
    partition = world.rng.randrange(PARTITIONS)
    wait_until(lambda: world.kafka.is_in_sync(topic), "every replica is in sync")
    leader = world.kafka.leader(topic, partition)
    is_killed = threading.Event()

    def keep_publishing():
        while not is_killed.wait(0.01):
            world.publish(0.05)
        # The publisher still takes the dead broker for the leader.
        world.publish(0.5)

    with ThreadPoolExecutor(1) as thread:
        publishing = thread.submit(keep_publishing)
        world.pause(0.1)
        leader.stop()
        is_killed.set()
        publishing.result()
    wait_until(lambda: world.kafka.leader(topic, partition) not in (leader, None), "another broker leads")
    leader.start()


def reset_offsets(world):
    settings = world.settings

    def is_reset():
        # Kafka allows it only once the members that were killed have timed out.
        with suppress(KafkaError):
            errors = admin.alter_group_offsets(settings.consumer_group, start)
            return not any(error.errno for error in errors.values())

    with closing(broker.consumer(settings)) as consumer:
        start = dict.fromkeys(broker.input_partitions(consumer, settings), OffsetAndMetadata(0, "", -1))
    with world.without_workers(), closing(broker.admin(settings)) as admin:
        wait_until(is_reset, "the offsets are reset")


def abort_transaction(world):
    claims = [claim.claim_id for claim in world.calm.claims()] or ["none yet"]
    payments = [changed(PAYMENT, claim_id=world.rng.choice(claims)) | {"id": f"aborted-{n}"} for n in range(20)]
    with closing(raw_producer(world.settings, transactional_id="chaos")) as producer:
        producer.init_transactions()
        producer.begin_transaction()
        for payment in payments:
            producer.send("compledger.payments", as_bytes(payment)).get(PATIENCE)
        producer.abort_transaction()


def send_poison(world):
    values = [value for value, *_ in world.rng.sample(list(BAD.values()), 8)]
    world.send("payments", values, world.rng.randrange(PARTITIONS))
    world.poison += len(values)


def kill_ingest(world):
    """The same events as the workers are reading, by another door at the same time."""
    file = world.folder / "again.jsonl"
    file.write_text("".join(world.in_flight))
    world.kill_while_writing("ingest", file)


def kill_rebuild(world):
    world.kill_while_writing("rebuild")


def fail_over(world):
    """The database goes back under running workers, to a standby that lacks events that they have journaled."""
    standby = world.lagging_standby()
    lost = world.take(0.4)
    partition = world.rng.randrange(PARTITIONS)
    offsets = world.send("claims", lost, partition)
    _wait_until_read(world, "claims", partition, offsets[-1])
    world.fail_over(standby)
    # A worker that went on from where it was would now store an offset beyond those events.
    world.send("claims", world.take(0.5), partition)


def lose_tail(world):
    """The broker loses messages that were read, and new ones fill their offsets and more before a worker looks."""
    # No transaction writes to this topic, so the tail holds no marker that would leave one open.
    topic = "reserves"
    partition = world.rng.randrange(PARTITIONS)
    if isinstance(world.kafka, LocalKafkaCluster):
        wait_until(lambda: world.kafka.is_in_sync(f"compledger.{topic}"), "every replica is in sync")
    lost = world.send(topic, world.take(0.3), partition)
    _wait_until_read(world, topic, partition, lost[-1])
    for worker in world.workers:
        worker.freeze()
    world.kafka.stop()
    world.kafka.lose_tail(f"compledger.{topic}", partition, lost[0])
    world.kafka.start()
    written = world.send(topic, world.take(0.8), partition)
    assert written[0] == lost[0], "The tail was not lost"
    assert written[-1] > lost[-1], "Nothing was written past the old offset"
    for worker in world.workers:
        worker.thaw()


def _wait_until_read(world, topic, partition, offset):
    position = "SELECT coalesce(max(next_offset), 0) FROM positions WHERE topic = %s AND partition = %s"
    world.wait_for_workers(
        lambda: world.ask(position, f"compledger.{topic}", partition) > offset, f"{topic}[{partition}] is journaled"
    )


def revoke_right(world):
    """The workers may no longer read one input topic. Without any right on it, it also looks missing."""
    topic = world.rng.choice(broker.input_topics(world.settings))
    operation = world.rng.choice(["read", "all"])
    world.check_workers()
    world.kafka.deny("topic", topic, operation)
    check = world.start("replay", "--check")
    world.publish(0.5)
    for worker in world.workers:
        assert topic in world.finish(worker, status=1).splitlines()[-1]
    assert topic in world.finish(check, status=1)
    world.kafka.undeny("topic", topic, operation)
    world.workers = []
    world.start_workers()


def _bill(world, month):
    return world.start("bill", "--month", month, "--strict")


def kill_bill_and_run_two(world, month):
    world.publish(1)
    world.kill_while_writing("bill", "--month", month, "--strict")
    for rival in [_bill(world, month), _bill(world, month)]:
        world.finish(rival)


def bill_with_events_unread(world, month):
    with world.without_workers():
        world.publish(1)
        with Ledger(world.db, today=TODAY) as ledger:
            unread = sum(partition.lag for partition in partition_lags(world.settings, ledger.database))
        assert unread >= len(world.in_flight) > 0
        world.finish(_bill(world, month))


def lose_billed_month(world, month):
    """A month is billed and its invoices go out. The database then goes back to before the month's last events."""
    standby = world.lagging_standby()
    world.publish(1)
    world.finish(_bill(world, month))
    issued = {invoice.number for invoice in world.calm.invoices(month=month)}
    assert issued <= {event["data"]["number"] for event in published(world.settings, "invoices")}
    world.fail_over(standby)
    assert not world.ask("SELECT count(*) FROM journal WHERE stream = 'invoice' AND key = ANY(%s)", list(issued))
    assert "recover" in world.finish(_bill(world, month), status=1)
    assert month in world.finish(world.start("recover"))
