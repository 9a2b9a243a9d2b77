"""Whether a topic is fit to hold money: it exists, the ledger may read it, and Kafka does not compact it."""

import time
from collections.abc import Collection
from dataclasses import dataclass, field

from compledger.events.codes import Code
from compledger.events.errors import LedgerError
from compledger.events.notices import Notice
from compledger.events.topics import INPUT_TOPICS
from compledger.journal import positions
from compledger.journal.database import Database
from compledger.journal.positions import Partition
from compledger.rules.words import some_of
from compledger.services.kafka import broker
from compledger.services.kafka.reading.cluster import Topic
from compledger.services.kafka.reading.logs import Logs
from compledger.services.settings import Settings

# A topic that was just created reaches each broker a moment later.
_SECOND_LOOK_SECONDS = 1.0


class CannotGoOn(LedgerError):
    """Reading on would lose messages, and waiting will not help."""


@dataclass
class TopicCheck:
    """What a look at some topics found. `partitions` are those that can be read, compacted or not.

    A fault is something that a person must mend. `unchecked` says what could not be looked at.
    """

    partitions: list[Partition] = field(default_factory=list)
    faults: list[Notice] = field(default_factory=list)
    unchecked: list[Notice] = field(default_factory=list)

    def require_fit(self) -> None:
        if self.faults:
            raise CannotGoOn(" ".join(self.faults))


def check_topics(logs: Logs, names: Collection[str]) -> TopicCheck:
    topics = logs.topics(names)
    if any(topic.missing for topic in topics):
        time.sleep(_SECOND_LOOK_SECONDS)
        topics = logs.topics(names)
    readable = [topic for topic in topics if not topic.missing and not topic.forbidden]
    cleanup_policies = logs.cleanup_policies([topic.name for topic in readable])
    missing = [topic for topic in topics if topic.missing]
    forbidden = [topic for topic in topics if topic.forbidden]
    compacted = [topic for topic in readable if "compact" in cleanup_policies.get(topic.name, "")]
    unseen = [topic for topic in readable if topic.name not in cleanup_policies]

    check = TopicCheck(partitions=[partition for topic in readable for partition in topic.partitions])
    if missing:
        cause = f"Kafka has no topic {_named(missing)}."
        remedy = "Check COMPLEDGER_TOPIC_PREFIX, or create what is missing with `compledger topics`."
        check.faults.append(Notice(Code.TOPIC_MISSING, f"{cause} {remedy}"))
    if forbidden:
        cause = f"This Kafka user is not authorized to read {_named(forbidden)}."
        remedy = "Grant it Read and DescribeConfigs in the topic's ACL."
        check.faults.append(Notice(Code.TOPIC_NOT_AUTHORIZED, f"{cause} {remedy}"))
    if compacted:
        cause = f"Kafka compacts {_named(compacted)}: of the events that share a key, it keeps only the last."
        remedy = "Set cleanup.policy=delete, then run `compledger verify`."
        check.faults.append(Notice(Code.TOPIC_COMPACTED, f"{cause} {remedy}"))
    if unseen:
        cause = f"The cleanup.policy of {_named(unseen)} was not checked: this Kafka user lacks DescribeConfigs."
        check.unchecked.append(Notice(Code.CLEANUP_POLICY_UNCHECKED, cause))
    return check


def other_prefix(settings: Settings, database: Database) -> Notice | None:
    """The fault of a command that is pointed at other topics than those that the ledger's workers read."""
    with database.read() as connection:
        topics_read = {partition.topic for partition in positions.stored(connection)}
    configured = set(broker.input_topics(settings))
    inputs_read = [name for name in topics_read if _is_input(name)]
    if not inputs_read or topics_read & configured:
        return None
    return Notice(
        Code.TOPIC_PREFIX_DIFFERS,
        f"This ledger reads topics such as {min(inputs_read)}, and has never read {min(configured)}. "
        "Check COMPLEDGER_TOPIC_PREFIX. If the topics have moved, start a worker on the new ones first.",
    )


def _is_input(topic_name: str) -> bool:
    """Whether a topic is one of the inputs, under any prefix."""
    _prefix, _, topic = topic_name.rpartition(".")
    return topic in INPUT_TOPICS


def _named(topics: list[Topic]) -> str:
    return some_of([topic.name for topic in topics], 10)
