"""Real compledger processes, and what the tests need from Kafka to watch them."""

import json
import os
import signal
import subprocess
import sys
import tempfile
import time
import urllib.error
import urllib.request
from contextlib import closing

from kafka import KafkaProducer, TopicPartition

from compledger import Ledger, LedgerError, Publisher
from compledger.services.kafka import broker
from compledger.services.kafka.checks.survey import partition_lags

# Not a speed limit: only how long a test waits before it calls a hang a failure.
PATIENCE = 180


def wait_until(condition, what):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, f"Gave up waiting until {what}"
        time.sleep(0.1)
    return result


class Process:
    def __init__(self, *arguments, **settings):
        self._output = tempfile.NamedTemporaryFile("w")  # noqa: SIM115
        environment = os.environ | {f"COMPLEDGER_{name.upper()}": str(value) for name, value in settings.items()}
        command = [sys.executable, "-m", "compledger", *map(str, arguments)]
        self.popen = subprocess.Popen(command, env=environment, stdout=self._output, stderr=self._output)

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        self.kill()
        if failure:
            print(self.output[-5000:])

    @property
    def output(self):
        with open(self._output.name) as file:
            return file.read()

    @property
    def running(self):
        return self.popen.poll() is None

    def wait(self):
        return self.popen.wait(PATIENCE)

    def kill(self):
        self.popen.kill()
        self.popen.wait()

    def stop(self):
        self.popen.send_signal(signal.SIGTERM)
        return self.wait()

    def freeze(self):
        self.popen.send_signal(signal.SIGSTOP)

    def thaw(self):
        self.popen.send_signal(signal.SIGCONT)

    def wait_for_log(self, text):
        wait_until(lambda: text in self.output or not self.running, f"the log says {text}")
        assert text in self.output


def drain(*options, status=0, **settings):
    with Process("worker", "--until-idle", *options, **settings) as worker:
        assert worker.wait() == status
        return worker.output


def is_caught_up(settings, db=None):
    try:
        with Ledger(db) as ledger:
            lags = partition_lags(settings, ledger.database)
            status = ledger.status()
    except LedgerError:
        return False
    return not any(one.lag for one in lags) and not status.stale_keys and not status.outbox


def get(port, path):
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
            f"http://127.0.0.1:{port}{path}"
        ) as answer:
            return answer.status, answer.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()
    except OSError:
        return None, ""


def send(settings, topic, values, headers=None, partition=0, **options):
    """As any other program would, with none of the publisher's checks. Returns each message's offset."""
    broker.ensure_topics(settings)
    with closing(raw_producer(settings, **options)) as producer:
        sent = [
            producer.send(f"{settings.topic_prefix}.{topic}", as_bytes(value), b"k", headers, partition)
            for value in values
        ]
        return [confirmation.get(PATIENCE).offset for confirmation in sent]


def raw_producer(settings, **options):
    return KafkaProducer(**broker.client_options(settings), **options)


def as_bytes(value):
    return (
        value if isinstance(value, bytes | None) else (value if isinstance(value, str) else json.dumps(value)).encode()
    )


def records(settings, topic):
    name, found = f"{settings.topic_prefix}.{topic}", []
    with closing(broker.consumer(settings)) as consumer:
        ends = consumer.end_offsets([TopicPartition(name, number) for number in consumer.partitions_for_topic(name)])
        consumer.assign(list(ends))
        for partition in ends:
            consumer.seek(partition, 0)

        def has_all():
            found.extend(record for some in consumer.poll(200, 10_000).values() for record in some)
            return all(consumer.position(partition) >= end for partition, end in ends.items())

        wait_until(has_all, f"{name} is read")
    return found


def publish(book):
    with Publisher() as publisher:
        publisher.publish_all(book)


def published(settings, topic):
    return [json.loads(record.value) for record in records(settings, topic)]
