"""How the input topics stand against the journal: what is unread, and what a person must mend. It writes nothing."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import NamedTuple

from compledger.events.codes import Code
from compledger.events.notices import Notice
from compledger.journal import positions
from compledger.journal.database import Database
from compledger.journal.positions import Partition
from compledger.services.kafka import broker
from compledger.services.kafka.checks.published import check_invoices
from compledger.services.kafka.reading.logs import Logs, connected
from compledger.services.kafka.reading.placing import Placement, place
from compledger.services.kafka.reading.topic_checks import check_topics, other_prefix
from compledger.services.operations.status import PartitionLag, Status
from compledger.services.settings import Settings

_UNPROVEN = Notice(
    Code.MESSAGES_MAY_BE_SKIPPED,
    "An earlier compledger read these topics, and may have skipped messages. The next worker, or `bill`, reads "
    "them again from their start.",
)


@dataclass(frozen=True)
class Survey:
    """The input topics held against the journal. `placements` has the partitions that can be read."""

    placements: dict[Partition, Placement]
    faults: list[Notice]
    unchecked: list[Notice]

    @property
    def unread(self) -> int:
        return sum(placement.lag for placement in self.placements.values())

    @property
    def unseen_topics(self) -> list[Notice]:
        """The faults of topics that cannot be read at all, and whose lag is therefore unknown."""
        return [fault for fault in self.faults if fault.code in (Code.TOPIC_MISSING, Code.TOPIC_NOT_AUTHORIZED)]


class Findings(NamedTuple):
    """What stands between the topics and the ledger, each with its remedy, and what could not be looked at."""

    faults: list[str]
    unchecked: list[Notice]
    # Messages that the journal has yet to take in, on the partitions that can be read.
    unread: int = 0


def survey_inputs(logs: Logs, database: Database) -> Survey:
    def place_now(partitions: Collection[Partition]) -> dict[Partition, Placement]:
        with database.read() as connection:
            stored = positions.read(connection)
        return place(logs, partitions, stored)

    topics = check_topics(logs, broker.input_topics(logs.settings))
    placements = logs.insisting(topics.partitions, place_now)
    with_gaps = [partition for partition, placement in placements.items() if placement.gap]
    if with_gaps:
        # A worker may have moved on while Kafka was being asked, and retention after it.
        placements |= logs.insisting(with_gaps, place_now)
    losses = [placement.fault for placement in placements.values() if placement.fault]
    unchecked = topics.unchecked
    if any(placement.is_unproven for placement in placements.values()):
        unchecked.append(_UNPROVEN)
    return Survey(placements=dict(sorted(placements.items())), faults=topics.faults + losses, unchecked=unchecked)


def _lags(logs: Logs, survey: Survey) -> list[PartitionLag]:
    if not survey.placements:
        return []
    committed = logs.committed_once_known(survey.placements)
    return [
        PartitionLag(
            topic=partition.topic,
            partition=partition.partition,
            journaled=placement.journaled.next_offset if placement.journaled else 0,
            committed=committed.get(partition),
            first_offset=placement.bounds.first,
            end_offset=placement.bounds.stable_end,
            lag=placement.lag,
        )
        for partition, placement in survey.placements.items()
    ]


def partition_lags(settings: Settings, database: Database) -> list[PartitionLag]:
    """The lag of every input partition. Raises BrokerError if one cannot be seen."""
    with connected(settings) as logs:
        survey = survey_inputs(logs, database)
        if survey.unseen_topics:
            first_fault, *_ = survey.unseen_topics
            raise broker.BrokerError(first_fault)
        return _lags(logs, survey)


def _with_invoices_topic(logs: Logs, database: Database, survey: Survey) -> Survey:
    """The survey of the input topics, with what the invoices topic adds to it."""
    invoices = check_invoices(logs, database, remember=False)
    faults = list(survey.faults)
    unchecked = survey.unchecked + invoices.unchecked
    for fault in invoices.faults:
        if fault.code is Code.TOPIC_NOT_AUTHORIZED:
            # Only billing needs to read that topic, so this user's lack of the right may be as intended.
            unchecked.append(fault)
        else:
            faults.append(fault)
    return replace(survey, faults=faults, unchecked=unchecked)


def findings(settings: Settings, database: Database) -> Findings:
    """What `status` finds, without the workers' commits, for which a user needs a right on their group."""
    if misdirected := other_prefix(settings, database):
        return Findings(faults=[misdirected], unchecked=[])
    with connected(settings) as logs:
        survey = _with_invoices_topic(logs, database, survey_inputs(logs, database))
    return Findings(faults=list(survey.faults), unchecked=survey.unchecked, unread=survey.unread)


def with_kafka(status: Status, settings: Settings, database: Database) -> Status:
    """The database's own status, and what the brokers add to it."""
    if misdirected := other_prefix(settings, database):
        return replace(status, faults=[misdirected])
    with connected(settings) as logs:
        inputs = survey_inputs(logs, database)
        all_topics = _with_invoices_topic(logs, database, inputs)
        lags = _lags(logs, inputs)
    lag = None if inputs.unseen_topics else inputs.unread
    return replace(status, lag=lag, partitions=lags, faults=all_topics.faults, unchecked=all_topics.unchecked)
