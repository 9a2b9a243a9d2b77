"""Whether a topic is fit to hold money: it exists, the ledger may read it, and Kafka does not compact it."""

import time
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from compledger.events.errors import LedgerError
from compledger.events.topics import INPUT_TOPICS
from compledger.journal import positions
from compledger.journal.database import Database
from compledger.journal.positions import Partition
from compledger.rules.words import some_of
from compledger.services.kafka import broker
from compledger.services.kafka.reading.logs import Logs, Topic
from compledger.services.settings import Settings

FaultKind = Literal["missing", "unreadable", "compacted", "lost", "recreated", "invoice_unknown", "invoice_unpublished"]
# A topic that was just created reaches each broker a moment later.
_SECOND_LOOK_SECONDS = 1.0


class Fault(NamedTuple):
    """Something between Kafka and the ledger that a person must mend. The message has the cause and the remedy."""

    kind: FaultKind
    message: str


class CannotGoOn(LedgerError):
    """Reading on would lose messages, and waiting will not help."""


@dataclass
class TopicCheck:
    """`partitions` are those that can be read, compacted or not. `unchecked` says what could not be looked at."""

    partitions: list[Partition] = field(default_factory=list)
    faults: list[Fault] = field(default_factory=list)
    unchecked: list[str] = field(default_factory=list)

    def require_fit(self) -> None:
        if self.faults:
            raise CannotGoOn(" ".join(fault.message for fault in self.faults))


def check_topics(logs: Logs, names: Collection[str]) -> TopicCheck:
    topics = logs.topics(names)
    if any(topic.missing for topic in topics):
        time.sleep(_SECOND_LOOK_SECONDS)
        topics = logs.topics(names)
    readable = [topic for topic in topics if not topic.missing and not topic.forbidden]
    policies = logs.cleanup_policies([topic.name for topic in readable])
    check = TopicCheck([partition for topic in readable for partition in topic.partitions])

    if missing := [topic for topic in topics if topic.missing]:
        remedy = "Check COMPLEDGER_TOPIC_PREFIX, or create what is missing with `compledger topics`."
        check.faults.append(Fault("missing", f"Kafka has no topic {_named(missing)}. {remedy}"))
    if forbidden := [topic for topic in topics if topic.forbidden]:
        cause = f"This Kafka user is not authorized to read {_named(forbidden)}."
        check.faults.append(Fault("unreadable", f"{cause} Grant it Read and DescribeConfigs in the topic's ACL."))
    if compacted := [topic for topic in readable if "compact" in policies.get(topic.name, "")]:
        cause = f"Kafka compacts {_named(compacted)}: of the events that share a key, it keeps only the last."
        check.faults.append(Fault("compacted", f"{cause} Set cleanup.policy=delete, then run `compledger verify`."))
    if unseen := [topic for topic in readable if topic.name not in policies]:
        check.unchecked.append(
            f"The cleanup.policy of {_named(unseen)} was not checked: this Kafka user lacks DescribeConfigs."
        )
    return check


def other_prefix(settings: Settings, database: Database) -> Fault | None:
    """The fault of a command that is pointed at other topics than those that the ledger's workers read."""
    with database.read() as connection:
        read = {partition.topic for partition in positions.stored(connection)}
    ours = set(broker.input_topics(settings))
    inputs = sorted(name for name in read if name.rpartition(".")[2] in INPUT_TOPICS)
    if not inputs or read & ours:
        return None
    return Fault(
        "missing",
        f"This ledger reads topics such as {inputs[0]}, and has never read {min(ours)}. Check COMPLEDGER_TOPIC_PREFIX. "
        "If the topics have moved, start a worker on the new ones first.",
    )


def _named(topics: list[Topic]) -> str:
    return some_of([topic.name for topic in topics], 10)
