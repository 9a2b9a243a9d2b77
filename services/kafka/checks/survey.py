"""How the input topics stand against the journal: what is unread, and what a person must mend. It writes nothing."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from compledger.journal import positions
from compledger.journal.database import Database
from compledger.journal.positions import Partition, Position
from compledger.services.kafka import broker
from compledger.services.kafka.checks.published import check_invoices
from compledger.services.kafka.reading.logs import Logs, connected
from compledger.services.kafka.reading.placing import Placement, place
from compledger.services.kafka.reading.topic_checks import Fault, check_topics, other_prefix
from compledger.services.operations.status import PartitionLag, Status
from compledger.services.settings import Settings


@dataclass(frozen=True)
class Survey:
    """`placements` has the partitions that can be read."""

    placements: dict[Partition, Placement]
    faults: list[Fault]
    unchecked: list[str]


class Findings(NamedTuple):
    """What stands between the topics and the ledger, each with its remedy, and what could not be looked at."""

    faults: list[str]
    unchecked: list[str]
    # Messages that the journal has yet to take in, on the partitions that can be read.
    unread: int = 0


def survey_inputs(logs: Logs, database: Database) -> Survey:
    topics = check_topics(logs, broker.input_topics(logs.settings))
    placements = logs.insisting(topics.partitions, lambda some: place(logs, some, _stored(database)))
    if amiss := [key for key, one in placements.items() if one.gap]:
        # A worker may have moved on while Kafka was being asked, and retention after it.
        placements |= logs.insisting(amiss, lambda some: place(logs, some, _stored(database)))
    losses = [one.fault for one in placements.values() if one.fault]
    unchecked = topics.unchecked
    if any(one.is_unproven for one in placements.values()):
        unchecked.append(
            "An earlier compledger read these topics, and may have skipped messages. The next worker, or `bill`, reads "
            "them again from their start."
        )
    return Survey(dict(sorted(placements.items())), topics.faults + losses, unchecked)


def _stored(database: Database) -> dict[Partition, Position]:
    with database.read() as connection:
        return positions.read(connection)


def _lags(logs: Logs, survey: Survey) -> list[PartitionLag]:
    committed = logs.committed_once_known(survey.placements) if survey.placements else {}
    return [
        PartitionLag(
            topic=partition.topic,
            partition=partition.partition,
            journaled=one.journaled.next_offset if one.journaled else 0,
            committed=committed.get(partition),
            first_offset=one.bounds.first,
            end_offset=one.bounds.stable_end,
            lag=one.lag,
        )
        for partition, one in survey.placements.items()
    ]


def partition_lags(settings: Settings, database: Database) -> list[PartitionLag]:
    """Of every input partition. Raises BrokerError if one cannot be seen."""
    with connected(settings) as logs:
        survey = survey_inputs(logs, database)
        for fault in survey.faults:
            if fault.kind in ("missing", "unreadable"):
                raise broker.BrokerError(fault.message)
        return _lags(logs, survey)


def _findings(logs: Logs, database: Database, survey: Survey) -> Findings:
    invoices = check_invoices(logs, database, remember=False)
    unread = sum(one.lag for one in survey.placements.values())
    found = Findings([fault.message for fault in survey.faults], survey.unchecked + invoices.unchecked, unread)
    for fault in invoices.faults:
        # Only billing needs to read that topic, so this user's lack of the right may be as intended.
        (found.unchecked if fault.kind == "unreadable" else found.faults).append(fault.message)
    return found


def findings(settings: Settings, database: Database) -> Findings:
    """What `status` finds, without the workers' commits, for which a user needs a right on their group."""
    if misdirected := other_prefix(settings, database):
        return Findings([misdirected.message], [])
    with connected(settings) as logs:
        return _findings(logs, database, survey_inputs(logs, database))


def with_kafka(status: Status, settings: Settings, database: Database) -> Status:
    """The database's own status, and what the brokers add to it."""
    if misdirected := other_prefix(settings, database):
        return replace(status, faults=[misdirected.message])
    with connected(settings) as logs:
        survey = survey_inputs(logs, database)
        found = _findings(logs, database, survey)
        lags = _lags(logs, survey)
    is_whole = not any(fault.kind in ("missing", "unreadable") for fault in survey.faults)
    lag = found.unread if is_whole else None
    return replace(status, lag=lag, partitions=lags, faults=found.faults, unchecked=found.unchecked)
